"""How to measure and move on a manifold, with or without the signs and bounds kept."""

from typing import Any

import numpy as np
from pymanopt import manifolds

from ..points import Box, Signs, factors_of, keeps_signs
from ..protocols import HasFisherMetric, offered
from .box import BoxSpace
from .fisher import FisherSpace
from .groups import GroupSpace, RotationSpace
from .product import ProductSpace
from .rescaling import RescalingSpace
from .riemannian import FlatSpace, Space
from .shortcuts import is_stock, shortcuts_for
from .special import BallSpace, DefiniteSpace, FixedRankSpace, PositiveSpace, UnimodularSpace
from .stiefel import PartitionSpace
from .unknown import unknown_space

__all__ = [
    "BoxSpace",
    "FisherSpace",
    "PartitionSpace",
    "ProductSpace",
    "RescalingSpace",
    "Space",
    "make_space",
]

_GROUPS: dict[type, type[FlatSpace]] = {
    manifolds.SpecialOrthogonalGroup: RotationSpace,
    manifolds.UnitaryGroup: GroupSpace,
}
_SPECIAL: dict[type, type[Space]] = {
    manifolds.SymmetricPositiveDefinite: DefiniteSpace,
    manifolds.HermitianPositiveDefinite: DefiniteSpace,
    manifolds.SpecialHermitianPositiveDefinite: UnimodularSpace,
    manifolds.Positive: PositiveSpace,
    manifolds.PoincareBall: BallSpace,
    manifolds.FixedRankEmbedded: FixedRankSpace,
}


def make_space(
    manifold: Any,
    signs: Signs,
    boxes: list[Box] | None = None,
    *,
    clips: bool = True,
    strict: bool = False,
    columns: bool = False,
) -> Space:
    """Return the space for a manifold.

    Args:
        manifold: Any Pymanopt manifold.
        signs: Whether the entries must be at least zero, or those of each factor.
        boxes: The bounds of each factor. Those of a `Euclidean` one are kept.
        clips: Whether to keep the signs by clipping, where the retraction only rescales.
        strict: Whether to keep them on Stiefel too, where only nearby points can then be reached.
        columns: Whether the columns are independent problems.
    """
    factors = factors_of(manifold, signs)
    boxes = boxes or [None] * len(factors)
    if isinstance(manifold, manifolds.Product):
        options = {"clips": clips, "strict": strict}
        pairs = zip(factors, boxes, strict=True)
        return ProductSpace(manifold, [make_space(*f, [box], **options) for f, box in pairs])
    if is_stock(manifold, manifolds.Euclidean) or (
        signs and isinstance(manifold, manifolds.Euclidean)
    ):
        return BoxSpace(manifold, bool(signs), *_sides(boxes[0], bool(signs), clips), columns)
    if signs and keeps_signs(manifold):
        return RescalingSpace(manifold, clips, columns)
    if signs and strict and isinstance(manifold, manifolds.Stiefel):
        return PartitionSpace(manifold)
    if offered(manifold, HasFisherMetric):
        return FisherSpace(manifold, bool(signs))
    if shortcuts := shortcuts_for(manifold):
        kind = next((kind for key, kind in _GROUPS.items() if isinstance(manifold, key)), FlatSpace)
        return kind(manifold, bool(signs), shortcuts)
    special = next((kind for key, kind in _SPECIAL.items() if is_stock(manifold, key)), None)
    return special(manifold, bool(signs)) if special else unknown_space(manifold, bool(signs))


def _sides(box: Box, nonnegative: bool, clips: bool) -> tuple[Any, Any]:
    """Return the bounds that a Euclidean space keeps. With a box, it keeps the signs too."""
    if box is None:
        return 0.0 if nonnegative and clips else None, None
    lower, upper = np.maximum(box[0], 0) if nonnegative else box[0], box[1]
    return lower if np.isfinite(lower).any() else None, upper if np.isfinite(upper).any() else None

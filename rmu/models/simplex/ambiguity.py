"""Which corners of the smallest simplex the samples do not determine.

Any larger simplex fits as well. The smallest is the true one where a corner has pure samples, or
where samples are spread over the faces that meet in it (Huang, Sidiropoulos and Swami's
"sufficiently scattered"). Shares are one sample a row here, and negative outside the simplex.
"""

import numpy as np
from scipy.sparse.csgraph import minimum_spanning_tree, shortest_path
from scipy.spatial.distance import cdist

from rmu.core.checks import Array

_PURE = 0.9  # A sample with this share of one component pins its corner.
_NEAREST = 0.02  # This share of the samples speaks for a face.
_LOOSE = 0.25  # Radians of leeway. Simulated corners with so much are about 0.1 rad off, or more.
_COVER = 24  # So many points show the shape of the cloud.


def loose_corners(corners: Array, shares: Array) -> Array:
    """Return whether each corner could as well be far from where it is."""
    if len(corners) < 3 or len(shares) < 2 * len(corners):
        return np.zeros(len(corners), bool)
    purity = shares.max(axis=0)
    is_round = purity < 2 / len(corners)  # They do not reach as far as the inscribed ball does.
    return (purity < _PURE) & (is_round | _is_path(shares) | (_leeway(corners, shares) > _LOOSE))


def _leeway(corners: Array, shares: Array) -> Array:
    """Return the angle by which each corner moves if its faces tilt within the nearest samples."""
    rank = len(corners)
    count, moves = max(2 * rank, int(_NEAREST * len(shares))), np.zeros((rank, rank))
    for face in range(rank):
        nearest, ends = shares[np.argsort(shares[:, face])[:count]], np.arange(rank) != face
        moments = nearest[:, ends].T @ nearest[:, ends] / count + 1e-12 * np.eye(rank - 1)
        tilts = max(nearest[-1, face], 0) * np.sqrt(np.diag(np.linalg.inv(moments)))
        moves[ends, face] = tilts * np.linalg.norm(corners[ends] - corners[face], axis=1)
    return np.linalg.norm(moves, axis=1) / np.maximum(np.linalg.norm(corners, axis=1), 1e-300)


def _is_path(shares: Array) -> bool:
    """Whether the samples lie along a curve that leaves the edges, as those of a reaction do.

    A curve touches a face without filling it. The shortest tree through points that cover a curve
    has no branches.
    """
    cover = [shares[np.argmax(np.linalg.norm(shares - shares.mean(axis=0), axis=1))]]
    distances = np.full(len(shares), np.inf)
    while len(cover) < min(_COVER, len(shares)):
        distances = np.minimum(distances, np.linalg.norm(shares - cover[-1], axis=1))
        cover.append(shares[np.argmax(distances)])
    if np.quantile(np.sort(cover)[:, -2:].sum(axis=1), 0.1) > 1 - _NEAREST:
        return False
    tree = minimum_spanning_tree(cdist(cover, cover) + 1e-7)
    is_unbranched = shortest_path(tree, directed=False).max() > (1 - _NEAREST) * tree.sum()
    return bool(is_unbranched and len(cover) == _COVER)

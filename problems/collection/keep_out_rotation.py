"""The attitudes nearest to some targets that keep a telescope away from the sun.

Minimise Σ‖Rᵢ − Tᵢ‖² over rotations, with ⟨s, Rᵢb⟩ ≤ cos θ. A target whose axis Tᵢb is at an angle
α < θ from s must turn by θ − α, at a cost of 4(1 − cos(θ − α)).
"""

import numpy as np
from pymanopt.manifolds import SpecialOrthogonalGroup
from scipy import sparse
from scipy.spatial.transform import Rotation

from ._parts import Built, by_hand, linear

SOURCE = "the keep-out cone of spacecraft attitude planning"
SIZES = {"small": (2,), "large": (400,)}

_CONE = 1.0  # θ. Both s and b are the third axis, so ⟨s, Rb⟩ is the last entry of R.


def build(rng: np.random.Generator, k: int) -> Built:
    spins, angles = rng.uniform(-np.pi, np.pi, (2, k)), rng.uniform(0.1, 1.2, k)
    targets = Rotation.from_euler("zxz", np.column_stack([spins[0], angles, spins[1]])).as_matrix()
    problem = by_hand(
        SpecialOrthogonalGroup(3, k=k, retraction="polar"),
        lambda r: np.sum((r - targets) ** 2),
        lambda r: 2 * (r - targets),
        inequalities=linear(sparse.eye_array(9 * k, format="csr")[8::9], np.cos(_CONE)),
    )
    return problem, np.sum(4 * (1 - np.cos(np.maximum(_CONE - angles, 0))))

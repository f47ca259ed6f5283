"""The Riemannian exact penalty method of Liu and Boumal."""

from .augmented_lagrangian import AugmentedLagrangian
from .rounds.penalties import Huber


class ExactPenalty(AugmentedLagrangian):
    """Minimise f + ρΣ|h| + ρΣ max(c, 0) in rounds, with the kinks smoothed less in each.

    The smoothing is Liu and Boumal's linear–quadratic and pseudo-Huber. It keeps no multipliers,
    so the last rounds are ill-conditioned. The signs are among the inequalities.

    Args:
        inner: What minimises in each round, as for `AugmentedLagrangian`; by default `LBFGS`.
        **options: As for `IterativeOptimizer`.
    """

    penalty_kind = Huber

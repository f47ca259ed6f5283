"""When to ask for a verdict, which takes evaluations."""

_LEAST_FALL, _MOST_FALL = 0.5, 0.01  # Of the steepness, between two verdicts.


class Lookout:
    """Says when a verdict may pass, from what an algorithm has anyway.

    A steepness is the fall that the gradient promises for a step of the point's size.

    Args:
        tolerance: The verdict's.
        margin: The share of it to wait for at first.
    """

    def __init__(self, tolerance: float, margin: float = 1.0) -> None:
        self._tolerance, self._first, self._trusts_cost = tolerance, margin * tolerance, True
        self._next: float | None = None

    def is_due(self, steepness: float, cost: float) -> bool:
        if self._next is None:
            self._next = self._first * steepness
        return steepness <= self.threshold(cost)

    def threshold(self, cost: float) -> float:
        """Return the steepness at which the next verdict is due."""
        return max(self._next or 0.0, self._trusts_cost * self._first * abs(cost))

    def missed(self, steepness: float, cost: float, residual: float) -> None:
        """Wait until the steepness has fallen twice as much as the residual must, within limits."""
        share = self._tolerance / residual if residual > 0 else 0.0
        self._next = steepness * min(max(share / 2, _MOST_FALL), _LEAST_FALL)
        self._trusts_cost = steepness > self._first * abs(cost)

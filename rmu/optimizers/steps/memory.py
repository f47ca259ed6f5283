"""The limited-memory BFGS model of an inverse Hessian."""

from collections.abc import Callable

import numpy as np

from rmu.core.checks import Array

Pairing = Callable[[Array, Array], Array]

_MOSTLY_HELD = 0.01  # Of a pair's curvature: with less among the free entries, it is left out.


def dot_products(vectors: Array, rows: Array) -> Array:
    """Return the product of a vector, or of each of a stack, with each row."""
    return vectors.dot(rows.T)


class Memory:
    """The last few moves s and changes y of the gradient, as flat rows scaled to ⟨s, y⟩ = 1.

    It keeps the inverse of R, the triangle of the ⟨sᵢ, yⱼ⟩ with sᵢ no later than yⱼ.
    """

    def __init__(self, capacity: int, size: int) -> None:
        self._moves, self._changes = np.empty((2, capacity, size))
        self._inverse, self._ages = np.zeros((capacity, capacity)), np.zeros(capacity)
        self._added = self._count = 0

    def __len__(self) -> int:
        return self._count

    @property
    def last_change(self) -> Array:
        return self._changes[(self._added - 1) % len(self._ages)]

    def clear(self) -> None:
        self._added = self._count = 0

    def add(self, move: Array, change: Array, pairing: Pairing = dot_products) -> None:
        """Learn from a move, unless the cost curves the wrong way along it."""
        curvature = pairing(move, change)
        if not 0 < curvature < np.inf:
            return
        slot = self._added % len(self._ages)
        np.multiply(move, curvature**-0.5, out=self._moves[slot])
        np.multiply(change, curvature**-0.5, out=self._changes[slot])
        self._ages[slot], self._added = self._added, self._added + 1
        self._count = count = min(self._added, len(self._ages))
        inverse = self._inverse[:count, :count]
        inverse[slot] = inverse[:, slot] = 0
        inverse[:, slot] = inverse.dot(-pairing(self._changes[slot], self._moves[:count]))
        inverse[slot, slot] = 1

    def rescale(self, factor: float) -> None:
        """Become the model of the cost times a factor."""
        self._moves[: self._count] *= factor**-0.5
        self._changes[: self._count] *= factor**0.5

    def carry(self, transport: Callable[[Array], Array]) -> None:
        """Take the rows to another tangent space."""
        if count := self._count:
            rows = transport(np.concatenate([self._moves[:count], self._changes[:count]]))
            self._moves[:count], self._changes[:count] = rows[:count], rows[count:]

    def solve(
        self,
        vectors: Array,
        first_guess: Callable[[Array], Array],
        pairing: Pairing = dot_products,
        free: Array | None = None,
    ) -> Array:
        """Apply the inverse Hessian, in the compact form of Byrd, Nocedal and Schnabel.

        Args:
            vectors: One vector, or a stack.
            first_guess: The inverse Hessian from which the model starts.
            pairing: The inner product.
            free: The entries that may move, if not all. The model is then made of those alone.
        """
        count = self._count
        moves, changes = self._moves[:count], self._changes[:count]
        inverse, curvatures = self._inverse[:count, :count], 1.0
        if free is not None and count:
            moves, changes, ages = moves * free, changes * free, self._ages[:count]
            overlaps = pairing(moves, changes)
            if not (kept := overlaps.diagonal() > _MOSTLY_HELD).all():
                moves, changes, ages = moves[kept], changes[kept], ages[kept]
                overlaps = overlaps[kept][:, kept]
            inverse = np.linalg.inv(overlaps * (ages[:, None] <= ages))
            curvatures = overlaps.diagonal()  # type: ignore[assignment]
        if not len(moves):
            return first_guess(vectors)
        amounts = pairing(vectors, moves).dot(inverse.T)
        remainder = first_guess(vectors - amounts.dot(changes))
        corrections = amounts * curvatures - pairing(remainder, changes)
        return remainder + corrections.dot(inverse).dot(moves)

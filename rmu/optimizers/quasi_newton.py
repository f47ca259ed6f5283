"""A feasible quasi-Newton method for a few smooth inequalities on a flat manifold."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import nnls

from .line_search import rounding
from .loop import IterativeOptimizer
from .state import State
from .task import Task
from .trees import Array

_MEMORY = 40


@dataclass(kw_only=True)
class NewtonState(State):
    """Vectors are flat rows: the constraints' `normals`, and past `moves` and gradient `changes`."""

    normals: Array
    moves: Array
    changes: Array


class QuasiNewton(IterativeOptimizer):
    """Sequential quadratic programming with a limited-memory BFGS model of the Lagrangian.

    Each step minimises the model under the linearised constraints, through its dual, which has
    one variable a constraint. The problem then restores feasibility, so the cost itself judges
    the step. No matrix as large as the square of the point is formed.
    """

    keeps_constraints = True

    def init(self, task: Task, point: Array) -> NewtonState:
        empty = np.empty((0, point.size))
        return self._state(task, point, task.costs(point), empty, empty)

    def is_optimal(self, task: Task, state: NewtonState) -> bool:
        return state.residual is not None and super().is_optimal(task, state)

    def step(self, task: Task, state: NewtonState) -> NewtonState:
        point, gradient = state.point, state.gradient.ravel()
        vectors = np.vstack([gradient, state.normals])
        solved = _apply_inverse(state.moves, state.changes, vectors)
        multipliers = _solve_dual(vectors @ solved.T, task.problem.inequality_values(point))
        weights = np.concatenate([[1.0], multipliers])
        direction = -weights @ solved
        direction /= max(np.abs(direction).max(), np.linalg.norm(direction) / 1.5, 1.0)
        slope = gradient @ direction
        for halvings in range(20):
            step = 0.4**halvings
            trial = task.space.move(point, step * direction.reshape(point.shape))
            trial = task.problem.restore(trial)
            if (costs := task.costs(trial)) < state.costs + 1e-4 * step * slope:
                break
            if -step * slope < rounding(state.costs):
                halvings = 19
                break
        if halvings == 19:  # Forget a model that misleads; with none left, the search is over.
            forgetful = replace(state, moves=state.moves[:0], changes=state.changes[:0])
            return replace(forgetful, stalled=len(state.moves) == 0)
        new = self._state(task, trial, costs, state.moves, state.changes)
        lagrangian = new.gradient.ravel() + multipliers @ new.normals
        move, change = (trial - point).ravel(), lagrangian - weights @ vectors
        if move @ change > 1e-8 * np.linalg.norm(move) * np.linalg.norm(change):
            new.moves = np.vstack([state.moves[1 - _MEMORY :], move])
            new.changes = np.vstack([state.changes[1 - _MEMORY :], change])
        if np.abs(lagrangian).max() <= 2 * self._min_gradient_norm:
            new.residual = task.residual(trial)
        return new

    def _state(self, task: Task, point: Array, costs: Any, moves: Array, changes: Array) -> NewtonState:
        identity = np.eye(len(task.problem.inequality_values(point)))
        normals = task.space.gradient(point, np.asarray(task.problem.inequality_gradients(point, identity)))
        return NewtonState(
            point=point,
            costs=costs,
            gradient=task.gradient(point),
            normals=normals.reshape(len(identity), point.size),
            moves=moves,
            changes=changes,
        )


def _apply_inverse(moves: Array, changes: Array, vectors: Array) -> Array:
    """Apply the inverse Hessian to each row, in the compact form of Byrd, Nocedal and Schnabel."""
    if len(moves) == 0:
        return vectors * 4.0
    overlaps = moves @ changes.T
    scale = overlaps[-1, -1] / (changes[-1] @ changes[-1])
    inverse = np.linalg.inv(np.triu(overlaps))
    first = vectors @ moves.T @ inverse.T
    remainder = scale * (vectors - first @ changes)
    return remainder + (first * np.diag(overlaps) - remainder @ changes.T) @ inverse @ moves


def _solve_dual(products: Array, values: Array) -> Array:
    """Return the μ ≥ 0 that minimises ½(g + Jᵀμ)ᵀH(g + Jᵀμ) − cᵀμ, given [g; J]·H·[g; J]ᵀ."""
    matrix, target = products[1:, 1:], values - products[1:, 0]
    if target.max(initial=0) <= 0:
        return 0 * target
    eigenvalues, vectors = np.linalg.eigh(matrix)
    roots = np.sqrt(np.maximum(eigenvalues, 1e-12 * eigenvalues[-1] + 1e-300))
    return nnls(roots[:, None] * vectors.T, target @ vectors / roots, maxiter=30 * len(target))[0]

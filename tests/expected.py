"""Expected values that owe nothing to the toolkit: formulas, SciPy, and recorded figures."""

import itertools

import numpy as np
from scipy import optimize

# The best known costs, computed outside the project.
JASPER_CHORDAL, SAMSON_CHORDAL, JASPER_BASIS = 0.004654093978, 0.001091672909, 0.003914383617
JASPER_QUARTIC = {0.0: 925.326487, 0.05: 1551.970635, 0.25: 3889.948503}
IONOSPHERE = {  # By rank, and by the bound on the angle in quarters of π.
    (2, 1): 137.25049,
    (2, 2): 120.60779,
    (2, 3): 119.08959,
    (3, 1): 123.14571,
    (3, 2): 94.04069,
    (3, 3): 88.97089,
    (4, 1): 117.74214,
    (4, 2): 78.80944,
    (4, 3): 72.06618,
}


def directions(columns):
    lengths = np.linalg.norm(columns, axis=0)
    return columns / np.where(lengths > 0, lengths, 1)


def scipy_nnls(basis, data):
    return np.array([optimize.nnls(basis, x, maxiter=100_000)[0] for x in data.T]).T


def chordal_cost(data, fit):
    return np.mean(1 - np.sum(directions(data) * directions(fit), axis=0)[data.any(axis=0)])


def best_chordal_cost(data, basis):
    return chordal_cost(data, basis @ scipy_nnls(basis, data))


def quartic_costs(data, basis, shares, penalty):
    return np.sum((data - basis @ shares) ** 2, axis=0) / 4 + penalty * np.sqrt(shares).sum(axis=0)


def simplex_least_squares(basis, data):
    """Solve every face by its Lagrange system, and keep each column's best feasible point."""
    rank, count = basis.shape[1], data.shape[1]
    best, lowest = np.zeros((rank, count)), np.full(count, np.inf)
    for size in range(1, rank + 1):
        for face in map(list, itertools.combinations(range(rank), size)):
            part, ones = basis[:, face], np.ones((size, 1))
            system = np.block([[part.T @ part, ones], [ones.T, np.zeros((1, 1))]])
            shares = np.zeros((rank, count))
            shares[face] = np.linalg.solve(system, np.vstack([part.T @ data, np.ones(count)]))[:-1]
            costs = np.sum((data - basis @ shares) ** 2, axis=0)
            better = (shares.min(axis=0) >= 0) & (costs < lowest)
            best[:, better], lowest[better] = shares[:, better], costs[better]
    return best


def slsqp(cost, start, equalities=None, inequalities=None, nonnegative=True):
    """Minimise a function of an array under equalities = 0 and inequalities ≤ 0."""
    constraints = [
        {"type": kind, "fun": lambda x, f=function: -np.ravel(f(x.reshape(start.shape)))}
        for kind, function in (("eq", equalities), ("ineq", inequalities))
        if function is not None
    ]
    return optimize.minimize(
        lambda x: cost(x.reshape(start.shape)),
        start.ravel(),
        method="SLSQP",
        bounds=[(0 if nonnegative else None, None)] * start.size,
        constraints=constraints,
        options={"ftol": 1e-14, "maxiter": 2000},
    )

"""Real problems: where a run's time goes, and how soon it is within 1e-6 of the optimum."""

import time
from typing import Any

import numpy as np
from pymanopt.optimizers import ConjugateGradient, SteepestDescent, TrustRegions
from threadpoolctl import threadpool_limits

import rmu
from benchmarks.applications import APPLICATIONS
from benchmarks.timing import race, show

LIMIT = 20.0
PEERS = {"CG": ConjugateGradient, "TrustRegions": TrustRegions, "SteepestDescent": SteepestDescent}


class Reached(Exception):
    """A feasible cost is within the target."""


class Watched:
    """A problem that ends an unconstrained run at the first cost below a target."""

    def __init__(self, problem: Any, target: float) -> None:
        self._problem, self._target = problem, target

    def __getattr__(self, name: str) -> Any:
        return getattr(self._problem, name)

    def cost(self, point: Any) -> float:
        if (value := self._problem.cost(point)) <= self._target:
            raise Reached
        return value


def seconds_to(target: float, optimizer: Any, case: Any) -> float:
    """Return the best of two times to a cost; or of one, which is ∞, if it is not reached."""
    times = []
    while len(times) < 2 and np.inf not in times:
        began = time.perf_counter()
        try:
            optimizer.run(Watched(case.problem, target), initial_point=case.start)
        except Reached:
            times.append(time.perf_counter() - began)
        else:
            times.append(np.inf)
    return min(times)


def overhead(case: Any) -> dict[str, Any]:
    problem, start = case.problem, case.start
    result = rmu.LBFGS().run(problem, start)
    weights = np.ones((1, len(problem.equality_values(start))))

    def bare() -> None:
        for _ in range(result.cost_evaluations):
            problem.cost(start)
        for _ in range(result.gradient_evaluations):
            problem.euclidean_gradient(start)
        for _ in range(result.constraint_evaluations):
            problem.equality_values(start)
        for _ in range(result.jacobian_products):
            problem.equality_gradients(start, weights)

    whole, alone = race(lambda: rmu.LBFGS().run(problem, start), bare)
    return {
        "problem": case.name,
        "cost": f"{result.cost:.8g}",
        "converged": result.converged,
        "gradients": result.gradient_evaluations,
        "run (s)": whole,
        "over its evaluations": whole / alone,
    }


def beside_pymanopt(case: Any) -> dict[str, Any]:
    target, budget = case.best + 1e-6 * abs(case.best), {"max_time": LIMIT, "verbosity": 0}
    ours = seconds_to(target, rmu.Auto(**budget), case)
    theirs = {
        n: seconds_to(target, p(max_iterations=10**6, **budget), case) for n, p in PEERS.items()
    }
    return {"problem": case.name, "Auto": ours, **theirs, "sooner": min(theirs.values()) / ours}


if __name__ == "__main__":
    cases = [load() for load in APPLICATIONS.values()]
    with threadpool_limits(1):
        show("LBFGS", map(overhead, cases))
        rows = [beside_pymanopt(case) for case in cases if not case.problem.has_equalities]
    show("Seconds to 1e-6", rows)
    print(f"\nGeometric mean: {np.exp(np.mean([np.log(row['sooner']) for row in rows])):.3g}")

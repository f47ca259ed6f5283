"""The collection of test problems: rmu's optimizers beside SLSQP, trust-constr and IPOPT."""

import argparse
import warnings
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import rmu
from benchmarks.general_solvers import IPOPT, SLSQP, TrustConstr, can_be_written
from benchmarks.timing import show
from problems import collection
from rmu.core.points import lent_global_state
from rmu.studies.verdicts import cost_tolerance

LIMIT = 20.0
WITHIN = 0.3  # Of the harness's tolerance. The rest is for a peer's move onto the feasible set.
OPTIMIZERS = {
    "Auto": rmu.Auto(),
    "SQP": rmu.SQP(),
    "LBFGS": rmu.LBFGS(),
    "RCG": rmu.RCG(),
    "ExactPenalty": rmu.ExactPenalty(),
    "InteriorPoint": rmu.InteriorPoint(),
    "SLSQP": SLSQP(),
    "trust-constr": TrustConstr(),
    "IPOPT": IPOPT(),
}


def load(name: str, size: str, seed: int) -> collection.Case:
    """Tell the peers the optimum and how near to come, and give everyone one BLAS thread."""
    warnings.simplefilter("ignore")
    threadpool_limits(1)
    case = collection.load(name, size, seed)
    if case.best is not None:
        with lent_global_state():
            margin = WITHIN * cost_tolerance(case.problem, case.start, case.best)
        case.problem.goal = case.best, margin  # type: ignore[attr-defined]
    return case


def report(study: Any, size: str) -> None:
    frame, seconds = study.to_frame(), study.efforts("time")
    problems = {name: collection.load(name).problem for name in frame.problem.unique()}
    written = [name for name, problem in problems.items() if can_be_written(problem)]
    solved, draws = study.solved(), frame.trial.nunique()

    def cell(name: str, optimizer: str) -> str:
        times = seconds.loc[name, optimizer]
        if np.isinf(times).all():
            return "–" if solved.loc[name, optimizer] == "–" else "no"
        median = f"{float(f'{times[np.isfinite(times)].median():.2g}'):g}"
        return median if np.isfinite(times).all() else f"{median} ({solved.loc[name, optimizer]})"

    rows = [{"problem": name} | {o: cell(name, o) for o in seconds} for name in problems]
    for title, names in (("all", list(problems)), ("with equations", written)):
        counts = np.isfinite(seconds.loc[names]).sum()
        rows.append({"problem": f"**solved, {title}: of {len(names) * draws}**", **counts})
    show(f"Seconds to solve the {size} problems", rows)
    constrained = [name for name in written if _is_constrained(problems[name])]
    for ours in ("LBFGS", "Auto"):
        if {ours, "IPOPT"} <= set(seconds) and constrained:
            charged = np.log(seconds.loc[constrained].clip(upper=LIMIT))
            ratio = np.exp((charged["IPOPT"] - charged[ours]).mean())
            print(
                f"IPOPT over {ours}, geometric mean of {len(constrained)} constrained: {ratio:.3g}"
            )


def _is_constrained(problem: Any) -> bool:
    return problem.nonnegative or problem.has_equalities or problem.has_inequalities


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", nargs="+", default=["small", "large"])
    parser.add_argument("--problems", nargs="+", default=collection.names())
    parser.add_argument("--optimizers", nargs="+", default=list(OPTIMIZERS), choices=OPTIMIZERS)
    parser.add_argument("--runs", type=int, help="default: 3 small, 1 large")
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--checkpoint")
    arguments = parser.parse_args()
    for size in arguments.sizes:
        study = rmu.benchmark(
            {name: OPTIMIZERS[name] for name in arguments.optimizers},
            {name: partial(load, name) for name in arguments.problems},
            size=size,
            runs=arguments.runs or (3 if size == "small" else 1),
            max_time=LIMIT,
            n_jobs=arguments.jobs,
            checkpoint=arguments.checkpoint and f"{arguments.checkpoint}/{size}",
        )
        report(study, size)

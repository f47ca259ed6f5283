"""The constants of the rounds."""

from dataclasses import dataclass, fields
from numbers import Real

from ..task import Task
from ..task.solver import Solver
from .penalties import Quadratic


@dataclass(frozen=True)
class RoundSettings:
    """How the rounds of the augmented Lagrangian go (Liu and Boumal 2020, Algorithm 1).

    The penalty is in natural units: at ρ = 1, a violation of the point's size costs about as much
    as the cost changes over such a step.

    Attributes:
        penalty: The first ρ. A soft start lets the cost choose among the feasible regions.
        progress: τ, the share of the last error that a round must get below.
        growth: θ, the factor on ρ after a round that does not.
        grace: How many such rounds in a row that takes, once ρ is above 1. The error often rests
            while a multiplier catches up, and a stiffer penalty slows every later round.
        accuracy: η. A round ends when its gradient is at most ηρ times its error, which is η
            times the change in the multipliers (Eckstein and Silva's relative criterion).
        patience: The iterations after which a round ends all the same; later in a run, a quarter
            of all so far. Where the steps model the penalty, such a round divides ρ by θ²,
            though not below the first.
    """

    penalty: float = 0.3
    progress: float = 0.8
    growth: float = 3.0
    grace: int = 3
    accuracy: float = 0.15
    patience: int = 200

    def __post_init__(self) -> None:
        limits = {"progress": (0, 1), "growth": (1, float("inf"))}
        for name in (field.name for field in fields(self)):
            low, high = limits.get(name, (0, float("inf")))
            if not isinstance(value := getattr(self, name), Real) or not low < float(value) < high:
                raise ValueError(f"{name} must be a number in ({low}, {high}), not {value!r}")


# A step that models the penalty is not slowed by it, so each round may as well gain a digit.
STIFF = RoundSettings(penalty=100.0, progress=0.1, growth=10.0, grace=1, patience=20)
# A search with no gradient cannot afford many rounds.
FIRM = RoundSettings(penalty=5.0, progress=0.6, grace=1, accuracy=0.3)
# A soft penalty would smooth a nonsmooth term away, and the start's basin with it.
SHARP = RoundSettings(penalty=3.0, accuracy=0.3)


def modelled_after(solver: Solver, task: Task) -> float:
    """Return the iterations after which a solver's steps are to model the penalty."""
    models = solver.penalty_kind is Quadratic and solver.models(task)
    return task.terms.break_even if models else float("inf")


def settings_for(solver: Solver, task: Task) -> RoundSettings:
    """Return a solver's own settings, or else those that suit it and a task."""
    if solver.round_settings:
        return solver.round_settings
    if modelled_after(solver, task) == 0:
        return STIFF
    return FIRM if solver.derivative_free else SHARP if task.terms.nonsmooth else RoundSettings()

"""What a command works on: the data, known components, and defaults that follow from them."""

import re
import warnings
from argparse import Namespace
from dataclasses import replace
from typing import Any

import numpy as np

from rmu.core.shadowing import require_package
from rmu.engine.inputs import as_samples
from rmu.engine.least_squares import nnls
from rmu.engine.samples import Samples
from rmu.files import Dataset, read_data
from rmu.files.components import read_components
from rmu.files.errors import Caution, warn_of
from rmu.files.limits import check_rank
from rmu.files.options import Options
from rmu.files.selection import take_features

from .examples import load_example
from .outputs import Output

_SAME_UNITS = 0.8, 1.25  # Shares sum to 1, and brightness alone moves that about so far.
_NO_WIDTH = 1e-7  # Rounding alone gives parallel samples nearly such an angle.
_SPELLING = ("delimiter", "decimal", "encoding")
_READING = ("variable", "samples", "header", "labels", "nodata", "bands", "lines", *_SPELLING)
# The options that a refusal names are those for the data's file, not the components'.
_FOR_COMPONENTS = {
    r"--(variable|lines) (\S+) \(.*?\)": r"--components-\1 \2",
    r"--labels \S+ \(.*?\) and |, or --labels .*?(?=, or --|$)": "",
    r"--labels \S+ \(.*?\) to set aside .*?, or (?=--)": "",
    r"; pass --(header|labels) .*": "; head the first column 'name' or 'wavelength'",
}


def given(arguments: Namespace, *names: str) -> dict[str, Any]:
    """Return those of some options that the user gave."""
    return {name: value for name in names if (value := vars(arguments).get(name)) is not None}


def refuse(arguments: Namespace, names: tuple[str, ...], reason: str) -> None:
    """Refuse options that would have no effect."""
    for name in given(arguments, *names):
        raise ValueError(f"--{name.replace('_', '-')} {reason}")


def load_data(arguments: Namespace, output: Output) -> Dataset:
    """Read the file or the example, say how it was understood, and check the rank against it."""
    if arguments.file is None:
        refuse(arguments, _READING, "says how to read a file, but none was given")
        dataset = load_example(arguments.example or "digits")
    else:
        refuse(arguments, ("example",), "takes the place of a file; give one or the other")
        options = given(arguments, *_READING, "allow_missing")
        dataset = read_data(arguments.file, lazy=True, **options)
    output.say(replace(dataset, notes=_plain(dataset.notes)).describe())
    if given(arguments, "rank") and not given(arguments, "components"):
        check_rank(arguments.rank, *dataset.values.shape)
        if min(dataset.values.shape) == 1:
            message = "one sample or one feature leaves nothing to factor; check how it was read"
            warnings.warn(message, stacklevel=2)
    return dataset


def load_samples(arguments: Namespace, dataset: Dataset, output: Output) -> Samples:
    """Check the values for a command that has `--allow-missing`, and count those that are."""
    allowed = None if vars(arguments).get("model") == "tight" else bool(arguments.allow_missing)
    samples = as_samples(dataset.values, "the data", allow_missing=allowed)
    samples.require_direction("the data")
    if samples.gaps is not None:
        count, holders = samples.gaps.by_feature.sum(), samples.gaps.by_count.sum()
        share = count / (samples.size * samples.features)
        output.say(f"missing values: {count:,} ({100 * share:.3g}%), in {holders:,} of the samples")
    elif allowed:
        output.say("missing values: 0")
    return samples


def load_components(
    arguments: Namespace, dataset: Dataset, output: Output
) -> tuple[Dataset, np.ndarray | None, tuple[str, ...] | None]:
    """Return the data on the features that known components cover, those, and their names."""
    if arguments.components is None:
        needless = ("components_variable", "components_lines", "components_scale", "by_position")
        refuse(arguments, needless, "needs --components")
        return dataset, None, None
    known, names = _read_known(arguments, dataset)
    may_learn, rank = arguments.command == "fit", arguments.rank or len(known.values)
    if rank < len(known.values) or (rank > len(known.values) and not may_learn):
        raise ValueError(
            f"--rank is {arguments.rank}, but {arguments.components} holds {len(known.values)} "
            f"components; leave --rank out{', or raise it to learn more' * may_learn}"
        )
    if rank > len(known.values):
        check_rank(rank, *dataset.values.shape)
    if arguments.components_scale == 0:
        raise ValueError("--components-scale must be above 0")
    output.say(f"{len(known.values)} components from " + "\n".join(_plain(known.notes)))
    warn_of(known.notes)
    covered = np.isfinite(known.values[0])
    components = known.values.compress(covered, axis=1) * (arguments.components_scale or 1)
    return take_features(dataset, covered), components, names


def _read_known(arguments: Namespace, data: Dataset) -> tuple[Dataset, tuple[str, ...] | None]:
    choices = {"variable": arguments.components_variable, "lines": arguments.components_lines}
    options = Options(**choices, **given(arguments, *_SPELLING))
    try:
        return read_components(arguments.components, data, options, arguments.by_position)
    except ValueError as error:
        message = str(error)
        for pattern, advice in _FOR_COMPONENTS.items():
            message = re.sub(pattern, advice, message)
        raise ValueError(message) from None


def warn_of_other_units(
    arguments: Namespace, components: np.ndarray, samples: Samples, alternative: str = ""
) -> None:
    """Warn if a typical sample's best nonnegative coefficients sum to nowhere near 1."""
    sums, (least, most) = nnls(components.T, samples).sum(axis=0), _SAME_UNITS
    if sums.any() and not least <= (typical := np.median(sums[sums > 0])) <= most:
        # Units differ by powers of ten; the rest is the brightness of these samples.
        power = 10.0 ** np.round(np.log10(typical))
        factor = f"{power * (arguments.components_scale or 1):g}" if power != 1 else "FACTOR"
        warnings.warn(
            f"a typical sample is {typical:.3g} times a mixture of the components, so their units "
            f"seem to differ; pass --components-scale {factor}{alternative}",
            stacklevel=2,
        )


def _plain(notes: tuple[str, ...]) -> tuple[str, ...]:
    """Return the notes that are not shown as warnings."""
    return tuple(note for note in notes if not isinstance(note, Caution))


def data_width(samples: Samples, rank: int, measure: str) -> float:
    """Return the width of the samples that are farthest from each other."""
    require_package("problems")
    from problems import TightSemiNMFProblem

    loosest = np.pi if measure == "angle" else 1.0
    problem = TightSemiNMFProblem(samples, rank, loosest, measure=measure)
    width = problem.width(problem.initial_point())
    return width if width > _NO_WIDTH else loosest


def default_bound(samples: Samples, rank: int, measure: str) -> float:
    """Return half the data's width, to three digits. One component has no width to bound."""
    return 1.0 if rank == 1 else float(f"{data_width(samples, rank, measure) / 2:.3g}")

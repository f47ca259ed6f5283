"""Suspect samples that resemble one another, and whether the rank has room for them.

An outlier is odd in a way of its own. Samples that are odd in the same way are a material, however
few they are, and however much brighter or more varied than the rest.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from rmu.core.checks import Array
from rmu.engine.blocks import as_block, row_lengths
from rmu.engine.least_squares import unit_components
from rmu.engine.weighting import Neighbourhoods, Weighting, cosines, scale_features
from rmu.models.base.pilot_algebra import frame_through, leading_pairs, reweighted, scale_rows

from .outliers import AXES, OUTLYING
from .shade import FEWEST

_NEARBY = 0.1  # A sample's gap is its distance from the nearest tenth of the bulk.
_APART = 0.75  # A cluster is apart if no sample lies from half its gap to this share of it.
_DOUBTFUL = 0.5  # A sample that is halfway to a limit is far odder than most.
_EVEN = 1.5  # Successive variances of mere noise differ by less than this factor.
_SLIGHT = 25  # A variance so many times below a material's is a fifth of its size.
_EXACT = 1e-8  # The variance of the least distance that `most` returns.


class Groups(NamedTuple):
    """What became of the suspects that resemble one another.

    Attributes:
        kept: Where those lie that the rank has room for, or None if there are none.
        members: Whether each suspect is one of those.
        length: The length, once scaled, of the brightest that needed an axis of their own, or 0.
        left_out: The share of all the samples that are in groups for which it has no room.
        lacking: How many more components they would need.
        is_dark: Whether what is left out is the bulk: a dark field, whose particles fill the rank.
    """

    kept: Neighbourhoods | None = None
    members: Any = None
    length: float = 0.0
    left_out: float = 0.0
    lacking: int = 0
    is_dark: bool = False


NO_GROUPS = Groups()


class _Group(NamedTuple):
    members: Array
    direction: Array
    gap: float
    length: float
    share: float

    def outside(self, frame: Array) -> Array:
        return self.direction - frame @ self.direction @ frame

    def gain(self, frame: Array, ceiling: float) -> float:
        """Return its part of the samples' mean square that some orthonormal rows leave."""
        outside = self.outside(frame) * min(self.length, ceiling)
        return float(self.share * outside @ outside)

    def is_spike(self, frame: Array) -> bool:
        """Whether some orthonormal rows lack mostly one feature of it, as of a hot pixel."""
        squares = np.square(self.outside(frame))
        return not self.lies_in(frame) and bool(2 * squares.max() >= squares.sum())

    def lies_in(self, frame: Array) -> bool:
        """Whether some orthonormal rows hold nearly all that sets it apart from the bulk."""
        return bool(OUTLYING * np.linalg.norm(self.outside(frame)) <= self.gap)


def find_groups(bulk: Any, suspects: Any, share: float, weighting: Weighting, rank: int) -> Groups:
    """Sort out the suspects, which stand for a share of the samples, and the bulk for the rest."""
    if bulk.shape[0] < FEWEST:
        return NO_GROUPS
    is_plain = weighting.oddness(as_block(bulk)) < _DOUBTFUL
    if (weighting.scales != 1).any():
        bulk, suspects = (scale_features(rows, weighting.scales) for rows in (bulk, suspects))
    lengths, each = row_lengths(suspects), share / suspects.shape[0]
    directions = scale_rows(suspects, 1 / lengths)
    likeness = _compare(directions, bulk, is_plain, each * bulk.shape[0] / max(1 - share, _EXACT))
    if not likeness.alike.any() or likeness.others.sum() < FEWEST:
        return NO_GROUPS
    unit = float(np.median(row_lengths(rest := bulk[likeness.others])))
    values, axes = leading_pairs(reweighted(rest, 2), rank + AXES)
    spread, values = np.sqrt(values)[:, None] * axes, np.pad(values, (0, rank + 1))
    groups = list(_gather(likeness, directions, lengths / unit, each))
    groups = [group for group in groups if not group.is_spike(axes[:rank])]

    def kept(chosen: list[_Group], brightest: list[_Group], **findings: Any) -> Groups:
        members = np.any([np.zeros(len(lengths), bool), *(g.members for g in chosen)], axis=0)
        reach = _cosine(likeness.gaps[members] / 2)
        places = Neighbourhoods(directions[members], reach, weighting.scales) if chosen else None
        length = unit * max((group.length for group in brightest), default=0.0)
        return Groups(places, members, length, **findings)

    lit = [group for group in groups if group.length > OUTLYING]
    is_uniform = values[1] < min(values[0] / OUTLYING, OUTLYING * values[rank] + _EXACT)
    if is_uniform and _count_lacking(lit, axes[:0]) >= rank > 1:
        is_material = values[0] > 1 / 2  # A field that is mostly noise needs no component.
        return kept(lit, lit, left_out=1 - share, lacking=int(is_material), is_dark=True)
    frame, claimants = _make_room(groups, spread, rank, weighting.ceiling / unit)
    refused = [g for g in groups if not g.lies_in(frame) and g.members.sum() >= FEWEST]
    return kept(
        [group for group in groups if group.lies_in(frame)],
        # The other claimants only tilt the subspace, by less than the bulk's own error does.
        [group for group in claimants if group.gain(axes[:rank], np.inf) > values[rank]],
        left_out=each * sum(group.members.sum() for group in refused),
        lacking=_count_lacking(refused, frame),
    )


class _Likeness(NamedTuple):
    """How the suspects lie. Each one's neighbours are the samples within half its gap.

    Attributes:
        gaps: Each one's distance from the bulk.
        near: Which suspects are its neighbours.
        alike: Whether its neighbours are of its kind.
        others: Which samples of the bulk are no neighbours of those.
    """

    gaps: Array
    near: Array
    alike: Array
    others: Array


def _compare(directions: Any, bulk: Any, is_plain: Array, worth: float) -> _Likeness:
    """Find the suspects' neighbours. A suspect stands for `worth` samples of the bulk."""
    to_bulk = cosines(directions, bulk)
    gaps = np.sqrt(np.maximum(2 - 2 * np.quantile(to_bulk, 1 - _NEARBY, axis=1), _EXACT))
    reach = _cosine(gaps / 2)[:, None]
    near_bulk, near = to_bulk > reach, cosines(directions, directions) > reach
    plain, doubtful = ((near_bulk & kind).sum(axis=1) for kind in (is_plain, ~is_plain))
    # Among plain samples a suspect is a spoilt copy of them, and among odd ones it is their kind.
    odd = near.sum(axis=1)
    alike = (worth * odd + doubtful > plain) & (odd + doubtful >= FEWEST)
    # So it is in a cluster that empty space parts from the rest, however well the others fit.
    is_apart = (to_bulk > _cosine(_APART * gaps)[:, None]).sum(axis=1) == plain + doubtful
    alike |= is_apart & (odd + plain + doubtful >= FEWEST)
    return _Likeness(gaps, near, alike, ~np.any(near_bulk[alike], axis=0))


def _gather(likeness: _Likeness, directions: Any, lengths: Array, each: float) -> Iterator[_Group]:
    """Yield the suspects that are alike in groups, the most crowded first."""
    left = likeness.alike.copy()
    while left.any():
        seed = np.argmax(left * likeness.near.sum(axis=1))
        ball = likeness.near[seed]
        mean = unit_components(((ball * lengths / lengths[ball].max()) @ directions)[None])[0][0]
        length = float(np.median(lengths[ball]))
        yield _Group(left & ball, mean, likeness.gaps[seed], length, each * ball.sum())
        left &= ~ball


def _cosine(distances: Array) -> Array:
    """Return the cosines between unit vectors that are so far apart."""
    return 1 - distances**2 / 2


def _make_room(
    groups: list[_Group], spread: Array, rank: int, ceiling: float
) -> tuple[Array, list[_Group]]:
    """Return a subspace of that rank, and the groups that it took in at little loss to the bulk.

    The bulk's second moments are spreadᵀ·spread, and the groups' lengths are in its unit.
    """
    claimants: list[_Group] = []
    frame, values = _best_frame(spread, [], rank)
    waiting = list(groups)
    while len(claimants) < rank and (waiting := [g for g in waiting if not g.lies_in(frame)]):
        gains = [group.gain(frame, ceiling) for group in waiting]
        group, gain = waiting.pop(int(np.argmax(gains))), max(gains)
        spare = rank - len(claimants) - 1
        trial, left = _best_frame(spread, [*claimants, group], rank)
        loss, error = left[spare:].sum() - values[spare + 1 :].sum(), values[spare + 1] + _EXACT
        # The bulk can spare an axis that holds noise; or variation like that of the next axis, to a
        # group that gains more; or variation that is slight beside every material.
        weakest = min(gain, left[spare - 1] if spare else np.inf)
        allowed = max(min(_EVEN * error + gain, OUTLYING * error), weakest / _SLIGHT)
        if loss <= allowed:
            frame, values = trial, left
            claimants.append(group)
    return frame, claimants


def _best_frame(spread: Array, groups: list[_Group], rank: int) -> tuple[Array, Array]:
    """Return the bulk's best subspace through some groups, and its variances beside theirs."""
    directions = np.reshape([group.direction for group in groups], (-1, spread.shape[1]))
    return frame_through(directions, spread, rank)


def _count_lacking(groups: list[_Group], frame: Array) -> int:
    """Return how many axes a subspace needs to hold some more groups."""
    rank = len(frame)
    for group in groups:
        if not group.lies_in(frame):
            frame = np.vstack([frame, unit_components(group.outside(frame)[None])[0]])
    return len(frame) - rank

"""The pilot of a fit, the noise that it shows, and the samples that the fit must not lose."""

from dataclasses import replace
from typing import NamedTuple

from rmu.engine.blocks import as_block, row_lengths
from rmu.engine.inputs import as_samples
from rmu.engine.pilot import rows_by_value, stack_rows
from rmu.engine.samples import Samples
from rmu.engine.weighting import DarkRule, scale_features
from rmu.models.chordal.filling import Pilot, filled_pilot

from .noise.groups import NO_GROUPS, Groups, find_groups
from .noise.measure import Noise, measure_noise
from .noise.outliers import outlier_rule
from .noise.shade import brightness_ceiling

_MOST_SUSPECTS = 512  # Each is compared with every other, and with the whole pilot.


class Plan(NamedTuple):
    """What the defaults find out before a fit."""

    pilot: Pilot
    noise: Noise
    groups: Groups


def plan_fit(samples: Samples, rank: int, power: float, keep_outliers: bool) -> Plan:
    """Measure a pilot. With gaps, fill it again without its outliers and its noisy features."""
    drawn = rows_by_value(samples)[0]
    if samples.gaps is None:
        return _measure(samples, Pilot(drawn), rank, power, keep_outliers)
    pilot = filled_pilot(drawn, rank)
    for refills in 2, 1, 0:
        plan = _measure(as_samples(pilot.rows), pilot, rank, power, keep_outliers)
        weighting = plan.noise.weighting
        kept = weighting(as_block(pilot.rows)).kept
        if not refills or (kept.all() and (weighting.scales == 1).all()):
            break
        pilot = filled_pilot(drawn, rank, weighting.scales, kept)
    return plan


def _measure(samples: Samples, pilot: Pilot, rank: int, power: float, keep_outliers: bool) -> Plan:
    """Measure the noise of the bulk, and then again with the suspects that are materials."""
    rows, rule = pilot.rows, outlier_rule(pilot.rows, rank)
    noise = measure_noise(rows, rule, rank, power, pilot.shares)
    lengths = row_lengths(scale_features(rows, noise.weighting.scales))
    weighting = replace(noise.weighting, ceiling=brightness_ceiling(lengths))
    # They are drawn from all the samples, since the pilot can miss a rare material.
    suspects, share = rows_by_value(samples, weighting.suspects, _MOST_SUSPECTS, copies=False)
    if suspects is None:
        groups = NO_GROUPS
    else:
        is_suspect = weighting.suspects(as_block(rows))
        groups = find_groups(rows[~is_suspect], suspects, share, weighting, rank)
    if groups.is_dark and not keep_outliers:
        rows = suspects[groups.members]
        noise = measure_noise(rows, None, rank, power, pilot.shares)
        rules = (*noise.weighting.rules, DarkRule(brightness_ceiling(row_lengths(pilot.rows))))
        noise = replace(noise, weighting=replace(noise.weighting, rules=rules))
    elif groups.kept is not None:
        in_pilot = is_suspect & groups.kept.holds(rows)
        if in_pilot.sum() < groups.members.sum():
            rows = stack_rows([rows[~in_pilot], suspects[groups.members]])
        if noise.structured and not groups.length:  # They are only more of the same variation.
            noise = replace(noise, weighting=replace(noise.weighting, spared=groups.kept))
        else:
            noise = measure_noise(rows, rule, rank, power, pilot.shares, groups)
    if keep_outliers:
        noise = replace(noise, weighting=replace(noise.weighting, rules=()))
    return Plan(pilot._replace(rows=rows), noise, groups)

"""Figures of a comparison or a Monte Carlo study."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from .style import axes_or_new, label, legend, method_styles

_FLOOR = 1e-12  # A smaller gap is rounding, and zero has no place on a logarithmic axis.


def plot_convergence(study: Any, ax: Axes | None = None) -> Axes:
    """Draw each optimizer's median gap against time, in a band from quartile to quartile.

    The gap is the share of a trial's descent that is left; below 10⁻¹² it is drawn as that. A
    marker shows where the median run ended.
    """
    ax, handles = axes_or_new(ax), {}
    counted = [run for run in study.runs if run.counts]
    moments = np.concatenate([np.empty(0), *(run.curve[:, 0] for run in counted)])
    moments = moments[moments > 0] if moments.any() else np.array([1e-3])
    times = np.geomspace(moments.min() / 2, moments.max() * 1.3, 400)
    for name, style in _styles(study).items():
        runs = [run for run in counted if run.optimizer == name]
        if not runs:
            (handles[f"{name} (no feasible result)"],) = ax.plot([], [], **style)
            continue
        held = [study.gaps(run)[run.curve[:, 0].searchsorted(times, "right") - 1] for run in runs]
        low, median, high = np.percentile(np.maximum(held, _FLOOR), [25, 50, 75], axis=0)
        end = times.searchsorted(np.median([run.seconds for run in runs]))
        (handles[name],) = ax.plot(times, median, markevery=[end], **style)
        if len(runs) > 1:
            ax.fill_between(times, low, high, color=style["color"], alpha=0.15, linewidth=0)
    if counted:
        ax.set(xscale="log", yscale="log")
    label(ax, "seconds", "(cost − best) / (start − best)")
    legend(ax, handles)
    return ax


def plot_profile(study: Any, ax: Axes | None = None, *, gap: float = 1e-6) -> Axes:
    """Draw Dolan and Moré's performance profile of the time to reach a gap.

    A curve's height at τ is the share of the trials in which that optimizer reached the gap within
    τ times the fastest one's time.
    """
    ax, handles = axes_or_new(ax), {}
    seconds = study.time_to_target(gap).clip(lower=1e-9)
    ratios = seconds.div(seconds.min(axis=1), axis=0).fillna(np.inf)
    widest = 2 * np.max(ratios.to_numpy(), where=np.isfinite(ratios.to_numpy()), initial=1)
    factors = np.geomspace(1, widest, 400)
    for index, (name, style) in enumerate(_styles(study).items()):
        shares = np.mean(ratios[name].to_numpy()[:, None] <= factors, axis=0)
        marks = slice(20 + 15 * index, None, 100)
        (handles[name],) = ax.step(factors, shares, where="post", markevery=marks, **style)
    ax.set(xscale="log", xlim=(1, widest), ylim=(-0.03, 1.03))
    label(ax, "time over that of the fastest", f"share of trials within a gap of {gap:g}")
    legend(ax, handles)
    return ax


def _styles(study: Any) -> dict[str, dict[str, Any]]:
    return method_styles({run.optimizer: run.method for run in study.runs})

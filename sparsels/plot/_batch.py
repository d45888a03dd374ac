"""A batch at a glance."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase
from numpy.typing import NDArray

from sparsels.linalg.arrays import Vector
from sparsels.plot._style import BLUE, GREEN, GREY, MOST_POINTS, ORANGE, RED, finish, say, trace

_COLORS = {"optimal": BLUE, "screened": GREY, "failed": RED, "infeasible": GREEN, "unbounded": GREEN}


def draw_batch(figure: FigureBase, status: NDArray[np.str_], objective: Vector) -> None:
    """The count of each status, each problem's objective, and the spread of the optimal ones."""
    counts, each, spread = figure.subplots(1, 3, width_ratios=(2, 4, 3))
    kinds, sizes = np.unique(status, return_counts=True)
    order = np.argsort(sizes)
    bars = counts.barh(kinds[order], sizes[order], color=[_COLORS.get(kind, ORANGE) for kind in kinds[order]])
    counts.bar_label(bars, [f"{size:,}" for size in sizes[order]], padding=3)
    counts.set(xticks=[], xlim=(0, 1.6 * sizes.max(initial=1)), ylim=(min(kinds.size - 5, 0) - 0.6, kinds.size - 0.4))
    for label, bar in zip(counts.get_yticklabels(), bars, strict=True):  # the labels are the next panel's legend
        label.set_color(bar.get_facecolor())
    counts.spines["bottom"].set_visible(False)
    finish(counts, "Status", counted=False)
    _draw_objectives(each, status, objective)
    _draw_spread(spread, objective[status == "optimal"])


def _spans_decades(values: Vector) -> bool:
    return bool(values.size and values.min() > 0 and values.max() > 1e3 * values.min())


def _draw_objectives(axes: Axes, status: NDArray[np.str_], objective: Vector) -> None:
    known = np.isfinite(objective)
    if not known.any():
        return say(axes, "Objective", "nothing was solved")
    for kind in sorted(np.unique(status[known]), key=lambda kind: kind != "optimal"):
        chosen, color = known & (status == kind), _COLORS.get(kind, ORANGE)
        if np.count_nonzero(chosen) > MOST_POINTS:
            trace(axes, np.where(chosen, objective, np.nan), color)
        else:
            axes.plot(
                np.flatnonzero(chosen), objective[chosen], "o", color=color, markersize=4 if known.size < 200 else 2
            )
    if not known.all():
        # Problems without an objective are ticked along the foot, at most one a pixel.
        step = max(1, known.size // MOST_POINTS)
        places = np.unique(np.flatnonzero(~known) // step) * step
        axes.plot(places, np.zeros(places.size), "|", color=RED, markersize=14, transform=axes.get_xaxis_transform())
    if _spans_decades(objective[known]):
        axes.set_yscale("log")
    finish(axes, "Objective", "problem")


def _draw_spread(axes: Axes, values: Vector) -> None:
    if not values.size:
        return say(axes, "Optimal values", "none")
    count = int(np.clip(np.sqrt(values.size), 5, 60))
    if _spans_decades(values):
        edges = np.geomspace(values.min(), values.max(), count + 1)
        axes.set_xscale("log")
    else:
        margin = 1e-6 * np.abs(values).max() or 1.0
        edges = np.linspace(values.min() - margin, values.max() + margin, count + 1)
        axes.locator_params(axis="x", nbins=4)
    axes.stairs(np.histogram(values, edges)[0], edges, fill=True, color=BLUE)
    axes.locator_params(axis="y", integer=True)
    finish(axes, "Optimal values", "objective", counted=False)

"""How a solve went."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase
from matplotlib.ticker import FixedLocator

from sparsels.linalg.arrays import EPS, TINY, Vector
from sparsels.plot._style import BLUE, GREEN, GREY, ORANGE, finish, finite, say
from sparsels.result import Record, Result

_MOST_RECORDS = 4000
_MOST_MARKED = 60


def draw_history(figure: FigureBase, result: Result) -> None:
    """The objective inside its bracket, and the bracket's relative width."""
    values, width = figure.subplots(1, 2)
    last = Record(result.iterations, result.seconds, 0, result.objective, result.lower_bound, result.upper_bound)
    records = [*result.history[: -1 : 1 + len(result.history) // _MOST_RECORDS], last]
    iteration, _, _, objective, lower, upper = finite(np.array(records, dtype=np.float64)).T
    marked = 1 if len(records) <= _MOST_MARKED else [-1]

    values.fill_between(iteration, lower, upper, color=BLUE, alpha=0.12, linewidth=0)
    values.plot(iteration, objective, ".-", color=BLUE, markevery=marked, label="objective")
    for bound, color, label in ((upper, ORANGE, "upper"), (lower, GREEN, "lower")):
        if not np.isnan(bound).all():
            values.plot(iteration, bound, ".--", color=color, markevery=marked, linewidth=1, label=label)
    _keep_the_end_visible(values, np.concatenate([objective, lower, upper]), abs(result.objective))
    finish(values, "Bracket", "iteration")

    # Until a point meets the rows, one side of the bracket is open; the objective stands in for it.
    proven = _gap(lower, upper)
    hoped = _gap(np.where(np.isnan(lower), objective, lower), np.where(np.isnan(upper), objective, upper))
    hoped[np.isnan(lower) & np.isnan(upper)] = np.nan
    if np.isnan(hoped).all():
        return say(width, "Relative gap", "no finite bound")
    has_both = bool((np.isnan(proven) & ~np.isnan(hoped)).any())
    if has_both:
        width.semilogy(iteration, hoped, ".:", color=GREY, markevery=marked, label="not yet feasible")
    width.semilogy(iteration, proven, ".-", color=BLUE, markevery=marked, label="proven" if has_both else None)
    width.set_xlim(values.get_xlim())
    width.grid(axis="y", alpha=0.3)
    finish(width, "Relative gap", "iteration")


def _gap(lower: Vector, upper: Vector) -> Vector:
    size = np.maximum(np.maximum(np.abs(lower), np.abs(upper)), TINY)
    gap: Vector = np.maximum(np.abs(upper / size - lower / size), EPS)
    return gap


def _keep_the_end_visible(axes: Axes, shown: Vector, final: float) -> None:
    """Early iterates can be so far off that a linear scale would flatten the rest."""
    if 0 < final < np.inf and (largest := np.nanmax(np.abs(shown))) > 30 * final:
        first, last = np.ceil(np.log10([max(final, EPS * largest), largest]))
        stride = 1 + (last - first) // 4
        axes.set_yscale("symlog", linthresh=10**first, linscale=stride)
        decades = 10 ** np.arange(first, last + 1, stride)
        axes.yaxis.set_major_locator(FixedLocator([*-decades, 0, *decades]))
        axes.autoscale_view()

"""How a solve went."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase
from matplotlib.ticker import FixedLocator

from sparsels.linalg.arrays import EPS, TINY, Vector
from sparsels.plot._style import BLUE, GREEN, GREY, ORANGE, finish, finite, say
from sparsels.result import Record, Result, Status

_MOST_RECORDS = 4000  # several for each pixel of a panel's width
_MOST_MARKED = 60  # more markers would run together
_NO_OPTIMUM = {
    Status.infeasible: "none: no point meets the constraints",
    Status.unbounded: "none: the objective improves without limit",
}


def draw_history(figure: FigureBase, result: Result) -> None:
    """The objective inside its bracket, and the bracket's width. What is drawn as a gap is proven."""
    values, width = figure.subplots(1, 2)
    last = Record(result.iterations, result.seconds, 0, result.objective, result.lower_bound, result.upper_bound)
    records = [*result.history[: -1 : 1 + len(result.history) // _MOST_RECORDS]]
    if result.status not in _NO_OPTIMUM:  # else the last x is only a witness, far from where the method had got to
        records.append(last)
    iteration, _, _, objective, lower, upper = finite(np.array(records or [last], dtype=np.float64)).T
    if len(records) > 1:
        _draw_bracket(values, iteration, objective, lower, upper)
    else:
        count = f"{result.iterations} iteration{'' if result.iterations == 1 else 's'}"
        sides = f"\n\nupper  {result.upper_bound:.15g}\nlower  {result.lower_bound:.15g}"
        say(values, "Bracket", f"after {count}" + ("" if result.status in _NO_OPTIMUM else sides))

    # Beside an optimum of zero, even a gap of rounding size is all of it.
    is_absolute = result.success and result.lower_bound <= 0 <= result.upper_bound
    title, measure = ("Gap", _distance) if is_absolute else ("Relative gap", _relative_distance)
    gap = measure(lower, upper)
    if result.status in _NO_OPTIMUM:
        say(width, title, _NO_OPTIMUM[result.status])
    elif np.isnan(gap).all():
        say(width, title, "no finite bound")
    elif len(records) == 1:
        say(width, title, f"{gap[0]:.2g}")
    else:
        # Until a point meets the rows, one side of the bracket is open, and only hindsight shows the progress.
        hindsight = measure(objective[:-1], objective[-1:]) if np.isnan(gap).any() else None
        _draw_gap(width, iteration, gap, hindsight)
        width.set_xlim(values.get_xlim())
        finish(width, title, "iteration")


def _draw_bracket(axes: Axes, iteration: Vector, objective: Vector, lower: Vector, upper: Vector) -> None:
    marked = _marked(iteration)
    axes.fill_between(iteration, lower, upper, color=BLUE, alpha=0.12, linewidth=0)
    axes.plot(iteration, objective, ".-", color=BLUE, markevery=marked, label="objective")
    for bound, color, marker, label in ((upper, ORANGE, "v", "upper"), (lower, GREEN, "^", "lower")):
        if not np.isnan(bound).all():
            axes.plot(iteration, bound, "--", marker=marker, ms=4, color=color, markevery=marked, lw=1, label=label)
    axes.ticklabel_format(axis="y", useOffset=False)
    _keep_the_end_visible(axes, np.concatenate([objective, lower, upper]), abs(objective[-1]))
    finish(axes, "Bracket", "iteration")


def _draw_gap(axes: Axes, iteration: Vector, gap: Vector, hindsight: Vector | None) -> None:
    """A logarithmic axis has no zero, so an exact value is drawn at the level of rounding."""
    floor, marked = np.min(gap, initial=EPS, where=gap > 0), _marked(iteration)
    label = None if hindsight is None else "proven"
    axes.semilogy(iteration, np.where(gap == 0, floor, gap), ".-", color=BLUE, markevery=marked, label=label)
    if hindsight is not None:
        shown = np.where(hindsight == 0, np.nan, hindsight)
        axes.semilogy(iteration[:-1], shown, ".:", color=GREY, markevery=marked, label="objective, off its last value")
    axes.grid(axis="y", alpha=0.3)


def _marked(iteration: Vector) -> int | list[int]:
    return 1 if iteration.size <= _MOST_MARKED else [-1]


def _distance(these: Vector, those: Vector) -> Vector:
    return np.asarray(np.abs(those - these))


def _relative_distance(these: Vector, those: Vector) -> Vector:
    size = np.maximum(np.maximum(np.abs(these), np.abs(those)), TINY)
    return _distance(these / size, those / size)


def _keep_the_end_visible(axes: Axes, shown: Vector, final: float) -> None:
    """Early iterates can be so far off that a linear scale would flatten the rest."""
    if 0 < final < np.inf and (largest := np.nanmax(np.abs(shown))) > 30 * final:
        first, last = np.ceil(np.log10([max(final, EPS * largest), largest]))
        stride = 1 + (last - first) // 4
        axes.set_yscale("symlog", linthresh=10**first, linscale=stride)
        decades = 10 ** np.arange(first, last + 1, stride)
        axes.yaxis.set_major_locator(FixedLocator([*-decades, 0, *decades]))
        axes.autoscale_view()

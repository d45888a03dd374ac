"""How a solve went."""

import numpy as np
from matplotlib.figure import FigureBase

from sparsels.plot._style import BLUE, GREEN, ORANGE, finish, finite, say
from sparsels.result import Record, Result

_MOST_RECORDS = 4000


def draw_history(figure: FigureBase, result: Result) -> None:
    """The objective inside its bracket, and the bracket's relative width."""
    values, width = figure.subplots(1, 2)
    last = Record(result.iterations, result.seconds, 0, result.objective, result.lower_bound, result.upper_bound)
    records = [*result.history[: -1 : 1 + len(result.history) // _MOST_RECORDS], last]
    iteration, _, _, objective, lower, upper = finite(np.array(records, dtype=np.float64)).T
    marker = "." if len(records) <= 60 else ""

    values.fill_between(iteration, lower, upper, color=BLUE, alpha=0.12, linewidth=0)
    values.plot(iteration, objective, color=BLUE, marker=marker, label="objective")
    for bound, color, label in ((upper, ORANGE, "upper"), (lower, GREEN, "lower")):
        if not np.isnan(bound).all():
            values.plot(iteration, bound, color=color, marker=marker, linestyle="--", linewidth=1, label=label)
    # Early iterates can be so far off that they would flatten the rest.
    shown = np.concatenate([objective, lower, upper])
    scale = abs(result.objective)
    if 0 < scale < np.inf and np.nanmax(np.abs(shown)) > 30 * scale:
        values.set_yscale("symlog", linthresh=max(10 ** np.ceil(np.log10(scale)), 1e-16 * np.nanmax(np.abs(shown))))
        values.yaxis.get_major_locator().set_params(numticks=7)
        values.autoscale_view()
    finish(values, "Bracket", "iteration")

    with np.errstate(all="ignore"):
        gap = np.nan_to_num((upper - lower) / np.maximum(np.abs(upper), np.abs(lower)), nan=0.0) + 0 * (upper - lower)
    if np.isnan(gap).all():
        return say(width, "Relative gap", "no finite bracket")
    width.semilogy(iteration, np.maximum(gap, 1e-16), color=BLUE, marker=".", markevery=1 if marker else [-1])
    width.set_xlim(values.get_xlim())
    width.grid(axis="y", alpha=0.3)
    finish(width, "Relative gap", "iteration")

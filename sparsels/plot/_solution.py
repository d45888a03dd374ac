"""What a solution looks like: as variables, as a signal, as an image."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase

from sparsels.linalg.arrays import Vector
from sparsels.plot._style import BLUE, GREY, MOST_POINTS, ORANGE, RED, finish, finite, trace
from sparsels.problems import LeastSquares, Problem, QuadraticProgram
from sparsels.result import Result

_CLOSE_UP = 200  # samples, at about two pixels each
_MOST_NAMES, _LONGEST_NAME = 16, 14  # what fits under half of the figure's width


def draw_synthesis(figure: FigureBase, target: Vector, source: Vector, output: Vector) -> None:
    """Target, input and output. Of three or more dimensions, the middle slice is shown."""
    arrays = [np.atleast_1d(np.squeeze(array)) for array in (target, source, output)]
    while arrays[0].ndim > 2:
        axis = int(np.argmin(arrays[0].shape))
        arrays = [array.take(array.shape[axis] // 2, axis) for array in arrays]
    (_draw_signals if arrays[0].ndim == 1 else _draw_images)(figure, *arrays)


def draw_variables(figure: FigureBase, problem: Problem, result: Result) -> None:
    """x between its bounds, beside the residual, or the rows' multipliers or violations."""
    rows: tuple[str, Vector, tuple[str, ...] | None] | None = None
    if isinstance(problem, LeastSquares) and result.status != "infeasible":
        rows = "Residual, Ax - b", fitted(problem, result.x) - problem.b, None
    elif result.violations.size and result.success and isinstance(problem, QuadraticProgram):
        prices = result.multipliers
        rows = "Multipliers", np.concatenate([prices.ub, prices.eq, prices.constraints]), problem.row_names
    elif result.violations.size:
        rows = "Violations", result.violations, problem.row_names
    panels = figure.subplots(1, 1 if rows is None else 2, squeeze=False)[0]
    _draw_entries(panels[0], result.x, BLUE, "x")
    view = panels[0].get_ylim()  # a distant bound must not flatten x
    for limit, label in zip(problem.bounds, ("lower", "upper"), strict=True):
        if ((limit >= view[0]) & (limit <= view[1])).any():
            trace(
                panels[0],
                finite(limit),
                GREY if label == "lower" else ORANGE,
                label,
                marker="_",
                ms=12,
                ls="",
                zorder=1,
            )
    panels[0].set_ylim(view)
    _finish_named(panels[0], "Solution", "variable", problem.variable_names)
    if rows is not None:
        _draw_entries(panels[1], rows[1], RED, None)
        _finish_named(panels[1], rows[0], "row", rows[2])


def fitted(problem: LeastSquares, x: Vector) -> Vector:
    """Ax, for a matrix or an operator."""
    return np.ravel(problem.A.matvec(x) if hasattr(problem.A, "matvec") else problem.A @ x)


def _draw_entries(axes: Axes, values: Vector, color: str, label: str | None) -> None:
    trace(axes, values, color, label, linestyle="", marker="o", markersize=5 if values.size <= 60 else 2)


def _finish_named(axes: Axes, title: str, unit: str, names: tuple[str, ...] | None) -> None:
    named = names is not None and len(names) <= _MOST_NAMES
    finish(axes, title, "" if named else unit, counted=not named)
    if names is not None and named:
        labels = [name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - 1] + "\u2026" for name in names]
        axes.set_xticks(range(len(names)), labels, rotation=40, ha="right", rotation_mode="anchor", parse_math=False)


def _draw_signals(figure: FigureBase, target: Vector, source: Vector, output: Vector) -> None:
    is_long = target.size > 3 * _CLOSE_UP
    panels = figure.subplots(2, 1 + is_long, sharex="col", squeeze=False)
    views = [slice(0, target.size)]
    if is_long:
        worst = int(np.argmax(np.abs(output - target)))
        start = min(max(worst - _CLOSE_UP // 2, 0), target.size - _CLOSE_UP)
        views.append(slice(start, start + _CLOSE_UP))
        for axes in panels[:, 0]:
            axes.axvline(worst, color=RED, linewidth=0.8, zorder=3)
    titles = ("Fit: range and mean" if target.size > MOST_POINTS else "Fit", "Close-up of the worst fit")
    for (top, bottom), view, title in zip(panels.T, views, titles, strict=False):
        trace(top, target[view], GREY, "target", start=view.start)
        trace(top, output[view], BLUE, "output", start=view.start)
        trace(bottom, source[view], ORANGE, start=view.start)
        finish(top, title)
        finish(bottom, "Input", "sample")


def _draw_images(figure: FigureBase, target: Vector, source: Vector, output: Vector) -> None:
    images = {"Target": target, "Input": source, "Output": output}
    low, high = min(target.min(), output.min()), max(target.max(), output.max())
    # One grey scale serves all three, unless the input's range would wash out the others.
    shared = max(high, source.max()) - min(low, source.min()) <= 2 * (high - low)
    if shared:
        low, high = min(low, source.min()), max(high, source.max())
    panels = figure.subplots(1, 3)
    aspect = "equal" if max(target.shape) <= 8 * min(target.shape) else "auto"
    for axes, (title, image) in zip(panels, images.items(), strict=True):
        limits = (low, high) if shared or image is not source else (None, None)
        drawn = axes.imshow(image, cmap="gray", vmin=limits[0], vmax=limits[1], aspect=aspect)
        axes.set(xticks=[], yticks=[])
        axes.set_title(title, loc="left", fontsize="medium")
        if not shared or image is output:
            figure.colorbar(drawn, cax=axes.inset_axes((1.03, 0, 0.04, 1)))

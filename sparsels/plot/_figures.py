"""The public figures."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
import scipy.sparse as sp
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from sparsels.errors import InvalidProblem
from sparsels.operators import Banded, Convolution
from sparsels.plot._batch import draw_batch
from sparsels.plot._history import draw_history
from sparsels.plot._solution import draw_synthesis, draw_variables, fitted
from sparsels.problems import LeastSquares, Problem
from sparsels.problems.validation import as_real_array
from sparsels.result import Result

_SHORTEST_SIGNAL = 20  # fewer variables read better as a list


def convergence(result: Result, *, figure: Figure | None = None) -> Figure:
    """Draw the objective inside its closing bracket, and the relative gap, against the iteration.

    The gap is drawn only where both sides are proven. With rows, one side is open until a point meets them; a dotted
    line then shows how far the objective was from its last value. A solve of one iteration gets numbers, not curves.

    Parameters
    ----------
    result : Result
    figure : Figure, optional
        An empty figure to draw in.

    Examples
    --------
    >>> import sparsels
    >>> len(convergence(sparsels.nnls([[1, 0], [0, 1], [1, 1]], [2, -1, 1])).axes)
    2
    """
    figure = _prepared(figure, 10, 3.8)
    figure.suptitle(_headline(result))
    draw_history(figure, result)
    return figure


def synthesis(
    target: ArrayLike,
    kernel: ArrayLike,
    result: Result,
    *,
    boundary: Literal["zero", "periodic", "reflect"] = "zero",
    figure: Figure | None = None,
) -> Figure:
    """Draw the target, the input that `synthesize` found, and the output that the kernel makes of it.

    A long signal gets a close-up of its worst fit; of a volume, the middle slice is shown.

    Parameters
    ----------
    target, kernel, boundary
        As given to `synthesize`.
    result : Result
    figure : Figure, optional
        An empty figure to draw in.

    Examples
    --------
    >>> import sparsels
    >>> target, kernel = [0, 0, 1, 1, 0, 0], [0.25, 0.5, 0.25]
    >>> len(synthesis(target, kernel, sparsels.synthesize(target, kernel)).axes)
    2
    """
    wanted = as_real_array("target", target)
    _require_size(result, wanted.size)
    output = Convolution(kernel, wanted.shape, boundary=boundary) @ result.x.ravel()
    figure = _prepared(figure, 10, 3.5 if np.squeeze(wanted).ndim > 1 else 5)
    draw_synthesis(figure, wanted, result.x.reshape(wanted.shape), output.reshape(wanted.shape))
    return figure


def overview(problem: Problem, result: Result, *, figure: Figure | None = None) -> Figure:
    """Draw the solution above its convergence, as ``sparsels solve --plot`` does.

    Least squares with a `Convolution` or a square band is shown as target, input and output.

    Parameters
    ----------
    problem : LeastSquares, QuadraticProgram or Inequalities
    result : Result
    figure : Figure, optional
        An empty figure to draw in.

    Examples
    --------
    >>> import sparsels
    >>> problem = sparsels.LeastSquares([[1, 0], [0, 1], [1, 1]], [2, -1, 1], bounds=(0, None))
    >>> len(overview(problem, sparsels.solve(problem)).axes)
    4
    """
    _require_size(result, problem.size)
    figure = _prepared(figure, 10, 7.5)
    figure.suptitle(_headline(result))
    top, bottom = figure.subfigures(2, 1, squeeze=False, height_ratios=(4, 3))[:, 0]
    if isinstance(problem, LeastSquares) and (grid := _grid(problem)):
        arrays = (problem.b, result.x, fitted(problem, result.x.ravel()))
        draw_synthesis(top, *(array.reshape(grid) for array in arrays))
    else:
        draw_variables(top, problem, result)
    draw_history(bottom, result)
    return figure


def batch(results: Sequence[Result], *, figure: Figure | None = None) -> Figure:
    """Draw how many problems ended in each status, each one's objective, and the spread of the optimal values.

    Parameters
    ----------
    results : BatchResult or a sequence of Result
    figure : Figure, optional
        An empty figure to draw in.

    Examples
    --------
    >>> import sparsels
    >>> len(batch([sparsels.nnls([[1], [1]], [1, k]) for k in range(3)]).axes)
    3
    """
    # A BatchResult has arrays, and would build a Result for each problem if it were iterated.
    status, objective = (
        getattr(results, name) if hasattr(results, name) else [getattr(result, name) for result in results]
        for name in ("status", "objective")
    )
    figure = _prepared(figure, 11, 3.6)
    draw_batch(figure, np.asarray(status, dtype=str), np.asarray(objective, dtype=np.float64))
    return figure


def _prepared(figure: Figure | None, width: float, height: float) -> Figure:
    figure = Figure(figsize=(width, height), dpi=110) if figure is None else figure
    figure.set_layout_engine("constrained")
    return figure


def _headline(result: Result) -> str:
    objective = "" if result.status in ("infeasible", "unbounded") else f": objective {result.objective:.8g}"
    return f"{result.status}{objective}, by {result.method} in {result.seconds:.3g} s"


def _require_size(result: Result, size: int) -> None:
    if result.x.size != size:
        raise InvalidProblem(f"the result has {result.x.size} variables, not {size}; pass the one for this problem")


def _grid(problem: LeastSquares) -> tuple[int, ...] | None:
    """The shape that x and b share, if A acts like a filter."""
    A, size = problem.A, problem.size
    if isinstance(A, Convolution):
        return tuple(A.grid)
    if A.shape[0] != size or size < _SHORTEST_SIGNAL:
        return None
    if sp.issparse(A) and A.nnz:
        rows = np.searchsorted(A.indptr, np.arange(0, A.nnz, 1 + A.nnz // 9973), side="right") - 1
        reach = np.abs(A.indices[:: 1 + A.nnz // 9973] - rows).max()
        return (size,) if reach <= size / 4 else None
    return (size,) if isinstance(A, Banded) else None

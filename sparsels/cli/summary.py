"""A problem and its result, in a few lines."""

from collections.abc import Iterator, Sequence

import numpy as np

from sparsels.cli.report import bracket, counted
from sparsels.problems import Inequalities, LeastSquares, Problem
from sparsels.result import Result, Status

_MOST_LISTED = 10
_NEGLIGIBLE = 1e-6  # of the largest violation


def describe(problem: Problem) -> str:
    """The kind of problem and its sizes."""
    parts = [counted(problem.size, "variable")]
    if isinstance(problem, Inequalities):
        kind = "inequality least squares"
    elif isinstance(problem, LeastSquares):
        kind = "least squares"
        parts.append(counted(problem.b.size, "observation"))
    else:
        kind = ("LP" if problem.H is None else "QP") + (" to maximise" if problem.maximize else "")
    rows = sum(size for _, size in row_blocks(problem))
    return ", ".join([kind, *parts, *([counted(rows, "row")] if rows else [])])


def summarize(problem: Problem, result: Result, *, lists_x: bool = True) -> Iterator[tuple[str, str]]:
    """The labelled lines that `solve` and `demo` print."""
    yield "problem", describe(problem)
    yield "status", result.status if result.success else f"{result.status}: {result.message}"
    yield "objective", f"{result.objective:.13g}"
    yield "bracket", bracket(result.lower_bound, result.upper_bound)
    yield "bounds", _active_bounds(problem, result)
    steps = f"{counted(result.iterations, 'iteration')}, {counted(result.products, 'product')}"
    yield "method", f"{result.method} / {result.linear_solver}, {steps}"
    yield "time", f"{result.seconds:.3g} s"
    if result.status is Status.infeasible or (isinstance(problem, Inequalities) and result.lower_bound > 0):
        yield from _conflicts(problem, result)
    if lists_x and 0 < problem.size <= _MOST_LISTED:
        names = problem.variable_names or [f"x[{j}]" for j in range(problem.size)]
        for j, line in enumerate(aligned(names, [f"{value + 0.0:.10g}" for value in result.x])):
            yield "" if j else "x", line


def _active_bounds(problem: Problem, result: Result) -> str:
    lower, upper = problem.bounds
    fixed = lower == upper
    counts = {
        "at lower": np.count_nonzero((result.x == lower) & ~fixed),
        "at upper": np.count_nonzero((result.x == upper) & ~fixed),
        "fixed": np.count_nonzero(fixed),
    }
    counts["free"] = np.count_nonzero((result.x != lower) & (result.x != upper))
    return ", ".join(f"{count:,} {place}" for place, count in counts.items() if count) or "none"


def _conflicts(problem: Problem, result: Result) -> Iterator[tuple[str, str]]:
    sizes = np.abs(result.violations)
    missed = np.flatnonzero(sizes > _NEGLIGIBLE * sizes.max(initial=0.0))
    worst = missed[np.argsort(-sizes[missed], kind="stable")[:_MOST_LISTED]]
    rest = f"; the worst {worst.size} follow, and -o result.npz keeps all" if worst.size < missed.size else ""
    yield "conflict", f"{counted(missed.size, 'row')} of {sizes.size:,} missed{rest}"
    amounts = [f"{sizes[i]:.6g} too {'high' if result.violations[i] > 0 else 'low'}" for i in worst]
    for line in aligned([_row_name(problem, int(i)) for i in worst], amounts):
        yield "", line


def aligned(names: Sequence[str], values: Sequence[str]) -> list[str]:
    """Names and values in two columns."""
    width = max(map(len, names), default=0)
    return [f"{name:<{width}}  {value}" for name, value in zip(names, values, strict=True)]


def row_blocks(problem: Problem) -> list[tuple[str, int]]:
    """Each kind of row, and how many there are, in the order of `row_names`."""
    if isinstance(problem, Inequalities):
        sides = [("A", problem.b), ("A_eq", problem.b_eq)]
        return [(name, side.size) for name, side in sides if side is not None]
    sides = [("A_ub", problem.b_ub), ("A_eq", problem.b_eq)]
    two_sided = sum(block.lb.size for block in problem.constraints)
    return [*((name, side.size) for name, side in sides if side is not None), ("constraints", two_sided)]


def _row_name(problem: Problem, row: int) -> str:
    if problem.row_names is not None:
        return problem.row_names[row]
    for block, size in row_blocks(problem):
        if row < size:
            return f"{block}[{row}]"
        row -= size
    raise IndexError(row)

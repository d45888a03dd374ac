"""The vectors of a result, each entry under the name that it went in with."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from sparsels.cli.options import Part
from sparsels.cli.summary import aligned, row_blocks
from sparsels.linalg.arrays import Vector, is_operator
from sparsels.problems import Inequalities, LeastSquares, Problem
from sparsels.result import Result


class Named(NamedTuple):
    values: Vector
    names: Sequence[str] | None

    def for_json(self) -> Any:
        """An object, or a list if the names are missing or repeat."""
        values = (self.values + 0.0).tolist()
        unique = self.names is not None and len(set(self.names)) == len(values)
        return dict(zip(self.names or (), values, strict=True)) if unique else values

    def lines(self, title: str) -> Iterator[tuple[str, str]]:
        names = self.names or [f"{title}[{k}]" for k in range(self.values.size)]
        for k, line in enumerate(aligned(names, [f"{value + 0.0:.10g}" for value in self.values])):
            yield "" if k else title, line


def vectors_of(part: Part, problem: Problem, result: Result) -> dict[str, Named]:
    """The one vector of `part`; for the multipliers, one for each kind of limit that the problem has."""
    if part is Part.x:
        return {"x": Named(result.x, problem.variable_names)}
    if part is Part.residuals:
        return {"residuals": _residuals(problem, result)}
    found, start = {"bounds": Named(result.multipliers.bounds, problem.variable_names)}, 0
    for block, size in () if isinstance(problem, Inequalities) else row_blocks(problem):
        if size:
            field = block.removeprefix("A_")
            names = problem.row_names and problem.row_names[start : start + size]
            found[field] = Named(getattr(result.multipliers, field), names)
        start += size
    return found


def _residuals(problem: Problem, result: Result) -> Named:
    """Ax - b, unweighted; for the other kinds of problem, by how much each row is missed."""
    if not isinstance(problem, LeastSquares):
        return Named(result.violations, problem.row_names)
    fitted = problem.A.matvec(result.x) if is_operator(problem.A) else problem.A @ result.x
    return Named(np.ravel(fitted) - problem.b, problem._alignment().labels("A"))

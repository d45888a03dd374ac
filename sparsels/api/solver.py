"""`Solver`: one problem, solved again and again with new vectors."""

from collections.abc import Set
from typing import Any, NamedTuple, Unpack

import numpy as np
from numpy.typing import ArrayLike

from sparsels.api.settings import Settings
from sparsels.api.shortcuts import SolveKeywords
from sparsels.api.solving import solve_form
from sparsels.errors import InvalidProblem
from sparsels.form.form import Form
from sparsels.form.residue import without_residue
from sparsels.form.standard_form import sense, standard_form
from sparsels.linalg.arrays import Vector
from sparsels.linalg.warm_up import is_warming_up
from sparsels.methods import registry
from sparsels.plan.routes.small import prepare_for_repeats
from sparsels.problems import Inequalities, LeastSquares, Problem
from sparsels.problems.later_inputs import as_point, bounds_for, in_problem_order
from sparsels.problems.validation import as_vector
from sparsels.result import Multipliers, Result, Status

_VECTORS = {"b": "row of A", "c": "variable", "bounds": "variable", "b_ub": "row of A_ub", "b_eq": "row of A_eq"}
_NO_START = (Status.infeasible, Status.unbounded)  # x and the multipliers then say nothing about the next answer


class _Start(NamedTuple):
    """What `x0` reads of a `Result`."""

    x: Vector
    multipliers: Multipliers | None
    answers_other_data: bool = False  # so it is not worth judging


class Solver:
    """Solve one problem repeatedly, with new vectors and the same matrices.

    The matrices are validated once. What the first solve learns about them (their structure, an ordering, factors) is
    kept, and each solve starts from the last answer. One thread at a time may use a solver.

    Parameters
    ----------
    problem : LeastSquares, QuadraticProgram or Inequalities
    **keywords
        Those of `solve`. `x0` is the start of the first solve; the limits apply to each solve afresh.

    Examples
    --------
    >>> from sparsels import LeastSquares
    >>> solver = Solver(LeastSquares([[1, 0], [0, 1]], [2, 1], A_eq=[[1, 1]], b_eq=[1]))
    >>> solver.solve().x.round(6) + 0.0
    array([1., 0.])
    >>> solver.solve(b_eq=[5]).x.round(6)
    array([3., 2.])
    """

    def __init__(self, problem: Problem, **keywords: Unpack[SolveKeywords]) -> None:
        self._problem, self._form = problem, standard_form(problem)
        settings = Settings(**keywords)
        if settings.method_name != "auto":
            registry.require_suitable(settings.method_name, self._form)
        elif settings.linear_solver == "auto":
            prepare_for_repeats(self._form, settings.tol)
        self._vectors = {name: value for name in _VECTORS if (value := getattr(problem, name, None)) is not None}
        self._keywords = {name: value for name, value in keywords.items() if name != "x0"}
        self._start = self._checked_start(settings.x0)
        self._is_provisional = False

    def solve(
        self,
        *,
        b: ArrayLike | None = None,
        c: ArrayLike | None = None,
        bounds: Any = None,
        b_ub: ArrayLike | None = None,
        b_eq: ArrayLike | None = None,
        x0: Any = None,
    ) -> Result:
        """Replace the vectors given, for this solve and later ones, and start from `x0` or else the last answer.

        Bad data raises `InvalidProblem` and changes nothing. ``bounds=(None, None)`` removes the bounds.
        """
        given = {"b": b, "c": c, "bounds": bounds, "b_ub": b_ub, "b_eq": b_eq}
        new = {name: self._checked(name, value) for name, value in given.items() if value is not None}
        start, vectors = self._checked_start(x0) or self._start, self._vectors | new
        form = _with_vectors(self._problem, self._form, vectors, new.keys()) if new else self._form
        if new and x0 is None and start is not None:
            start = _Start(start.x, start.multipliers, answers_other_data=True)
        if self._is_provisional and not is_warming_up():
            form.systems.clear()  # the compiled factorisations have become ready
        result = solve_form(self._problem, form, x0=start, **self._keywords)
        self._form, self._vectors, self._is_provisional = form, vectors, is_warming_up()
        if result.status not in _NO_START:
            self._start = _Start(result.x.copy(), result.multipliers)
        return result

    def __getstate__(self) -> dict[str, Any]:
        """Factors do not pickle, so a copy makes its own."""
        return {**vars(self), "_form": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._form = _with_vectors(self._problem, standard_form(self._problem), self._vectors, self._vectors.keys())

    def __repr__(self) -> str:
        return f"Solver({self._problem!r})"

    def _checked_start(self, x0: Any) -> _Start | None:
        if x0 is None:
            return None
        return _Start(as_point("x0", x0, self._problem), x0.multipliers if isinstance(x0, Result) else None)

    def _checked(self, name: str, value: Any) -> Any:
        problem = self._problem
        if name not in self._vectors:
            known = ", ".join(self._vectors)
            raise InvalidProblem(f"this {type(problem).__name__} has no {name} to replace; it has {known}")
        if name == "bounds":
            return bounds_for(value, problem)
        value, size = in_problem_order(name, value, problem), self._vectors[name].size
        vector = as_vector(name, value, size, f"one for each {_VECTORS[name]}", finite=name != "b_ub")
        if name == "b_ub":  # infinity lifts a row
            as_vector(name, np.where(vector == np.inf, 0.0, vector), None)
        return vector


def _with_vectors(problem: Problem, form: Form, vectors: dict[str, Any], new: Set[str]) -> Form:
    """What `standard_form` would give for the problem with these `vectors`. `form` has all but the `new` ones."""
    changes: dict[str, Any] = {}
    if "bounds" in new:
        changes["lb"], changes["ub"] = vectors["bounds"]
    if "c" in new:
        changes["c"] = sense(problem) * vectors["c"] if vectors["c"].any() else None
    if isinstance(problem, Inequalities):
        if new & {"b", "b_eq"}:
            changes["b"] = np.concatenate([vectors["b"], vectors.get("b_eq", [])])
        return form.with_vectors(**changes)
    if "b" in new and isinstance(problem, LeastSquares):
        changes["b"] = vectors["b"] if problem.weights is None else np.sqrt(problem.weights) * vectors["b"]
    if not new & {"b_ub", "b_eq"}:
        return form.with_vectors(**changes)
    b_ub, b_eq = vectors.get("b_ub", ()), vectors.get("b_eq", ())
    row_lb = np.concatenate([form.row_lb[: len(b_ub)], b_eq, *(block.lb for block in problem.constraints)])
    row_ub = np.concatenate([b_ub, b_eq, *(block.ub for block in problem.constraints)])
    return without_residue(form.with_vectors(**changes, row_lb=row_lb, row_ub=row_ub, zeroed_rows=None))

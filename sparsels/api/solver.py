"""`Solver`: one problem, solved again and again with new vectors."""

from dataclasses import replace
from typing import Any, NamedTuple, Unpack

import numpy as np
from numpy.typing import ArrayLike

from sparsels.api.settings import Settings
from sparsels.api.shortcuts import SolveKeywords
from sparsels.api.solving import solve_form
from sparsels.errors import InvalidProblem
from sparsels.form.form import Form
from sparsels.form.standard_form import sense, standard_form
from sparsels.linalg.arrays import Vector
from sparsels.linalg.warm_up import is_warming_up
from sparsels.methods import registry
from sparsels.plan.routes.small import prepare_for_repeats
from sparsels.problems import Inequalities, LeastSquares, Problem
from sparsels.problems.later_inputs import as_point, bounds_for, in_problem_order
from sparsels.problems.validation import as_vector
from sparsels.result import Multipliers, Result, Status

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
        form, start = self._changed(b, c, bounds, b_ub, b_eq), self._checked_start(x0) or self._start
        if x0 is None and start is not None and form is not self._form:
            start = _Start(start.x, start.multipliers, answers_other_data=True)
        if self._is_provisional and not is_warming_up():
            form.systems.clear()  # the compiled factorisations have become ready
        result = solve_form(self._problem, form, x0=start, **self._keywords)
        self._form, self._is_provisional = form, is_warming_up()
        if result.status not in _NO_START:
            self._start = _Start(result.x.copy(), result.multipliers)
        return result

    def __getstate__(self) -> dict[str, Any]:
        """Factors do not pickle, so a copy makes its own."""
        vectors = {name: getattr(self._form, name) for name in ("b", "c", "lb", "ub", "row_lb", "row_ub")}
        return {**vars(self), "_form": vectors}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _form=replace(standard_form(state["_problem"]), **state["_form"]))

    def __repr__(self) -> str:
        return f"Solver({self._problem!r})"

    def _checked_start(self, x0: Any) -> _Start | None:
        if x0 is None:
            return None
        return _Start(as_point("x0", x0, self._problem), x0.multipliers if isinstance(x0, Result) else None)

    def _changed(self, b: Any, c: Any, bounds: Any, b_ub: Any, b_eq: Any) -> Form:
        problem, form = self._problem, self._form
        changes: dict[str, Any] = {}
        if bounds is not None:
            changes["lb"], changes["ub"] = bounds_for(bounds, problem)
        if c is not None:
            c = self._vector("c", c, "variable")
            changes["c"] = sense(problem) * c if c.any() else None
        if b is not None:
            b = self._vector("b", b, "row of A")
            is_weighted = isinstance(problem, LeastSquares) and problem.weights is not None
            changes["b"] = _spliced(form.b, 0, np.sqrt(vars(problem)["weights"]) * b if is_weighted else b)
        if b_ub is not None:
            changes["row_ub"] = _spliced(form.row_ub, 0, self._vector("b_ub", b_ub, "row of A_ub"))
        if b_eq is not None:
            b_eq = self._vector("b_eq", b_eq, "row of A_eq")
            if isinstance(problem, Inequalities):
                places = {"b": form.hinged}
            else:
                places = dict.fromkeys(("row_lb", "row_ub"), 0 if problem.b_ub is None else problem.b_ub.size)
            for name, start in places.items():
                changes[name] = _spliced(changes.get(name, getattr(form, name)), start, b_eq)
        return replace(form, **changes) if changes else form

    def _vector(self, name: str, value: Any, unit: str) -> Vector:
        problem = self._problem
        present = getattr(problem, name, None)
        if present is None:
            known = [key for key in ("b", "c", "bounds", "b_ub", "b_eq") if getattr(problem, key, None) is not None]
            raise InvalidProblem(f"this {type(problem).__name__} has no {name} to replace; it has {', '.join(known)}")
        value = in_problem_order(name, value, problem)
        vector = as_vector(name, value, present.size, f"one for each {unit}", finite=name != "b_ub")
        if name == "b_ub":  # infinity lifts a row
            as_vector(name, np.where(vector == np.inf, 0.0, vector), None)
        return vector


def _spliced(whole: Vector, start: int, part: Vector) -> Vector:
    return part if part.size == whole.size else np.concatenate([whole[:start], part, whole[start + part.size :]])

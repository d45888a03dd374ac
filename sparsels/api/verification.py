"""Judge anybody's x."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sparsels.api.settings import Settings
from sparsels.form.point import Point
from sparsels.form.standard_form import sense, standard_form
from sparsels.judge.feasibility import Feasibility
from sparsels.judge.judge import Judge
from sparsels.linalg.arrays import Vector
from sparsels.linalg.fused import dot
from sparsels.methods.run import Run, computing
from sparsels.plan import auto
from sparsels.problems import Problem
from sparsels.problems.validation import as_vector

_VANISHING_ROW = 1e-2  # other solvers leave noise where `solve` has exact zeros
_SHARPER = 0.01  # the optimum is bracketed this much more tightly than x is judged


@dataclass(frozen=True)
class Verdict:
    """What `verify` found.

    Attributes
    ----------
    optimal
        Whether x meets the constraints and its objective is optimal, both to `tol`.
    objective
        At x as given.
    violation
        The most by which x misses a bound or a row, in the caller's units.
    lower_bound, upper_bound
        A proven bracket on the optimal value.
    """

    optimal: bool
    objective: float
    violation: float
    lower_bound: float
    upper_bound: float

    def __bool__(self) -> bool:
        return self.optimal


def verify(problem: Problem, x: ArrayLike, *, tol: float = 1e-6) -> Verdict:
    """Judge `x`, wherever it came from, by the rule that decides `optimal` in `solve`.

    Where x does not prove itself, the optimum is bracketed by a solve that starts from x. That is quick for a good x,
    and costs up to a whole solve for a poor one.

    Examples
    --------
    >>> from sparsels import LeastSquares
    >>> problem = LeastSquares([[1, 0], [0, 1], [1, 1]], [2, -1, 1], bounds=(0, None))
    >>> verify(problem, [1.5, 0]).optimal, verify(problem, [1, 0]).optimal
    (True, False)
    """
    tol = Settings(tol=tol).tol
    form = standard_form(problem)
    given = Point(form, as_vector("x", getattr(x, "x", x), form.size, "one for each variable"))
    with computing(form):
        judge = Judge(form, tol, given.x)
        judge.require_convex()
        inside = judge.best
        if not judge.offer(inside.x):
            judge.tol = max(_SHARPER * tol, min(tol, 1e-10))
            auto.minimize(Run(form, judge, x0=inside.x))
            judge.tol = tol
        judge.feasibility = Feasibility(judge.origin, tol, _VANISHING_ROW)
        outside = np.abs(given.x - inside.x)
        optimal = judge.is_optimal(given) and _within_bounds(given, outside, judge)
        violation = max(outside.max(initial=0.0), np.abs(given.row_excess).max(initial=0.0))
        lower, upper = sorted(sense(problem) * limit for limit in (judge.lower_bound, judge.upper_bound))
        return Verdict(optimal, sense(problem) * given.objective, float(violation), lower, upper)


def _within_bounds(given: Point, outside: Vector, judge: Judge) -> bool:
    """Whether the point leaves its bounds by so little that neither the variables nor the objective show it."""
    form, x = given.form, given.x
    if not outside.any():
        return True
    typical = form.units * np.abs(x / form.units).mean()
    width = np.where(form.lb < form.ub, form.ub - form.lb, np.inf)
    cost = dot(outside, 0.1 * np.abs(given.gradient) + form.curvature * outside)
    return bool((outside <= judge.tol * (np.abs(x) + np.minimum(typical, width))).all()) and cost <= judge.allowed_gap

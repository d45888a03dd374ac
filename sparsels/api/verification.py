"""Judge anybody's x."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sparsels.api.settings import Settings
from sparsels.form.form import Form
from sparsels.form.point import Point
from sparsels.form.standard_form import sense, standard_form
from sparsels.judge.doubts import has_doubts
from sparsels.judge.judge import Judge
from sparsels.judge.verdict import is_optimal_elsewhere, with_enough_digits
from sparsels.linalg.arrays import Vector
from sparsels.methods.run import Run, computing
from sparsels.plan import auto
from sparsels.plan.rewrites.huge_limits import meets_limits
from sparsels.problems import Problem
from sparsels.problems.later_inputs import as_point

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
    given = Point(form, as_point("x", x, problem))
    with computing(form):
        judge = _bracketed(form, given.x, tol)
        point = with_enough_digits(given, tol)
        if judge.form is form:
            optimal = is_optimal_elsewhere(judge, point, tol)
        else:  # the solve left out huge limits, and its judge knows nothing of them
            relaxed = Point(judge.form, given.x)
            optimal = meets_limits(relaxed, form) and is_optimal_elsewhere(judge, with_enough_digits(relaxed, tol), tol)
        misses = (given.x - form.clip(given.x), given.row_excess)
        violation = max(float(np.abs(miss).max(initial=0.0)) for miss in misses)
        lower, upper = sorted(sense(problem) * limit for limit in (judge.lower_bound, judge.upper_bound))
        return Verdict(optimal, sense(problem) * (point.objective - form.shift_cost(given.x)), violation, lower, upper)


def _bracketed(form: Form, x: Vector, tol: float) -> Judge:
    """A judge that has decided the problem, by x alone if that will do."""
    judge = Judge(form, tol, x)
    judge.require_convex()
    if judge.offer(x) and not has_doubts(judge):
        return judge
    run = Run(form, Judge(form, max(_SHARPER * tol, min(tol, 1e-10)), x), x0=form.clip(x))
    run.judge.require_convex()
    auto.solve(run)
    return run.judge

"""The estimate of Chan, *Objective value estimation for simple bound constrained QP* (2008).

Above lies the unconstrained minimiser, clipped to the box. Below lies the minimum with one violated bound held as an
equality. That minimum is a bound only if it is found exactly, so the judge is given its dual instead: the same
number after an exact solve, and still a true bound after a truncated one.
"""

import numpy as np

from sparsels.errors import InvalidProblem
from sparsels.estimate.subspace import Subspace
from sparsels.form.point import Point
from sparsels.judge.dual_bound import Dual
from sparsels.linalg.arrays import Mask
from sparsels.methods.run import Run
from sparsels.problems import Inequalities, LeastSquares, Problem

_RTOL = 1e-10
_PRODUCTS_BESIDES_SOLVES = 12


def require_suitable(problem: Problem) -> None:
    """Refuse what has no unconstrained minimiser by one linear solve, or more constraints than a box."""
    if (
        isinstance(problem, Inequalities)
        or not (isinstance(problem, LeastSquares) or problem.H is not None)
        or any(side is not None and side.size for side in (problem.b_ub, problem.b_eq))
        or problem.constraints
    ):
        raise InvalidProblem('method="chan" takes least squares or a QP with bounds alone; use method="dual"')


def estimate(run: Run, max_products: int) -> None:
    """Make the two solves, with half of the products each."""
    form, judge, subspace = run.form, run.judge, Subspace(run)
    movable = form.lb < form.ub
    unconstrained = _minimum(subspace, judge.best, movable, (max_products - form.counter.products) // 2)
    x = unconstrained.anchor.x
    clipped = Point(form, form.clip(x))
    if np.isfinite(clipped.objective):
        judge.prefer(clipped)  # not offered, which would add a bound that is not the paper's
    judge.offer_dual(unconstrained)
    run.note(judge.best.x)

    violated = x > form.ub if (x > form.ub).any() else x < form.lb
    if violated.any():
        movable = movable & (np.arange(form.size) != np.argmax(violated))
        judge.offer_dual(_minimum(subspace, clipped, movable, max_products - form.counter.products))


def _minimum(subspace: Subspace, start: Point, movable: Mask, products: int) -> Dual:
    """The dual at the minimum over the `movable` variables, as nearly as `products` find it."""
    form = start.form
    steps = max(1, (products - _PRODUCTS_BESIDES_SOLVES) // (1 if form.A is None else 2))
    # Toward an infinite bound, only a gradient of rounding size passes for zero.
    rtol = _RTOL if np.isfinite(form.ub - form.lb).all() else 0.0
    return subspace.dual(start, movable, np.zeros(form.size), rtol=rtol, steps=steps, rows=np.zeros(0))

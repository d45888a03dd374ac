"""The estimate of Chan, *Objective value estimation for simple bound constrained QP* (2008).

Above lies the unconstrained minimiser, clipped to the box. Below lies the minimum with one violated bound held as an
equality. That minimum is a bound only if it is found exactly, so the judge is given its dual instead: the same
number after an exact solve, and still a true bound after a truncated one.
"""

from contextlib import suppress

import numpy as np

from sparsels.errors import Breakdown, InvalidProblem
from sparsels.form.form import Form
from sparsels.form.point import Point
from sparsels.judge.dual_bound import Dual
from sparsels.linalg.arrays import Mask, Vector
from sparsels.linalg.krylov import conjugate_gradients
from sparsels.linalg.structure import entry_count, has_entries
from sparsels.linalg.systems.base import System
from sparsels.methods.common.descent import inverse_curvature
from sparsels.methods.common.product_limit import ProductLimit
from sparsels.methods.run import Halt, Run
from sparsels.problems import Inequalities, LeastSquares, Problem

_RTOL = 1e-10  # of the two solves: the paper's figures have four digits
_PRODUCTS_BESIDES_SOLVES = 12  # for the points and their bounds
# A factor is used if, by the cost model, it takes less than this or less than the default budget of products.
_CHEAP_SECONDS, _CHEAP_SECONDS_PER_ENTRY = 0.1, 1e-7


def require_suitable(problem: Problem) -> None:
    """Refuse what has no unconstrained minimiser by one linear solve, or more constraints than a box."""
    if (
        isinstance(problem, Inequalities)
        or not (isinstance(problem, LeastSquares) or problem.H is not None)
        or any(side is not None and side.size for side in (problem.b_ub, problem.b_eq))
        or problem.constraints
    ):
        raise InvalidProblem('method="chan" takes least squares or a QP with bounds alone; use method="dual"')


def estimate(run: Run, counter: ProductLimit) -> None:
    """Make the two solves, with half of the products each. `counter` is the form's."""
    form, judge = run.form, run.judge
    movable = form.lb < form.ub
    unconstrained = _minimum(run, judge.best, movable, counter, 0.5)
    x = unconstrained.anchor.x
    clipped = Point(form, form.clip(x))
    if np.isfinite(clipped.objective):
        judge.prefer(clipped)  # not offered, which would add a bound that is not the paper's
    judge.offer_dual(unconstrained)
    run.note(judge.best.x)

    violated = x > form.ub if (x > form.ub).any() else x < form.lb
    if violated.any():
        movable = movable & (np.arange(form.size) != np.argmax(violated))
        judge.offer_dual(_minimum(run, clipped, movable, counter, 1.0))


def _minimum(run: Run, start: Point, movable: Mask, counter: ProductLimit, share: float) -> Dual:
    """The dual at the minimum over the `movable` variables, as nearly as a `share` of the products left finds it."""
    form, per_step = run.form, 1 if run.form.A is None else 2
    steps = max(1, (int(share * (counter.limit - counter.products)) - _PRODUCTS_BESIDES_SOLVES) // per_step)
    # Toward an infinite bound, only a gradient of rounding size passes for zero.
    rtol = _RTOL if form.is_boxed_in else 0.0
    if (system := _cheap_factor(run)) is not None:
        with suppress(Breakdown):
            system.update(np.where(movable, form.ridge, np.inf), np.ones(form.b.size))
            # Solving for the new residual, not for its change, leaves less rounding in its gradient.
            slope = form.ridge * start.x + sum(term for term in (start.Hx, form.c) if term is not None)
            sides = np.where(movable, -slope, 0.0), -start.residual
            try:
                with counter.narrowed(steps * per_step):
                    dx, residual = system.solve(*sides, rtol)
            except Halt:  # refining against a singular matrix could go on and on; the factor's own answer must do
                dx, residual = system.solve(*sides, 1.0)
            return Dual(Point(form, start.x + dx), residual, np.zeros(0))
    scale = np.where(movable, inverse_curvature(form), 0.0)
    dx, _ = conjugate_gradients(
        lambda p: _hessian(form, p), -start.gradient, scale, rtol, run.check_time, shift=form.ridge, limit=steps
    )
    anchor = Point(form, start.x + dx)
    return Dual(anchor, anchor.residual, np.zeros(0))


def _cheap_factor(run: Run) -> System | None:
    form = run.form
    if not has_entries(form.H, form.A):
        return None
    system = run.system(max(_CHEAP_SECONDS, _CHEAP_SECONDS_PER_ENTRY * entry_count(form.H, form.A)))
    return system if system.direct else None


def _hessian(form: Form, direction: Vector) -> Vector:
    product = np.zeros(direction.size) if form.A is None else form.A.tdot(form.A.dot(direction))
    return product if form.H is None else product + form.H.dot(direction)

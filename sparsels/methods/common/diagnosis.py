"""When no optimum is found, look for the reason: rows in conflict, or a ray.

Both are solutions of problems that always have one: the least violation of the rows, and the projection of -c on the
directions that stay feasible and flat.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp

from sparsels.form.form import Form
from sparsels.form.point import Point
from sparsels.linalg.arrays import Vector
from sparsels.linalg.matrix import Counter, SparseMatrix, stack
from sparsels.methods.common.violation import Violation
from sparsels.methods.run import Run

Solver: TypeAlias = Callable[[Run], None]

_TOL = 1e-10  # a certificate must cancel to rounding, so its problem is solved as finely as any


def diagnose(run: Run, solver: Solver) -> None:
    """Offer the judge a Farkas vector, or a feasible point and a ray, if `solver` can find them."""
    judge, form = run.judge, run.form
    if not judge.feasible:
        seek_conflict(run, solver, 1.0 / form.row_scales.rows)
    if judge.feasible and not judge.decided and form.c is not None and not form.ridge and judge.lower_bound == -np.inf:
        _seek_ray(run, solver)


def move_to_least_violation(run: Run, solver: Solver) -> None:
    """Make the best point of an infeasible problem the one with the least sum of squared violations."""
    run.judge.prefer(Point(run.form, seek_conflict(run, solver, np.ones(run.form.row_lb.size))))


def nearest_point(form: Form) -> Form:
    """Minimise the length of x, in the form's units, within the form's limits."""
    H = SparseMatrix(sp.diags_array(form.units**-2.0, format="csr"), Counter())
    return Form(lb=form.lb, ub=form.ub, counter=form.counter, H=H, C=form.C, row_lb=form.row_lb, row_ub=form.row_ub)


def seek_conflict(run: Run, solver: Solver, weights: Vector) -> Vector:
    """Minimise the rows' weighted violation, and offer that point and its residual. Returns the point."""
    violation = Violation(run.form, weights)
    child = run.child(violation.form(), _TOL)
    solver(child)
    best = child.judge.best
    # The residual behind the best bound is orthogonal to the free columns more exactly than the best point's.
    for residual in (child.judge.residual, best.residual):
        run.judge.offer_farkas(violation.multipliers(residual))
    run.judge.offer(best.x)
    return best.x


def _seek_ray(run: Run, solver: Solver) -> None:
    form = run.form
    fit_lb = np.where(np.arange(form.b.size) < form.hinged, -np.inf, 0.0)
    flat = np.zeros(0 if form.H is None else form.size)
    blocks = [matrix for matrix in (form.A, form.H, form.C) if matrix is not None]
    cone = replace(
        nearest_point(form),
        lb=_recede(form.lb),
        ub=_recede(form.ub),
        c=form.c,
        C=stack(blocks) if blocks else None,
        row_lb=np.concatenate([fit_lb, flat, _recede(form.row_lb)]),
        row_ub=np.concatenate([np.zeros(form.b.size), flat, _recede(form.row_ub)]),
    )
    child = run.child(cone, _TOL)
    child.judge.require_convex()
    solver(child)
    run.judge.offer_ray(child.judge.best.x)


def _recede(limits: Vector) -> Vector:
    return np.where(np.isfinite(limits), 0.0, limits)

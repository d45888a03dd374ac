"""What runs last: higher precision, for a problem that is still undecided or whose verdict is in doubt."""

import math
import time
from dataclasses import replace

import numpy as np

from sparsels.form.extended import can_extend
from sparsels.form.form import Form
from sparsels.judge.doubts import could_hide_a_conflict, has_doubts
from sparsels.judge.judge import Judge
from sparsels.linalg import rates
from sparsels.linalg.arrays import Vector
from sparsels.linalg.systems.choose import suits_qr
from sparsels.methods.common.diagnosis import nearest_point, seek_conflict
from sparsels.methods.last_step import long_arithmetic, refinement
from sparsels.methods.run import Run
from sparsels.plan import costs
from sparsels.plan.rewrites.base import solve_rewritten
from sparsels.plan.rewrites.recentred import Recentred
from sparsels.plan.routes import factor
from sparsels.plan.routes.base import Route
from sparsels.plan.schedule import follow
from sparsels.plan.structure import Structure
from sparsels.result import Status

_LONGEST_RESCUE = 5.0  # seconds of long arithmetic that an undecided problem is worth
_LONGEST_SECOND_OPINION = 0.15  # and that a decided one is: some 35 variables
_DRIFT = 10.0  # times the size that the data call for
_CENTRE_TOL = 1e-6  # any nearby point will do
_QR_WORK = 2e10  # rows times columns squared: a second or so


def _long_price(structure: Structure, tol: float, ceiling: float) -> float:
    price = costs.LONG_OPERATION * long_arithmetic.operations(structure.form)
    return price if price <= _LONGEST_RESCUE and can_extend(structure.form) else math.inf


def _refinement_price(structure: Structure, tol: float, ceiling: float) -> float:
    if not (structure.matrices and can_extend(structure.form)):
        return math.inf
    least = costs.EXTENDED_PRODUCTS * structure.product_seconds + rates.ANALYSED_ENTRY * structure.entries
    return least if least > ceiling else least + structure.factor_seconds(ceiling)


def _refine(run: Run) -> None:
    form = run.form
    is_orthogonal = run.linear_solver == "auto" and form.C is None and suits_qr(form.H, form.B, _QR_WORK)
    refinement.minimize(replace(run, linear_solver="qr") if is_orthogonal else run)


def _recentred_price(structure: Structure, tol: float, ceiling: float) -> float:
    return _refinement_price(structure, tol, ceiling) + factor.interior_price(structure, tol, ceiling)


def _solve_recentred(run: Run) -> None:
    solve_rewritten(run, Recentred(run.form, _centre(run)), lambda inner: follow(inner, factor.ROUTES))
    if not run.judge.decided:
        _refine(run)


def _centre(run: Run) -> Vector:
    """The best point; or, if that has drifted far beyond the data, the feasible point that is nearest to zero."""
    form, judge = run.form, run.judge
    if form.C is None or np.abs(judge.best.x / form.units).max() <= _DRIFT * judge.feasibility.forced_size:
        return judge.best.x
    nearest = run.child(nearest_point(form), _CENTRE_TOL)
    nearest.judge.require_convex()
    follow(nearest, factor.ROUTES)
    return nearest.judge.best.x


def _refine_if_nearly_there(run: Run) -> None:
    if run.judge.nearly is not None:
        _refine(run)


LONG_ARITHMETIC = Route("long-arithmetic", _long_price, long_arithmetic.minimize, budgeted=False)
_REFINEMENT = Route("refinement", _refinement_price, _refine, budgeted=False)
# These compete with the other routes, once one of those has stalled.
FALLBACKS = (
    LONG_ARITHMETIC._replace(fallback=True),
    _REFINEMENT._replace(minimize=_refine_if_nearly_there, fallback=True),
)
ROUTES = (
    LONG_ARITHMETIC,
    _REFINEMENT,
    Route("recentre", _recentred_price, _solve_recentred, rewrite="a step from the best point", budgeted=False),
)


def affords_second_opinion(form: Form) -> bool:
    """Whether long arithmetic is cheap enough for a problem that is already decided."""
    return costs.LONG_OPERATION * long_arithmetic.operations(form) <= _LONGEST_SECOND_OPINION and can_extend(form)


def second_opinion(run: Run) -> None:
    """Decide a small problem afresh in long arithmetic, if its verdict rests on an excuse that could matter."""
    form, first = run.form, run.judge
    if not affords_second_opinion(form):
        if first.status is Status.unbounded and could_hide_a_conflict(first):
            seek_conflict(run, lambda child: follow(child, factor.ROUTES), 1.0 / form.row_scales.rows)
        return
    if run.method != LONG_ARITHMETIC.name and first.decided and has_doubts(first):
        run.steps.append((LONG_ARITHMETIC.name, time.perf_counter()))
        second = Judge(form, first.tol)
        second.adopt_curvature(first)
        long_arithmetic.minimize(replace(run, judge=second))
        if second.decided:
            first.defer_to(second)

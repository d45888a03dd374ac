"""A dual working-set method on one sparse factor, for problems where few limits bear any force.

A plate touches its obstacle at points and along curves, and an elastic body only at its surface. So the Hessian K is
factored once, without the limits. Each round adds the peaks of the violation to a working set N, solves the small dual
problem, whose Hessian is ``N K^-1 N'``, and applies the forces that it gives. Each round starts from the true gradient,
so it also refines the earlier ones against A itself, and its point solves a relaxation, which gives a lower bound.
"""

import contextlib
import math
from dataclasses import replace

import numpy as np

from sparsels.errors import Breakdown
from sparsels.form.extended import Correction, ExtendedPoint
from sparsels.form.form import Form
from sparsels.form.point import Point, curvature_along
from sparsels.judge.dual_bound import Dual, admissible_rows
from sparsels.linalg.arrays import EPS
from sparsels.linalg.fused import dot
from sparsels.linalg.systems.base import System
from sparsels.methods.range_space.mesh_limits import MeshLimits
from sparsels.methods.run import Run, system_for

_SINGULAR = 100 * EPS  # a least eigenvalue, relative to the diagonal, that is little more than the factor's own shift
_PROXIMAL = 1e-12  # of the diagonal: it keeps rounding from moving a floating body, and is far below a plate's 1e-9
# In factorisations: what may be spent before a forecast is believed, what may be to come, and the most in all.
# The interior method costs 15 to 35 on a mesh.
_TRIAL, _BUDGET, _MOST = 2.0, 10.0, 30.0
_ORDER = 3.0  # the gap falls as this power of the members; 2.5 to 4 on plates, membranes and biharmonic weights
_MOST_ROUNDS, _MOST_REFINEMENTS = 100, 8
_OFFER_EVERY = 3  # rounds, for the sake of the bracket; an offer costs a fifth of a round


def without_rows(form: Form) -> Form:
    """The form whose Hessian is factored."""
    return form if form.C is None else replace(form, C=None, row_lb=np.zeros(0), row_ub=np.zeros(0))


def minimize(run: Run) -> None:
    """Solve `run.form`, which has entries and no hinge, or return once too many limits prove to bear force."""
    system = system_for(without_rows(run.form), "auto", run.check_time, math.inf)
    if system.parts is not None:
        run.linear_solver_used = system.name
        with contextlib.suppress(Breakdown):
            _factor(run.form, system)
            _add_limits(run, system)


def _factor(form: Form, system: System) -> None:
    """Factor K, with a proximal term if it is singular. Fixed variables are left out."""
    D, E = np.where(form.lb == form.ub, np.inf, form.ridge), np.ones(form.b.size)
    system.update(D, E)
    load = np.sqrt(form.curvature) * np.random.default_rng(0).standard_normal(form.size)
    response = system.step(load, 1.0)
    if dot(response, load) < _SINGULAR * dot(response, form.curvature * response):
        system.update(D + _PROXIMAL * form.curvature, E)


def _add_limits(run: Run, system: System) -> None:
    form, judge = run.form, run.judge
    working = MeshLimits(form, system)
    x, y = judge.best.x, judge.best.misfit
    if run.x0 is not None:
        working.admit_pressed(judge.best, judge.rows if run.rows0 is None else run.rows0, _BUDGET * system.seconds)
    refinements, least = 0, math.inf
    for count in run.iterations(_MOST_ROUNDS):
        # The terms of Hx dwarf the forces, so a proof without curvature can need the gradient's every digit.
        is_precise = form.A is None and (refinements > 0 or least <= 1.0)
        start = ExtendedPoint(form, x) if is_precise else Point(form, x)
        slope = start.gradient if is_precise else start.gradient_with(0.0 * y)
        step, y = system.solve(-(slope + working.forces()), -y, 1.0)
        newcomers = working.newcomers(x + step)
        if not newcomers.size:
            # Only the change of the forces is applied: a new gradient would bring new rounding, and move the contacts.
            dx, dy = system.solve(-working.forces(working.balance(x + step)), 0.0 * y, 1.0)
            step, y, refinements = step + dx, y + dy, refinements + 1
        x, rows = x + step, working.row_multipliers
        point = type(start)(form, working.snapped(x))
        # x is stationary but for forces that do next to no work, so snapping costs only its curvature.
        excess = 0.5 * curvature_along(form, point.x - x) / (judge.tol * abs(point.objective) + point.noise or 1.0)
        if not newcomers.size or excess <= 1.0 or run.watched or count % _OFFER_EVERY == 2:
            if is_precise:
                judge.offer_dual(Dual(start, y, admissible_rows(form, rows), Correction(step, 0.0 * y, 0.0 * rows)))
            elif newcomers.size and (form.H is not None or form.ridge):
                judge.offer_dual(Dual(Point(form, x), y, admissible_rows(form, rows)))
            if judge.offer_point(point, residual=None if form.A is None else y, rows=rows):
                return
        run.note(point.x, point.objective)
        least = min(least, abs(excess))
        if refinements > _MOST_REFINEMENTS or _is_too_dear(working, newcomers.size, least, system.seconds):
            judge.offer_point(point, rows=rows)
            return
        if newcomers.size:
            working.admit(newcomers)
            working.balance(x)
        if working.farkas is not None:
            judge.offer_farkas(working.farkas)
            return


def _is_too_dear(working: MeshLimits, newcomers: int, excess: float, factor_seconds: float) -> bool:
    """Whether closing a gap of `excess` times the allowed one would take more members than are worth having."""
    size = working.size + newcomers
    to_come = max(newcomers, min(working.violated, size * excess ** (1 / _ORDER) - working.size))
    spent, forecast = (working.seconds_with(int(count)) / factor_seconds for count in (newcomers, to_come))
    return spent > _MOST or (spent > _TRIAL and forecast - working.seconds_with(0) / factor_seconds > _BUDGET)

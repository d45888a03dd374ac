"""The plan's way in: from a run and the caller's wishes to a decided judge."""

import time
from dataclasses import replace
from functools import partial

from sparsels.form.form import Form
from sparsels.judge.stationarity import touch_bounds
from sparsels.linalg.systems.choose import ITERATIVE
from sparsels.methods import registry
from sparsels.methods.common.diagnosis import move_to_least_violation
from sparsels.methods.options import Ubi
from sparsels.methods.run import Run
from sparsels.plan.rewrites.huge_limits import solve_without_huge_limits
from sparsels.plan.routes import catalog, compiled, factor, gradient, mesh, rescue, small
from sparsels.plan.routes.base import Route
from sparsels.plan.schedule import follow, take
from sparsels.plan.structure import Structure
from sparsels.result import Status


def solve(run: Run, method: str = "auto") -> None:
    """A whole solve, by the plan or by the method that the caller named."""
    if not solve_without_huge_limits(run, partial(_solve, method=method)):
        _solve(run, method)


def minimize(run: Run, tol: float | None = None) -> None:
    """Follow the routes that suit the form until the judge has decided. They are priced for `tol`, or else its own."""
    if _is_fixed(run.form):
        if not run.judge.offer(run.judge.best.x):
            run.judge.offer_farkas(run.judge.best.row_excess)
    elif run.linear_solver == "auto" and small.is_obvious(structure := Structure(run.form)):
        take(run, first := small.likeliest(structure))
        if not run.judge.decided:
            follow(run, [route for route in catalog.ROUTES if route is not first], tol)
    elif run.linear_solver == "auto":
        follow(run, catalog.ROUTES, tol)
    else:
        for route in _routes_for(run.linear_solver, run.form):
            if not run.judge.decided:
                take(run, route)
    if not run.judge.decided:
        follow(run, rescue.ROUTES, tol)


def certify(run: Run) -> None:
    """Look for a bound or a certificate that decides the run's best point, without moving that point."""
    wish = run.linear_solver if run.linear_solver in ITERATIVE else "auto"
    run.steps.append(("certify", time.perf_counter()))
    other = replace(run.child(run.form, run.judge.tol, run.judge.best.x), linear_solver=wish)
    other.judge.adopt_curvature(run.judge)
    try:
        minimize(other)
        rescue.second_opinion(other)
    finally:
        run.judge.take_proof(other.judge)


def _solve(run: Run, method: str) -> None:
    if run.x0 is not None and not run.is_resolve and run.judge.offer(run.x0, rows=run.rows0):
        run.steps.append(("warm-start", time.perf_counter()))
    if not run.is_resolve and run.judge.decided:
        return rescue.second_opinion(run)
    if method == "auto" or _is_fixed(run.form):
        before = run.iteration
        minimize(run)
        compiled.note_solve(run, run.iteration - before)
    else:
        run.steps.append((method, time.perf_counter()))
        run.method = method
        registry.load(method).minimize(run)
        if not run.judge.decided and not run.out_of_iterations:
            certify(run)
        if isinstance(run.options, Ubi) and run.options.epsilon is not None:  # that very point was asked for
            return
        if not run.judge.decided and not run.out_of_iterations:
            follow(run, rescue.ROUTES)
    rescue.second_opinion(run)
    if run.judge.status is Status.optimal:
        touch_bounds(run.judge)
    elif run.judge.status is Status.infeasible:
        move_to_least_violation(run, minimize)


def _is_fixed(form: Form) -> bool:
    """Whether no variable is free to move."""
    return not ((form.size and form.lb[0] < form.ub[0]) or (form.lb < form.ub).any())


def _routes_for(linear_solver: str, form: Form) -> list[Route]:
    """Those that make the most of the linear solver that the caller chose, in order."""
    if form.C is not None:
        return [gradient.LAGRANGIAN if linear_solver in ITERATIVE else factor.INTERIOR]
    if linear_solver in ("cg", "lsqr") or (form.H is None and form.A is None):
        return [factor.NEWTON]
    return [mesh.MULTILEVEL if linear_solver == "amg" else factor.INTERIOR, factor.NEWTON]

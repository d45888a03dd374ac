"""Least squares with a matrix on a cluster, where vectors of length m are dear to move.

An offer fetches the residual, so the judge's verdict is foreseen from vectors of length n, and it is asked once.
Toward an infinite bound it needs slopes of the right sign, and its own repair would move more such vectors. So the
last steps minimise ``f(x) - tilt'x``, whose solution has the slopes `tilt` where f's has none.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from sparsels.form.form import Form
from sparsels.judge.dual_bound import lost_level, pressed_limits
from sparsels.judge.judge import Judge
from sparsels.linalg.arrays import Vector
from sparsels.linalg.fused import dot, norm
from sparsels.methods.common.descent import gradient_noise, inverse_curvature
from sparsels.methods.gradient.conjugate import ConjugateSteps
from sparsels.methods.options import Gradient
from sparsels.methods.remote_fit import RemotePoint, is_remote, normal_equations, remote_fit
from sparsels.methods.run import Run

_FORESEEN, _TILTED = 0.8, 0.4  # shares of the allowed gap: what leaves room for rounding, and half that for the tilt
_DRIFT = 0.1  # of x; a tilt that moves it further has met a direction without curvature
_FINEST = 1e-14  # a `tol` near rounding level
_ROUGH_STEPS = 8  # before an estimate's first offer; the steps then double from one to the next
_MOST_STEPS = 20_000  # as for `gradient`
_PATIENCE = 100  # steps, and as many again as were made, in which the gradient must halve


class _Candidate(NamedTuple):
    point: RemotePoint
    rows: Vector


class _Foreseen(Exception):
    """The judge should accept the latest point."""


def suits(form: Form) -> bool:
    """A sum of squares with rows on a cluster."""
    return form.is_sum_of_squares and is_remote(form.A)


def minimize(run: Run, method: Callable[[Run], None] | None = None) -> None:
    """By conjugate steps in the box; or by `method` on the normal equations, if no row is hinged."""
    form, judge = run.form, run.judge
    assert form.A is not None
    fit = remote_fit(form.A, form.b, form.hinged)
    descend = _Steps(run) if method is None else partial(_on_normal_equations, run, method)
    start = _Candidate(RemotePoint(form, judge.best.x, fit), judge.rows if run.rows0 is None else run.rows0)
    found = descend(start, None)
    if not _is_foreseen(judge, found) and not judge.decided and (tilt := _tilt(judge, found.point)).any():
        tilted = descend(found, tilt)
        found = tilted if _is_foreseen(judge, tilted) else found
    if _is_foreseen(judge, found) and judge.offer_point(found.point, rows=found.rows):
        return
    if not judge.decided:
        found = descend(found, None, to_rounding=True)
    judge.offer_point(found.point, rows=found.rows)


class _Steps:
    """Descends until the verdict is foreseen, a tilt is due or has failed, or the steps stall."""

    def __init__(self, run: Run) -> None:
        self._run, self._scale = run, inverse_curvature(run.form)
        self._next_offer = run.iteration + _ROUGH_STEPS if run.rough else math.inf

    def __call__(self, start: _Candidate, tilt: Vector | None, to_rounding: bool = False) -> _Candidate:
        run, form, point = self._run, self._run.form, start.point
        if not to_rounding and _is_foreseen(run.judge, start):
            return start
        lean, kind = 0.0 if tilt is None else tilt, {"conjugate": run.options != Gradient(accelerated=False)}
        steps = ConjugateSteps(
            point.x, point.gradient - lean, self._scale, form.lb, form.ub, hinged=form.hinged > 0, **kind
        )
        lowest, least, halved_at, lengths = point, math.inf, 0, np.sqrt(form.curvature)
        for count in run.iterations(_MOST_STEPS):
            point = RemotePoint(form, steps.trial(), point.fit)
            steps.absorb(point.x, point.gradient - lean)
            if point.objective < lowest.objective - point.noise:
                lowest, halved_at = point, count
            elif point.objective <= lowest.objective + point.noise and steps.slope < least:
                lowest = point
            if steps.slope < 0.5 * least:
                least, halved_at = steps.slope, count
            if run.iteration >= self._next_offer:  # an estimate watches the bracket
                self._next_offer *= 2
                run.judge.offer_point(lowest)
            run.note(point.x, point.objective)
            if not steps.slope > gradient_noise(point) or run.judge.decided:
                return start._replace(point=point)
            if not to_rounding and _is_foreseen(run.judge, found := start._replace(point=point)):
                return found
            if tilt is None and not to_rounding and steps.slope < norm(_tilt(run.judge, point) * np.sqrt(self._scale)):
                return found
            if tilt is not None and norm((point.x - start.point.x) * lengths) > _DRIFT * norm(start.point.x * lengths):
                break
            if count > 2 * halved_at + _PATIENCE:
                break
        return start._replace(point=lowest)


def _on_normal_equations(
    run: Run, method: Callable[[Run], None], start: _Candidate, tilt: Vector | None, to_rounding: bool = False
) -> _Candidate:
    """Run `method` until it ends or the verdict is foreseen."""
    form, found = run.form, start
    equations = normal_equations(start.point, 0.0 if tilt is None else tilt)
    judge = Judge(equations, _FINEST if to_rounding else max(run.judge.tol, _FINEST))
    is_warm = run.x0 is not None or run.iteration > 0

    def candidate(step: Vector, rows: Vector) -> _Candidate:
        x = np.where(step <= equations.lb, form.lb, np.where(step >= equations.ub, form.ub, start.point.x + step))
        return _Candidate(RemotePoint(form, form.clip(x), start.point.fit), rows)

    def note(_: Run, step: Vector) -> None:
        nonlocal found
        found = candidate(step, start.rows if judge.last_dual is None else judge.last_dual.rows)
        if run.rough:  # an estimate watches the bracket
            run.judge.offer_point(found.point, rows=found.rows)
        run.note(found.point.x, found.point.objective)
        if not is_refused and _is_foreseen(run.judge, found):
            raise _Foreseen

    is_refused = _is_foreseen(run.judge, start) and to_rounding
    x0, rows0 = (judge.best.x, start.rows) if is_warm else (None, None)
    with suppress(_Foreseen), run.continued(equations, judge, x0, rows0, note) as inner:
        if is_warm:
            judge.offer(judge.best.x, rows=start.rows)
        method(inner)
        if judge.farkas is not None:
            run.judge.offer_farkas(judge.farkas)
        if judge.decided:
            found = candidate(judge.best.x, judge.rows)
    return found


def _allowed_gap(judge: Judge, point: RemotePoint) -> float:
    """`tol` of the objective, or of as much of it as x has changed."""
    return float(judge.tol * min(point.value, abs(judge.origin.value - point.value)))


def _is_foreseen(judge: Judge, candidate: _Candidate) -> bool:
    """Whether the gap of `judge.dual_bound` would be closed, leaving out its allowances for rounding."""
    form, (point, rows) = judge.form, candidate
    w, gap = point.gradient, 0.0
    if form.C is not None:
        if not judge.feasibility.miss(point).is_rounding:
            return False
        w = w + form.C.tdot(rows)
        gap = dot(np.abs(rows), np.abs(point.below(pressed_limits(form, rows))))
    slope = np.abs(w)
    distance = np.where(w > 0, point.x - form.lb, form.ub - point.x)
    if form.ridge:
        distance = np.minimum(distance, slope / form.ridge)
    is_lost = slope <= lost_level(form) * point.residual_norm * np.sqrt(form.curvature)
    return gap + dot(slope, np.where(is_lost, 0.0, distance)) <= _FORESEEN * _allowed_gap(judge, point)


def _tilt(judge: Judge, point: RemotePoint) -> Vector:
    """Slopes toward each variable's only bound, which take up a share of the allowed gap. A ridge needs none."""
    form = judge.form
    toward = (np.isinf(form.ub).astype(np.float64) - np.isinf(form.lb)) * np.sqrt(form.curvature)
    cost = dot(toward, point.x - np.where(toward > 0, form.lb, np.where(toward < 0, form.ub, 0.0)))
    return toward * (_TILTED * _allowed_gap(judge, point) / cost if cost > 0 and not form.ridge else 0.0)

"""Projected Newton: guess the variables at a bound and the rows in play, solve for the rest, search, and repeat.

After a step that the bounds cut short no variable is let go, as in the classical active-set methods, which keeps an
ill-conditioned problem from zigzagging.
"""

import math
from typing import NamedTuple

import numpy as np

from sparsels.arrays import EPS, Vector
from sparsels.errors import Breakdown
from sparsels.linalg.fused import Value, dot, fused, pick
from sparsels.linalg.systems.base import System
from sparsels.methods.descent import inverse_curvature, offer_ray, refusal, starting_point
from sparsels.methods.run import Run
from sparsels.methods.search import Move, projected_search
from sparsels.optimality.point import Point

__all__ = ["minimize", "refusal"]

_NEAR = 0.1  # a variable counts as at its bound if this share of its own Newton step takes it there
_MOST_IDLE = 4


class _Face(NamedTuple):
    """The guess at the solution's pattern."""

    D: Vector  # infinite where a variable is held
    E: Vector  # infinite where a hinged row is met
    slide: Vector  # the step of held variables that have yet to reach their bound
    slope: float  # the scaled length of the free variables' gradient


def minimize(run: Run) -> None:
    """Solve `run.form` through `run.system()`."""
    point = starting_point(run)
    if point is None:
        return
    form, judge, system = run.form, run.judge, run.system()
    scale = inverse_curvature(form)
    release, idle, rtol = True, 0, 0.1
    for _ in run.iterations(200 + 4 * min(form.size + form.hinged, 2500)):
        face = _guess_face(point, scale, release)
        try:
            direction, residual = _newton_step(point, face, system, 0.0 if system.direct else rtol)
        except Breakdown:
            return
        move = projected_search(point, direction)
        if not move.length < 2 and offer_ray(run, direction):
            return
        if move.fall <= judge.tol * abs(point.objective) + point.noise and judge.offer(move.point.x, residual=residual):
            return
        if judge.offer(move.point.x):
            return
        idle = idle + 1 if move.fall <= EPS * point.noise * 1e4 or move.fall <= point.noise and not move.bent else 0
        if idle > _MOST_IDLE:
            return
        release = not move.bent or move.length >= 1 or move.length == 0
        rtol = _next_rtol(rtol, move)
        point = move.point
        run.note(point.x, point.objective)


def _guess_face(point: Point, scale: Vector, release: bool) -> _Face:
    form = point.form
    D, slide, square = _hold(point.x, point.gradient, scale, form.lb, form.ub, form.ridge, release)
    E = np.broadcast_to(1.0, form.b.size)
    if form.hinged:
        E = np.ones(form.b.size)
        E[: form.hinged][point.misfit[: form.hinged] < 0] = np.inf
    return _Face(D, E, slide, math.sqrt(square))


def _newton_step(point: Point, face: _Face, system: System, rtol: float) -> tuple[Vector, Vector | None]:
    """The step, and the residual that it predicts."""
    form = point.form
    if not face.slope:
        return face.slide, None
    system.update(face.D, face.E)
    top = -form.ridge * point.x
    for term in (point.Hx, form.c):
        if term is not None:
            top -= term
    dx, dy = system.solve(top, -point.residual, rtol)
    return dx + face.slide, None if form.A is None else dy


def _next_rtol(rtol: float, move: Move) -> float:
    return 0.1 if move.bent and move.length >= 1 else max(0.1 * rtol, 1e-6)


@fused("vector", "vector", "sum")
def _hold(x: Value, gradient: Value, scale: Value, lb: Value, ub: Value, ridge: Value, release: Value) -> Value:
    own_step = -gradient * scale
    room = pick(gradient > 0, x - lb, ub - x)
    pressed = room <= _NEAR * np.abs(own_step)
    held = pressed | (scale == 0) | ((release == 0) & ((x == lb) | (x == ub)))
    slide = pick(pressed & (room > 0), own_step, 0.0)
    return pick(held, np.inf, ridge), slide, pick(held, 0.0, -gradient * own_step)

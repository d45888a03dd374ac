"""Projected Newton: guess the variables at a bound and the rows in play, solve for the rest, search, and repeat.

After a step that the bounds cut short no variable is let go, as in the classical active-set methods, which keeps an
ill-conditioned problem from zigzagging.
"""

import math
from typing import NamedTuple

import numpy as np

from sparsels.errors import Breakdown
from sparsels.form.form import Form
from sparsels.form.point import Point, energy
from sparsels.linalg.arrays import EPS, Vector
from sparsels.linalg.fused import Value, dot, fused, pick
from sparsels.linalg.systems.base import System
from sparsels.methods.common.descent import endless_part, gradient_noise, inverse_curvature, refusal, starting_point
from sparsels.methods.common.line_search import Move, projected_search
from sparsels.methods.gradient.stepper import GradientStepper
from sparsels.methods.run import Run

__all__ = ["minimize", "refusal"]

# Chosen on the workloads and the hard inputs of the tests; judge a change by `python -m benchmarks --forced newton`.
_NEAR = 0.1  # a variable counts as at its bound if this share of its own Newton step takes it there
_FLAT = 1e-9  # a step may be a ray below this curvature, as a share of the diagonal's
_RAY_REFINEMENTS = 8  # Newton steps that take the curvature out of a ray
_SMALL = 1000  # variables; up to here a factorisation is as cheap as a few gradient steps
_GRADIENT_STEPS = 40  # between factorisations
_MOST_IDLE = 4  # steps without gain; two with each way of guessing the face
_ROUGH, _FINEST = 0.1, 1e-12  # the range of `rtol` for an iterative system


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
    form, system = run.form, run.system()
    scale, strategy = inverse_curvature(form), _Strategy(system)
    for _ in run.iterations(200 + 4 * min(form.size + form.hinged, 2500)):
        face = _guess_face(point, scale, strategy)
        try:
            step, residual = _newton_step(point, face, system, strategy.accuracy(point, face))
            if _is_nearly_a_ray(point, step) and _offer_ray(run, system, step):
                return
        except Breakdown:
            return
        move = projected_search(point, step + face.slide)
        if _offer(run, move, residual) or not strategy.goes_on(point, face, move):
            return
        point = move.point
        if count := strategy.gradient_steps(move):
            point, strategy.release = _gradient_steps(run, point, count), True
        run.note(point.x, point.objective)


class _Strategy:
    """Decides when to let variables go, how well to solve, and when to give up."""

    def __init__(self, system: System) -> None:
        self.release = True
        self.idle = 0  # attempts since anything improved
        self._system = system
        self._rtol, self._least_slope = _ROUGH, math.inf
        self._shortness = 0.4  # the recent share of short steps; it starts high so that a polish is left alone

    def accuracy(self, point: Point, face: _Face) -> float:
        """The `rtol` for the next solve: no more than the face deserves, nor than the gradient's own digits."""
        if self._system.direct or not face.slope:
            return 0.0
        noise = EPS * point.residual_norm + (0.0 if point.Hx is None else gradient_noise(point))
        digits = 8.0 * noise / face.slope
        return min(max(self._rtol, digits), _ROUGH)

    def gradient_steps(self, move: Move) -> int:
        """How many to take now. They move the edge of the face by a layer each, for far less than a solve costs."""
        system = self._system
        if move.fall <= move.point.noise:
            return 0
        if not system.direct:
            return 2 * system.gradient_like_steps if move.projected else 0
        # Short steps betray a problem so ill-conditioned that the gradient would only undo the face.
        helps = self.release and self._shortness < 0.25 and move.point.x.size > _SMALL
        return _GRADIENT_STEPS if helps else 0

    def goes_on(self, point: Point, face: _Face, move: Move) -> bool:
        """Take note of a step from `point`."""
        if move.fall > point.noise or (self.release and face.slope < 0.5 * self._least_slope):
            self.idle = 0
        elif self.release:
            self.idle += 1
        if self.release:
            self._least_slope = min(self._least_slope, face.slope)
        short = move.projected and 0 < move.length < 1
        self.release = not short
        self._shortness += 0.2 * (short - self._shortness)
        self._rtol = _ROUGH if move.projected and not self.idle else max(self._rtol * min(self._rtol, _ROUGH), _FINEST)
        return self.idle <= _MOST_IDLE


def _guess_face(point: Point, scale: Vector, strategy: _Strategy) -> _Face:
    form = point.form
    # When nothing improves, the proof may hang on a variable that only rounding presses against its bound.
    doubt = 4.0 * gradient_noise(point) if strategy.idle % 2 else -1.0
    D, slide, square = _hold(point.x, point.gradient, scale, form.lb, form.ub, form.ridge, strategy.release, doubt)
    return _Face(D, _row_compliance(form, point.misfit), slide, math.sqrt(square))


def _row_compliance(form: Form, misfit: Vector) -> Vector:
    E = np.ones(misfit.size)
    E[: form.hinged][misfit[: form.hinged] < 0] = np.inf
    return E


def _newton_step(point: Point, face: _Face, system: System, rtol: float) -> tuple[Vector, Vector | None]:
    """The step of the free variables, and the residual that it predicts."""
    form = point.form
    if not face.slope:
        return np.zeros(form.size), None
    system.update(face.D, face.E)
    if form.A is None:
        return system.step(-point.gradient, rtol), None
    top = -form.ridge * point.x
    for term in (point.Hx, form.c):
        if term is not None:
            top -= term
    return system.solve(top, -point.residual, rtol)


def _gradient_steps(run: Run, lowest: Point, count: int) -> Point:
    stepper = GradientStepper(lowest)
    for _ in range(count):
        run.check_time()
        lowest = min(lowest, stepper.step(), key=lambda point: point.objective)
    return lowest


def _is_nearly_a_ray(point: Point, step: Vector) -> bool:
    """Whether the step is so long that it must be flat, and hardly any of it heads for a bound."""
    form = point.form
    if form.c is None or form.ridge:
        return False
    size = energy(step, form.curvature)
    flat = 0 < -dot(point.gradient, step) < _FLAT * size
    return bool(flat and energy(endless_part(form, step), form.curvature) > 0.999 * size)


def _offer_ray(run: Run, system: System, ray: Vector) -> bool:
    """Offer a long step as a proof of unboundedness, taking out what curves by further Newton steps."""
    form = run.form
    for _ in range(_RAY_REFINEMENTS):
        if run.judge.offer_ray(ray := endless_part(form, ray)):
            return True
        image = np.zeros(0) if form.A is None else form.A.dot(ray)
        system.update(np.where(ray == 0, np.inf, 0.0), _row_compliance(form, image))
        ray = ray + system.solve(np.zeros(form.size) if form.H is None else -form.H.dot(ray), -image, _ROUGH)[0]
    return run.judge.offer_ray(ray)


def _offer(run: Run, move: Move, residual: Vector | None) -> bool:
    judge, point = run.judge, move.point
    if judge.offer_point(point):
        return True
    settled = not move.projected or move.fall <= judge.tol * abs(point.objective) + point.noise
    return settled and residual is not None and judge.offer_point(point, residual=residual)


@fused("vector", "vector", "sum")
def _hold(
    x: Value, gradient: Value, scale: Value, lb: Value, ub: Value, ridge: Value, release: Value, doubt: Value
) -> Value:
    own_step = -gradient * scale
    room = pick(gradient > 0, x - lb, ub - x)
    pressed = (room <= _NEAR * np.abs(own_step)) & (np.abs(gradient) * np.sqrt(scale) > doubt)
    held = pressed | (scale == 0) | ((release == 0) & ((x == lb) | (x == ub)))
    slide = pick(pressed & (room > 0), own_step, 0.0)
    return pick(held, np.inf, ridge), slide, pick(held, 0.0, -gradient * own_step)

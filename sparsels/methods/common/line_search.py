"""The search along a direction, projected on the bounds."""

import math
from typing import NamedTuple

import numpy as np

from sparsels.form.point import Point
from sparsels.linalg.arrays import EPS, Vector
from sparsels.linalg.fused import Value, dot, fused, pick
from sparsels.methods.common.descent import hessian_curvature

_SUFFICIENT = 0.01  # of the fall that the slope promises; Armijo's constant, as in Moré and Toraldo's projected search
_MOST_TRIALS = 30  # each at least halves the step, so the last is 1e-9 of the first


class Move(NamedTuple):
    """Where a search ended."""

    point: Point
    fall: float  # of the objective, from slope and curvature: it is accurate below the objective's own rounding
    length: float  # as a multiple of the direction; infinite if the objective falls without end
    projected: bool  # whether a bound interfered


def projected_search(point: Point, direction: Vector) -> Move:
    """Try ``clip(x + t direction)`` from t = 1 down; short of the first bound, find the best t exactly."""
    form = point.form
    nearness, blocked = _nearness(direction, point.x, form.lb, form.ub)
    reach = 1.0 / nearness if nearness else math.inf
    length = 1.0
    for _ in range(_MOST_TRIALS):
        x, slope = _trial(point.x, length, direction, point.gradient, form.lb, form.ub)
        shrink = 0.25
        if slope < 0:
            trial = Point(form, x)
            rise = _rise_above_tangent(point, trial)
            shrink = -0.5 * slope / rise if rise > 0 else math.inf
            if length <= reach and not 0.9 < shrink < 1.1:
                break
            if slope + rise <= _SUFFICIENT * slope:
                return Move(trial, -slope - rise, length, bool(blocked) or length > reach)
        length *= min(max(shrink, 0.1), 0.5)
        if length <= reach:
            break
    return _straight_search(point, _unblocked(direction, point.x, form.lb, form.ub), reach, bool(blocked))


def _rise_above_tangent(point: Point, trial: Point) -> float:
    form = point.form
    total = 0.0
    if form.A is not None:
        split = form.hinged
        total += _hinged_rise(point.misfit[:split], trial.misfit[:split])
        total += _half_square_distance(point.misfit[split:], trial.misfit[split:])
    if form.ridge:
        total += form.ridge * _half_square_distance(point.x, trial.x)
    if form.H is not None:
        curvature = _secant(point.x, trial.x, point.Hx, trial.Hx)
        total += 0.5 * (curvature if curvature >= 0 else hessian_curvature(form, trial.x - point.x))
    return total


def _straight_search(point: Point, direction: Vector, reach: float, blocked: bool) -> Move:
    form = point.form
    slope = dot(point.gradient, direction)
    if not slope < 0:
        return Move(point, 0.0, 0.0, blocked)
    change = np.zeros(0) if form.A is None else form.A.dot(direction)
    curvature = form.ridge * dot(direction, direction) + dot(change[form.hinged :], change[form.hinged :])
    if form.H is not None:
        curvature += hessian_curvature(form, direction)
    line = Line(slope, curvature, point.misfit[: form.hinged], change[: form.hinged])
    length = line.minimiser(reach)
    if length == math.inf:
        return Move(point, 0.0, length, blocked)
    # The margin puts the variable that stops the step exactly on its bound.
    stretch = length * (1 + 8 * EPS) if length == reach else length
    x, _ = _trial(point.x, stretch, direction, point.gradient, form.lb, form.ub)
    return Move(Point(form, x), line.fall(length), length, blocked or length == reach)


class Line(NamedTuple):
    """The objective along a line: a parabola, plus hinged rows with their misfit and its rate of change."""

    slope: float  # at zero, of everything
    curvature: float  # of the parabola
    misfit: Vector
    change: Vector

    def fall(self, length: float) -> float:
        hinged = _hinged_rise(self.misfit, self.misfit + length * self.change)
        return float(-length * (self.slope + 0.5 * length * self.curvature) - hinged)

    def minimiser(self, reach: float) -> float:
        """Newton's method on the derivative, which is piecewise linear and rising, inside a bracket."""
        if not self.misfit.size:
            return min(reach, -self.slope / self.curvature if self.curvature else math.inf)
        low, high, length = 0.0, math.inf, min(1.0, reach)
        for _ in range(100):
            gain, hinged_curvature = _hinged_derivatives(self.misfit, length, self.change)
            slope, curvature = self.slope + length * self.curvature + gain, self.curvature + hinged_curvature
            if abs(slope) <= -1e-10 * self.slope or (slope < 0 and length == reach):
                return length
            low, high = (length, high) if slope < 0 else (low, length)
            guess = length - slope / curvature if curvature else math.inf
            if not low < guess < high:
                guess = 0.5 * (low + high) if high < math.inf else 4.0 * length
            length = min(guess, reach)
        return low if high < math.inf else reach


@fused("max", "max")
def _nearness(direction: Value, x: Value, lb: Value, ub: Value) -> Value:
    """One over the step to the first bound ahead, and whether any variable is stopped from the start."""
    room = pick(direction > 0, ub - x, x - lb)
    return pick(room > 0, np.abs(direction) / room, 0.0), pick((room <= 0) & (direction != 0), 1.0, 0.0)


@fused("vector")
def _unblocked(direction: Value, x: Value, lb: Value, ub: Value) -> Value:
    return pick(pick(direction > 0, ub - x, x - lb) > 0, direction, 0.0)


@fused("vector", "sum")
def _trial(x: Value, length: Value, direction: Value, gradient: Value, lb: Value, ub: Value) -> Value:
    moved = np.minimum(np.maximum(x + length * direction, lb), ub)
    return moved, gradient * (moved - x)


@fused("sum")
def _half_square_distance(old: Value, new: Value) -> Value:
    return 0.5 * (new - old) * (new - old)


@fused("sum")
def _hinged_rise(old: Value, new: Value) -> Value:
    before, after = np.maximum(old, 0.0), np.maximum(new, 0.0)
    return 0.5 * (after - before) * (after - before) + before * (after - new)


@fused("sum", "sum")
def _hinged_derivatives(misfit: Value, length: Value, change: Value) -> Value:
    moved = misfit + length * change
    gain = pick((moved > 0) & (misfit > 0), length * change, np.maximum(moved, 0.0) - np.maximum(misfit, 0.0))
    return gain * change, pick(moved > 0, change * change, 0.0)


@fused("sum")
def _secant(old: Value, new: Value, old_slope: Value, new_slope: Value) -> Value:
    return (new - old) * (new_slope - old_slope)

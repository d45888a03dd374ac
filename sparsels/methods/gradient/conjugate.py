"""Projected gradient steps, accelerated by conjugate directions that carry on when variables reach or leave a bound.

A step asks for the gradient at one trial point, inside the bounds. The line search comes afterwards, for nothing:
the gradient is linear along the step, so the best point of the line, the *centre*, and its gradient follow by
interpolation. The centre may lie a little outside the bounds, and the next trial returns. While the same variables
and rows stay in play the centres are exactly those of conjugate gradients.
"""

import copy
import math

import numpy as np

from sparsels.linalg.arrays import Indices, Vector
from sparsels.linalg.fused import Value, dot, fused, pick
from sparsels.linalg.krylov import Product

_SHORTEST, _LONGEST = 0.1, 30.0  # if the best step is not within these multiples of the one tried, try again
_LONGEST_HINGED = 2.0  # where rows change sides, interpolation errs, and a step beyond this magnifies the error
_FLAT = 1e12  # times the step tried: a best step that is longer has no curvature behind it
_MOST_RETRIES = 3  # of one step, before a restart
_SURE = 0.6  # from here up the trial itself is lower than where it started
_PATIENCE = 30  # trials without a new lowest, before a restart from the lowest


class ConjugateSteps:
    """Alternate `trial` and `absorb`. `scale` is the inverse of the Hessian's diagonal, and zero for a fixed entry."""

    x: Vector  # the latest trial that was taken
    gradient: Vector
    idle: int  # trials since the lowest
    _lowest: tuple[Vector, Vector]

    def __init__(
        self,
        x: Vector,
        gradient: Vector,
        scale: Vector,
        lb: Vector,
        ub: Vector,
        *,
        conjugate: bool,
        hinged: bool = False,
    ) -> None:
        self.scale, self.lb, self.ub = scale, lb, ub
        self.slope = math.inf  # the scaled length of the projected gradient at the latest trial
        self.curvature = 0.0  # along `step`
        self.precondition: Product | None = None  # takes the place of `scale`, from the next step on
        self.conjugate = conjugate
        self._length, self._longest = 1.0, _LONGEST_HINGED if hinged else _LONGEST
        self.restart(x, gradient)

    def restart(self, x: Vector, gradient: Vector) -> None:
        """Forget the past, and go on from `x` by steepest descent."""
        self._settle(x, gradient)
        self._centre, self._centre_gradient, self.step = x.copy(), gradient.copy(), np.zeros(x.size)
        self._beta, self._fresh, self._retries = 0.0, True, 0
        self._preconditioned: Vector | None = None  # the preconditioned gradient, unless `scale` alone makes it

    def trial(self) -> Vector:
        """The next point at which the gradient is wanted."""
        centre = (self._centre, self._centre_gradient, self.step, self._beta, self._length)
        if self._preconditioned is None:
            return np.asarray(_scaled_trial(*centre, self.scale, self.x, self.lb, self.ub))
        return np.asarray(_trial(*centre, self._preconditioned, self.x, self.lb, self.ub))

    def absorb(self, x: Vector, gradient: Vector) -> None:
        """Take in the gradient at the trial `x`. Neither array is written to."""
        centre, box = (self._centre, self._centre_gradient), (self.scale, self.lb, self.ub)
        descent, curvature, rise, square = _measure(x, gradient, *centre, *self._lowest, *box)
        self.slope, self.curvature, self.idle = math.sqrt(square), 0.0, self.idle + 1
        if rise < 0:
            self._lowest, self.idle = (x, gradient), 0
        best = descent / curvature if 0 < descent < _FLAT * curvature else math.inf
        short = best < (_SURE if self._fresh else _SHORTEST)
        if not descent > 0 or self.idle > _PATIENCE or (short and self._retries >= _MOST_RETRIES and not self._fresh):
            self._length *= 10.0 if self._fresh and descent == 0 else 1.0  # the step was lost in rounding
            self.restart(*self._lowest)
        elif short or (self._longest < best < math.inf and not self._retries):
            self._length, self._retries = self._length * best, self._retries + 1
        else:
            self.x, self.gradient, self.curvature = x, gradient, curvature
            self._move_centre(min(best, self._longest))

    def restricted(self, columns: Indices) -> "ConjugateSteps":
        """The same iteration on some of the variables."""
        part = copy.copy(self)
        part.scale, part.lb, part.ub = (_taken(vector, columns) for vector in (self.scale, self.lb, self.ub))
        part._centre, part._centre_gradient = self._centre[columns], self._centre_gradient[columns]
        part.step = self.step[columns]
        part._settle(self.x[columns], self.gradient[columns])
        return part

    def resume(self, part: "ConjugateSteps | None", columns: Indices, x: Vector, gradient: Vector) -> None:
        """Go on from `x`, with the true `gradient` there, and in the direction of `part` if that led to it."""
        self.restart(x, gradient)
        if part is not None:
            self._centre[columns], self.step[columns] = part._centre, part.step
            self._centre_gradient[columns] += part._centre_gradient - part.gradient
            self._beta, self._length, self._fresh = part._beta, part._length, part._fresh
        self.slope = math.sqrt(_measure(x, gradient, x, gradient, x, gradient, self.scale, self.lb, self.ub)[3])

    def _settle(self, x: Vector, gradient: Vector) -> None:
        self.x, self.gradient = self._lowest = x, gradient
        self.idle = 0

    def _move_centre(self, best: float) -> None:
        state = (self._centre, self._centre_gradient, self.step)
        change = None if self.precondition is None else self.gradient - self._centre_gradient
        *_, overlap, square, lean = _recentre(
            *state[:2], self.x, self.gradient, best, self.scale, self.lb, self.ub, out=state
        )
        self._preconditioned = None
        if self.precondition is not None and change is not None:
            free = _unheld(self._centre_gradient, self.x, self._centre_gradient, self.lb, self.ub)
            self._preconditioned = _unheld(self.precondition(free), self.x, self._centre_gradient, self.lb, self.ub)
            overlap, square = dot(self._preconditioned, change), dot(self._preconditioned, free)
        beta = overlap / self.curvature if self.conjugate and self.curvature > 0 else 0.0  # Hestenes and Stiefel's
        self._beta = beta if beta > 0 and beta * lean < square else 0.0
        self._length *= best if self._fresh else best**0.4  # the best length wavers about a steady mean
        self._fresh, self._retries = False, 0


def _taken(vector: Vector, columns: Indices) -> Vector:
    return vector[: columns.size] if vector.strides == (0,) else vector[columns]


def _is_held(x: Value, gradient: Value, lb: Value, ub: Value) -> Value:
    return ((x <= lb) & (gradient > 0)) | ((x >= ub) & (gradient < 0))


@fused("vector")
def _unheld(vector: Value, x: Value, gradient: Value, lb: Value, ub: Value) -> Value:
    return pick(_is_held(x, gradient, lb, ub), 0.0, vector)


def _placed(moved: Value, x: Value, gradient: Value, lb: Value, ub: Value) -> Value:
    return pick(_is_held(x, gradient, lb, ub), x, np.minimum(np.maximum(moved, lb), ub))


@fused("vector")
def _scaled_trial(
    centre: Value, slope: Value, step: Value, beta: Value, length: Value, scale: Value, x: Value, lb: Value, ub: Value
) -> Value:
    return _placed(centre + length * (beta * step - scale * slope), x, slope, lb, ub)


@fused("vector")
def _trial(
    centre: Value, slope: Value, step: Value, beta: Value, length: Value, descent: Value, x: Value, lb: Value, ub: Value
) -> Value:
    return _placed(centre + length * (beta * step - descent), x, slope, lb, ub)


@fused("sum", "sum", "sum", "sum")
def _measure(
    x: Value, g: Value, centre: Value, slope: Value, low_x: Value, low_g: Value, scale: Value, lb: Value, ub: Value
) -> Value:
    """Along the step, the descent and the curvature; twice the rise over the lowest point; the projected gradient."""
    step = x - centre
    return (
        -slope * step,
        (g - slope) * step,
        (g + low_g) * (x - low_x),
        pick(_is_held(x, g, lb, ub), 0.0, g * scale * g),
    )


@fused("vector", "vector", "vector", "sum", "sum", "sum")
def _recentre(
    centre: Value, slope: Value, x: Value, g: Value, best: Value, scale: Value, lb: Value, ub: Value
) -> Value:
    step, change = x - centre, g - slope
    new_slope = slope + best * change
    free = pick(_is_held(x, new_slope, lb, ub), 0.0, new_slope)
    return centre + best * step, new_slope, step, free * scale * change, free * scale * free, free * step

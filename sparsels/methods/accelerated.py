"""Projected gradient steps with Nesterov's momentum, one at a time."""

import numpy as np

from sparsels.linalg.fused import Value, fused, pick
from sparsels.methods.descent import inverse_curvature, require_convex, with_linear_variables_settled
from sparsels.optimality.point import Point

_MOST_RETRIES = 40


class GradientStepper:
    """Call `step`, then read `point`: its ``x``, ``objective``, ``residual`` and ``gradient`` cost nothing more.

    A step takes one product with each of A, A' and H; a rejected one, which is rare, as many again. Variables are
    scaled by the Hessian's diagonal, the step length follows the curvature met, and momentum restarts when it points
    uphill. The objective may rise a little from one step to the next.
    """

    def __init__(self, start: Point, *, accelerated: bool = True) -> None:
        self.point = self.previous = with_linear_variables_settled(start)
        self.movement = np.inf  # the squared, scaled length of the latest projected gradient; zero at a solution
        self._accelerated = accelerated
        self._scale = inverse_curvature(start.form)
        self._lipschitz = 1.0
        self._streak = 0  # steps since the last restart

    def step(self) -> Point:
        """Move on, and return the new `point`."""
        now, before, form = self.point, self.previous, self.point.form
        for _ in range(_MOST_RETRIES):
            momentum = self._streak / (self._streak + 3) if self._accelerated else 0.0
            history = (now.x, before.x, now.gradient, before.gradient, momentum, self._scale)
            trial = Point(form, _advance(*history, 1.0 / self._lipschitz, form.lb, form.ub))
            square, curvature, uphill = _measure(*history, trial.x, trial.gradient)
            if curvature < 0:
                require_convex(form, trial.x - now.x - momentum * (now.x - before.x))
            if not curvature > 1.3 * self._lipschitz * square:
                break
            self._lipschitz = min(1.05 * curvature / square, 1e3 * self._lipschitz)
            self._streak //= 2
        self.movement = square * self._lipschitz**2
        self._streak = 0 if uphill > 0 else self._streak + 1
        self._lipschitz = max(0.97 * self._lipschitz, curvature / square if square else self._lipschitz)
        self.point, self.previous = trial, now
        return trial


@fused("vector")
def _advance(
    x: Value, old_x: Value, g: Value, old_g: Value, momentum: Value, scale: Value, length: Value, lb: Value, ub: Value
) -> Value:
    """The gradient is extrapolated along with x. That is exact unless a hinged row changes sides."""
    moved = x + momentum * (x - old_x) - length * scale * (g + momentum * (g - old_g))
    return np.minimum(np.maximum(moved, lb), ub)


@fused("sum", "sum", "sum")
def _measure(
    x: Value, old_x: Value, g: Value, old_g: Value, momentum: Value, scale: Value, new_x: Value, new_g: Value
) -> Value:
    step = new_x - (x + momentum * (x - old_x))
    pull = pick(scale > 0, step / scale, 0.0)
    return step * pull, step * (new_g - (g + momentum * (g - old_g))), pull * (x - new_x)

"""Many gradient steps on a compact copy of the columns and rows that are still in play.

The copy is in single precision and gives only the change of the gradient since the last exact point, so its
rounding shrinks with the steps.
"""

import math
import time

import numpy as np

from sparsels.form.point import Point
from sparsels.linalg.arrays import Indices, Vector
from sparsels.linalg.fused import Value, dot, fused, norm
from sparsels.linalg.jit import compiler_loaded
from sparsels.linalg.krylov import along
from sparsels.linalg.products.approximate_inverse import ApproximateInverse
from sparsels.linalg.products.compact import CompactCopy
from sparsels.methods.common.descent import count_inside
from sparsels.methods.gradient.conjugate import ConjugateSteps
from sparsels.methods.gradient.stepper import GradientStepper

_DEEPEST = 1e-6  # the fall of the gradient that single precision can follow
_FIRST_MARGIN = 2.0
_ROW_MARGIN = 30.0  # a row left out by mistake does more harm than a column
_LEAST_ROW_MARGIN = 0.05  # of a typical misfit
_LONGEST = 1000
_SLOW = 64  # steps after which a better preconditioner is worth the dozens that it costs
_LEAST_EXPLAINED = 0.1
_RACE = 40  # steps


class WorkingSet:
    """Takes over from a stepper for a burst of steps."""

    def __init__(self, copy: CompactCopy, deadline: float) -> None:
        self._copy = copy
        self._deadline = deadline
        self._margin = _FIRST_MARGIN  # how far from coming into play is safe, in typical changes
        self._inverse_helps: bool | None = None

    def burst(self, stepper: GradientStepper, goal: float, done: int) -> int:
        """Shrink the projected gradient to `goal`, in about as many steps as are `done`. Returns their number."""
        start, steps = stepper.point, stepper.steps
        form, columns = start.form, self._select(stepper)
        part = steps.restricted(columns)
        model = _Model(self._copy, part, form.ridge, max(goal, _DEEPEST * steps.slope), self._deadline)
        with compiler_loaded():
            if done >= _SLOW and self._inverse_helps is not False and part.conjugate and columns.size:
                part = self._preconditioned(model, part, steps.restricted(columns))
            model.descend(part, min(done + 10, _LONGEST))
        count = model.steps
        form.counter.products += 2 * count
        x = start.x.copy()
        x[columns] = part.x
        end = Point(form, x)
        if not end.objective <= start.objective + abs(start.objective):
            self._margin *= 10.0
            steps.restart(start.x, start.gradient)
            return count
        steps.resume(part, columns, end.x, end.gradient)
        if steps.slope > 3.0 * part.slope:  # something left out came into play
            self._margin *= 3.0
        stepper.point = end
        return count

    def _select(self, stepper: GradientStepper) -> Indices:
        point, form, scale = stepper.point, stepper.point.form, stepper.steps.scale
        moving = count_inside(point.x, form.lb, form.ub)
        typical = stepper.steps.slope / math.sqrt(max(moving, 1))
        columns = _in_play(point.x, point.gradient, scale, form.lb, form.ub, self._margin * typical)
        if not form.hinged:
            return self._copy.select(columns)
        misfit = point.misfit.copy()
        # A variable that few rows hold can travel far on a small gradient, so this margin has a floor.
        change = self._margin * _ROW_MARGIN * stepper.steps.slope
        change = max(change, _LEAST_ROW_MARGIN * self._margin * norm(misfit)) / math.sqrt(misfit.size)
        misfit[form.hinged :] = np.inf
        return self._copy.select(columns, misfit, -change)

    def _preconditioned(self, model: "_Model", part: ConjugateSteps, plain: ConjugateSteps) -> ConjugateSteps:
        """The approximate inverse does harm where rows, not columns, are to blame, so at first the two race."""
        part.precondition = inverse = ApproximateInverse(self._copy, part.scale)
        if self._inverse_helps is None:
            self._inverse_helps = inverse.explained >= _LEAST_EXPLAINED
            if self._inverse_helps:
                model.descend(part, _RACE)
                model.descend(plain, _RACE)
                self._inverse_helps = dot(part.gradient + plain.gradient, part.x - plain.x) < 0
        return part if self._inverse_helps else plain


class _Model:
    """The gradient around `start`, by the compact copy."""

    def __init__(self, copy: CompactCopy, start: ConjugateSteps, ridge: float, goal: float, deadline: float) -> None:
        self.steps = 0
        self._copy, self._ridge, self._goal, self._deadline = copy, ridge, goal, deadline
        self._origin, self._origin_gradient = start.x, start.gradient

    def descend(self, part: ConjugateSteps, limit: int) -> None:
        """Step to the goal or to about `limit`, and stop at a point that is the lowest so far."""
        for count in range(1, 2 * limit):
            if time.perf_counter() > self._deadline:  # the caller halts, with what was gained
                return
            x = part.trial()
            part.absorb(x, self._gradient(x))
            self.steps += 1
            if not part.slope > 0 or (part.x is x and not part.idle and (part.slope <= self._goal or count >= limit)):
                return

    def _gradient(self, x: Vector) -> Vector:
        shift = along(x, -1.0, self._origin)
        change = self._copy.gradient_change(shift)
        return np.asarray(_total(self._origin_gradient, self._ridge, shift, change, out=(change,)))


@fused("mask")
def _in_play(x: Value, gradient: Value, scale: Value, lb: Value, ub: Value, margin: Value) -> Value:
    pressure = gradient * np.sqrt(scale)
    return (scale > 0) & ((x > lb) | (pressure <= margin)) & ((x < ub) | (-pressure <= margin))


@fused("vector")
def _total(base: Value, ridge: Value, shift: Value, change: Value) -> Value:
    return base + ridge * shift + change

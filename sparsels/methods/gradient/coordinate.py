"""Coordinate descent in random order, with Nesterov's momentum from sweep to sweep.

A gradient step is as short as the largest eigenvalue of the scaled A'A requires, and that is large where many columns
overlap. A coordinate step is not. The order must be new in each sweep: in a fixed one, the errors add up.
"""

import math

import numpy as np

from sparsels.form.point import Point
from sparsels.linalg.fused import Value, dot, fused, pick
from sparsels.linalg.products.columns import Columns
from sparsels.linalg.products.compact import CompactCopy
from sparsels.methods.gradient.bursts import Burst, Task

_FEWEST_RUNS, _LONGEST_RUN = 2000, 32  # columns are shuffled once, then visited in runs, which the cache likes
_SMOOTHING = 0.5  # the relaxation of a last sweep, which halves the gradient's noise and with it the proven gap


class Sweeps:
    """The momentum outlives a burst, and so a change of the working set."""

    margin = 10.0  # sweeps leave a gradient that is small beside its later changes

    def __init__(self, copy: CompactCopy, size: int) -> None:
        self._copy = copy
        self._velocity = np.zeros(size)
        self._age = 0  # sweeps since the momentum was last dropped, which is when the objective rises
        self._random = np.random.default_rng(0)

    def descend(self, task: Task) -> Burst:
        """The slope is measured on the way, as each column is met."""
        start, form, slope = task.start, task.start.form, math.inf
        places = self._random.permutation(task.columns.size)
        matrix, hinges, columns = Columns(self._copy, places), self._copy.hinges(), np.empty_like(task.columns)
        columns[places] = task.columns
        origin, gradient, scale = start.x[columns], start.gradient[columns], task.steps.scale[columns]
        # The unknown is the shift from the origin, so that the rounding of the copy shrinks with the steps.
        model = np.stack([gradient, scale, form.lb[columns] - origin, form.ub[columns] - origin], axis=1)
        floor = -np.maximum(hinges, 0.0)
        shift, misfit = np.zeros(columns.size), np.minimum(hinges, 0.0) if floor.size else np.zeros(matrix.height)
        old_shift = -self._velocity[columns]
        old_misfit, value = misfit + matrix.dot(old_shift), 0.0
        run = min(max(columns.size // _FEWEST_RUNS, 1), _LONGEST_RUN)

        def sweep(relax: float) -> float:
            order = self._random.permutation(-(-columns.size // run))
            return math.sqrt(matrix.sweep(order, run, shift, misfit, floor, model, form.ridge, relax))

        for _ in range(task.limit):
            if not task.spend():
                break
            momentum = self._age / (self._age + 3)
            shift, old_shift = _ahead(shift, old_shift, momentum, out=(old_shift,)), shift
            misfit, old_misfit = _ahead(misfit, old_misfit, momentum, out=(old_misfit,)), misfit
            slope = sweep(1.0)
            rise = _hinged_rise(misfit, floor) if floor.size else 0.5 * dot(misfit, misfit)
            previous, value = value, _model_value(shift, gradient, form.ridge) + rise / matrix.unit**2
            self._age = self._age + 1 if value <= previous else 0
            if not slope > task.goal:
                break
        self._velocity[:] = 0.0
        self._velocity[columns] = shift - old_shift
        if task.spend():
            sweep(_SMOOTHING)
        x = start.x.copy()
        x[columns] = _placed(shift, origin, form.lb[columns], form.ub[columns])
        return Burst(Point(form, x), slope)


@fused("vector")
def _ahead(new: Value, old: Value, momentum: Value) -> Value:
    return new + momentum * (new - old)


@fused("sum")
def _model_value(shift: Value, gradient: Value, ridge: Value) -> Value:
    return shift * (gradient + 0.5 * ridge * shift)


@fused("sum")
def _hinged_rise(misfit: Value, floor: Value) -> Value:
    """Of hinged squares above their tangent."""
    return pick(misfit > floor, 0.5 * misfit * misfit, floor * (misfit - 0.5 * floor))


@fused("vector")
def _placed(shift: Value, origin: Value, lb: Value, ub: Value) -> Value:
    """A shift that reaches a bound lands on it exactly."""
    inside = np.minimum(np.maximum(origin + shift, lb), ub)
    return pick(shift <= lb - origin, lb, pick(shift >= ub - origin, ub, inside))

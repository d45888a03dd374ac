"""Bursts of steps on a compact copy of the columns and rows that are still in play.

The copy is in single precision and gives only the change of the gradient since the last exact point, so its
rounding shrinks with the steps. A burst takes conjugate steps, plain or preconditioned, or coordinate sweeps.
"""

import math
import time

import numpy as np

from sparsels.form.form import Form
from sparsels.linalg.arrays import TINY, Indices
from sparsels.linalg.fused import Value, dot, fused, norm
from sparsels.linalg.jit import compiler_loaded
from sparsels.linalg.products.compact import CompactCopy
from sparsels.linalg.structure import coupling_rows
from sparsels.methods.common.descent import count_inside
from sparsels.methods.gradient.bursts import Burst, ConjugateBursts, Kind, Task
from sparsels.methods.gradient.coordinate import Sweeps
from sparsels.methods.gradient.stepper import GradientStepper
from sparsels.methods.run import Run

# These were measured on a dozen sparse problems: blurs, scans, networks, libraries, classifiers and treatment plans.
_DEEPEST = 1e-6  # the fall of the gradient that single precision can follow
_ROW_MARGIN = 60.0  # as `Kind.margin`, for a hinged row: one left out by mistake does more harm than a column
_LEAST_ROW_MARGIN = 0.1  # of a typical misfit
_SHORTEST, _LONGEST = 30, 1000  # a burst, in steps on all of A and on the copy; changing the copy costs about 6
_GROWTH = 0.25  # a burst in a long run, as a share of the steps so far; in longer ones the selection goes stale
_SLOW = 200  # steps still to come, by the last burst's rate, for which a race is worth its cost
_RACE = 40  # conjugate steps
_STEPS_PER_SWEEP = 2.5, 4.0  # in time, without hinged rows and with: a sweep has one thread, and reads out of order
_CACHED_ROWS = 65_000  # hinged ones, whose two doubles each fill 1 MB; beyond, a sweep took 3.5 steps, and gained 2.5
_OVERLAPPING = 15.0  # see `suits_sweeps`; at 8 conjugate steps won by 1.5 times, and at 300 they lost by 6


def suits_sweeps(form: Form, rough: bool) -> bool:
    """Whether columns overlap heavily, and A is wide or hinged, which no preconditioner by columns helps.

    For a `rough` bracket the overlap is enough, since sweeps leave a smoother gradient.
    The overlap is the curvature of the scaled A'A along a step in all variables. This takes one product.
    """
    if form.A is None or not (rough or 0 < form.hinged <= _CACHED_ROWS or form.size > 1.5 * coupling_rows(form.A)):
        return False
    norms = form.A.column_norms
    total = form.A.dot(np.divide(1.0, norms, out=np.zeros(form.size), where=norms > 0))
    return dot(total, total) > _OVERLAPPING * form.size


class WorkingSet:
    """Takes over from a stepper for a burst of steps."""

    def __init__(self, run: Run, copy: CompactCopy, accelerated: bool) -> None:
        form = self._form = run.form
        self._copy, self._deadline, self._rough = copy, run.deadline, run.rough
        self._widening = 1.0  # of all margins, after they have proved too narrow
        sweeps = accelerated and suits_sweeps(form, run.rough)
        self._kind: Kind = Sweeps(copy, form.size) if sweeps else ConjugateBursts(copy)
        self._may_race = accelerated and not sweeps
        self._rate = math.inf  # at which the last burst shrank the logarithm of the slope
        self._steps, self._owed = 0, 0.0

    def burst(self, stepper: GradientStepper, goal: float, so_far: int) -> int:
        """Shrink the projected gradient to `goal`, in at most about `so_far` steps. Returns their number."""
        start, steps, done, slope = stepper.point, stepper.steps, self._steps, stepper.steps.slope
        to_come = math.log(slope / goal) / max(self._rate, TINY) if slope > goal > 0 else 0.0
        columns = self._select(stepper)
        economic = max(_SHORTEST / max(self._copy.share, 0.01), _GROWTH * so_far)
        length = min(so_far // 3 + 8 if self._rough else so_far + 10, round(economic), _LONGEST)
        task = Task(start, steps, columns, max(goal, _DEEPEST * slope), length, self._spend)
        is_slow = so_far >= _RACE and to_come > _SLOW
        with compiler_loaded():
            burst = self._race(task) if self._may_race and is_slow and columns.size else self._kind.descend(task)
        count, end = max(self._steps - done, 1), burst.point
        if not end.objective <= start.objective + abs(start.objective):
            self._widening *= 10.0
            steps.restart(start.x, start.gradient)
            return count
        steps.resume(burst.steps, columns, end.x, end.gradient)
        if steps.slope > 3.0 * burst.slope:  # something left out came into play
            self._widening *= 3.0
        self._rate = math.log(slope / burst.slope) / count if 0 < burst.slope < math.inf else math.inf
        stepper.point = end
        return count

    def _race(self, task: Task) -> Burst:
        """Give each kind of burst the same time from the same point, and keep the one that gets lowest."""
        self._may_race = False
        rivals: list[tuple[Kind, int]] = [
            (self._kind, _RACE),
            (ConjugateBursts(self._copy, preconditioned=True), _RACE),
            (Sweeps(self._copy, self._form.size), round(_RACE / _STEPS_PER_SWEEP[self._form.hinged > 0])),
        ]
        ends = [(kind, kind.descend(task._replace(limit=limit))) for kind, limit in rivals]
        self._kind, burst = min(ends, key=lambda end: end[1].point.objective)
        return burst

    def _spend(self) -> bool:
        """Count a step as two products with the selected share of A. False once the time is up."""
        if time.perf_counter() > self._deadline:  # the caller halts, with what was gained
            return False
        whole, self._owed = divmod(self._owed + 2.0 * self._copy.share, 1.0)
        self._form.counter.products += int(whole)
        self._steps += 1
        return True

    def _select(self, stepper: GradientStepper) -> Indices:
        point, form, scale = stepper.point, self._form, stepper.steps.scale
        moving = count_inside(point.x, form.lb, form.ub)
        typical = stepper.steps.slope / math.sqrt(max(moving, 1))
        columns = _in_play(
            point.x, point.gradient, scale, form.lb, form.ub, self._widening * self._kind.margin * typical
        )
        if not form.hinged:
            return self._copy.select(columns)
        misfit = point.misfit.copy()
        # A variable that few rows hold can travel far on a small gradient, so this margin has a floor.
        change = self._widening * _ROW_MARGIN * stepper.steps.slope
        change = max(change, _LEAST_ROW_MARGIN * self._widening * norm(misfit)) / math.sqrt(misfit.size)
        misfit[form.hinged :] = np.inf
        return self._copy.select(columns, misfit, -change)


@fused("mask")
def _in_play(x: Value, gradient: Value, scale: Value, lb: Value, ub: Value, margin: Value) -> Value:
    pressure = gradient * np.sqrt(scale)
    return (scale > 0) & ((x > lb) | (pressure <= margin)) & ((x < ub) | (-pressure <= margin))

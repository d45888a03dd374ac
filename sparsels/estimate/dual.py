"""The dual estimate: accelerated gradient steps, whose points bound the optimum from above and residuals from below.

Nothing here looks at the budget, which only cuts the work short: a larger one never gives a wider bracket.
"""

import math

import numpy as np

from sparsels.estimate.repair import Repair, RepairingJudge
from sparsels.form.point import Point
from sparsels.judge.dual_bound import Dual
from sparsels.linalg.fused import Value, fused
from sparsels.methods.common.descent import starting_point
from sparsels.methods.gradient.stepper import GradientStepper
from sparsels.methods.run import Run
from sparsels.plan import auto

_MOST_STEPS = 1_000_000
_OFFER_EVERY = 4
_RECENCY = 6  # the average weighs step k about as k to this power
_FIRST_REPAIR = 8  # steps, where nothing else gives a bound
_LATE_REPAIR = 32  # and where the judge has a cheaper remedy of its own
_SMALL_SIZE = 10_000  # up to here, asking what a factor would cost is itself cheap
_WIDE_GAP = 0.1


def estimate(run: Run) -> None:
    """Tighten the judge's bracket until the observer or the budget halts the run, or nothing more is gained."""
    if run.form.C is not None:
        run.judge = RepairingJudge(run)
    elif _descend(run):
        return
    auto.minimize(run)


def _descend(run: Run) -> bool:
    """Returns False to hand over to a full method."""
    start = starting_point(run)
    if start is None:
        return True
    stepper, repair, average = GradientStepper(start), Repair(run), start.x.copy()
    next_repair = _first_repair(run, repair)
    for count in run.iterations(_MOST_STEPS):
        point, steps = stepper.step(), count + 1
        _blend(average, point.x, (_RECENCY + 1) / (_RECENCY + steps), out=(average,))
        if steps < _OFFER_EVERY or steps % _OFFER_EVERY == 0 or not stepper.movement:
            _offer(run, point)
        # The iterates ring, and their residuals far more so. An average's bound needs about half the steps.
        if steps > _OFFER_EVERY and steps % _OFFER_EVERY == 0:
            _offer(run, Point(run.form, run.form.clip(average)))
        if steps >= next_repair or (not stepper.movement and repair.unbounded.any()):
            run.judge.offer_ray(point.x - stepper.previous.x)
            if not _mend(run, repair, point, steps):
                return False
            next_repair *= 2
        if steps == _LATE_REPAIR and _is_small_and_slow(run) and repair.is_exact:
            return False
        if not stepper.movement:
            break
    return True


def _offer(run: Run, point: Point) -> None:
    run.judge.offer_point(point)
    run.note(point.x, point.objective)


def _is_small_and_slow(run: Run) -> bool:
    return run.form.size <= _SMALL_SIZE and run.judge.gap > _WIDE_GAP * abs(run.judge.upper_bound)


def _first_repair(run: Run, repair: Repair) -> float:
    if not repair.unbounded.any():
        return math.inf
    curved = np.all((np.asarray(run.judge.modulus) > 0) | ~repair.unbounded)
    return _LATE_REPAIR if curved or run.judge.direction is not None else _FIRST_REPAIR


def _mend(run: Run, repair: Repair, point: Point, steps: int) -> bool:
    """Offer a repaired dual. Returns False if a full method now promises more for the products that remain."""
    judge = run.judge
    if run.form.hinged:
        return judge.direction is not None
    before = judge.bound.proven
    dual = repair(Dual(point, point.residual, judge.rows), steps=max(12, steps // 2))
    judge.offer_dual(dual)
    run.note(point.x, point.objective)
    _offer(run, Point(run.form, run.form.clip(dual.anchor.x)))
    return not repair.is_exact or (steps < _LATE_REPAIR and judge.bound.proven > before)


@fused("vector")
def _blend(average: Value, x: Value, weight: Value) -> Value:
    return average + weight * (x - average)

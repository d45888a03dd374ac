"""Projected gradient, accelerated or plain. It needs products alone, and a handful of vectors."""

import math

import numpy as np

from sparsels.methods.accelerated import GradientStepper
from sparsels.methods.descent import offer_ray, refusal, starting_point
from sparsels.methods.options import Gradient
from sparsels.methods.run import Run
from sparsels.methods.working_set import WorkingSet
from sparsels.optimality.judge import Judge
from sparsels.optimality.point import Point

__all__ = ["minimize", "refusal"]

_OFFER_EVERY = 10
_FIRST_BURST = 8  # steps before it: by then most variables have shown where they belong
_LONGEST_BURST = 200


def minimize(run: Run) -> None:
    """Step until the judge is content, or nothing improves."""
    start = starting_point(run)
    if start is None:
        return
    form, judge = run.form, run.judge
    stepper = GradientStepper(start, accelerated=run.options != Gradient(accelerated=False))
    copy = form.A.compact_copy() if form.A is not None and form.H is None else None
    working_set = None if copy is None else WorkingSet(copy, run.check_time)
    progress = _Progress(start, run.has_fallback)
    steps, goal, offered = 0, 0.0, start
    next_offer = _FIRST_BURST
    for _ in run.iterations(20_000):
        if working_set is not None and steps >= _FIRST_BURST and stepper.steps.x is stepper.point.x is offered.x:
            steps += working_set.burst(stepper, goal / stepper.movement, min(2 * steps, _LONGEST_BURST))
            next_offer = steps
        else:
            steps += 1
            stepper.step()
        point = stepper.point
        if (steps >= next_offer and not stepper.steps.idle) or not stepper.movement > goal:
            if judge.offer_point(point) or (form.c is not None and offer_ray(run, point.x - offered.x)):
                return
            if progress.has_stalled(steps, point, stepper.movement):
                return
            goal, offered, next_offer = stepper.movement * _reduction_needed(judge), point, steps + _OFFER_EVERY
        run.note(point.x, point.objective)
    judge.offer_point(stepper.point)


def _reduction_needed(judge: Judge) -> float:
    """By how much the gradient must shrink for the gap to close: in proportion, or with its square given a modulus."""
    ratio = judge.allowed_gap / judge.gap
    return 0.8 * (math.sqrt(ratio) if np.all(judge.modulus) else ratio) if 0 < ratio < 1 else 0.0


class _Progress:
    """Remembers when the objective or the gradient last fell."""

    def __init__(self, start: Point, impatient: bool) -> None:
        self._objective, self._slope, self._last_gain = start.objective, math.inf, 0

    def has_stalled(self, steps: int, point: Point, slope: float) -> bool:
        if point.objective < self._objective - point.noise or slope < 0.5 * self._slope:
            self._objective, self._slope, self._last_gain = point.objective, slope, steps
        return steps > 1.3 * self._last_gain + 50 or not 0 < slope < math.inf

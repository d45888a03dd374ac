"""Projected gradient, accelerated or plain. It needs products alone, and a dozen vectors."""

import math

import numpy as np

from sparsels.form.point import Point
from sparsels.linalg.structure import entry_count
from sparsels.methods.common.descent import gradient_noise, refusal, starting_point
from sparsels.methods.gradient.stepper import GradientStepper
from sparsels.methods.gradient.working_set import WorkingSet
from sparsels.methods.options import Gradient
from sparsels.methods.run import Run

__all__ = ["minimize", "refusal"]

_OFFER_EVERY = 8  # steps; an offer costs no product, but several passes over the vectors
_FIRST_OFFER = 3  # a working set starts from an offered point, and its steps are cheaper
_FIRST_QUESTION = 400  # steps before asking what a factor would cost
_FACTORS_PER_SOLVE = 15
_SECONDS_PER_ENTRY = 2e-9  # of one step, by a fixed model: choices must not depend on the clock
_MOST_STEPS = 100_000  # with those inside bursts
_GAP_PER_SLOPE = 30.0  # and per unit of x, at most, where bounds are infinite


def minimize(run: Run) -> None:
    """Step until the judge is content, or nothing improves. A burst on a working set counts as one iteration."""
    start = starting_point(run)
    if start is None:
        return
    form = run.form
    stepper = GradientStepper(start, accelerated=run.options != Gradient(accelerated=False))
    copy = form.A.compact_copy() if form.A is not None and form.H is None else None
    working_set = None if copy is None else WorkingSet(copy, run.deadline)
    watch = _Watch(run, start)
    del start
    steps = 0
    for _ in run.iterations(20_000):
        if working_set is not None and steps and stepper.steps.x is stepper.point.x is watch.offered:
            steps += working_set.burst(stepper, watch.goal, steps)
        else:
            steps += 1
            stepper.step()
        if watch.is_due(steps, stepper):
            if watch.is_over(steps, stepper.point, stepper.movement):
                return
            stepper.consider_preconditioner()
        run.note(stepper.point.x, stepper.point.objective)
    run.judge.offer_point(stepper.point)


class _Watch:
    """Offers points to the judge, foresees when the gap will close, and notices a stall."""

    def __init__(self, run: Run, start: Point) -> None:
        self.offered = start.x
        self.goal = 0.0  # the length of the projected gradient at which another offer is worthwhile
        self._run = run
        self._objective, self._slope = start.objective, math.inf
        self._offered_at = self._fell_at = self._halved_at = self._strikes = 0
        self._next_question = _FIRST_QUESTION

    def is_due(self, steps: int, stepper: GradientStepper) -> bool:
        wait = (_OFFER_EVERY if self._offered_at else _FIRST_OFFER) * (2 if stepper.steps.idle else 1)
        return steps >= self._offered_at + wait or not stepper.movement > self.goal

    def is_over(self, steps: int, point: Point, slope: float) -> bool:
        run, noise = self._run, gradient_noise(point)
        if run.judge.offer_point(point) or (run.form.c is not None and run.judge.offer_ray(point.x - self.offered)):
            return True
        self.offered, self._offered_at = point.x, steps
        self.goal = max(self._slope_needed(slope, noise / run.form.precision), noise)
        return not noise < slope < math.inf or self._has_stalled(steps, point, slope)

    def _slope_needed(self, slope: float, size: float) -> float:
        """The gap shrinks in proportion to the gradient, or to its square where there is a modulus."""
        judge = self._run.judge
        ratio = judge.allowed_gap / judge.gap if judge.gap > 0 else 0.0
        needed = 0.5 * slope * (math.sqrt(ratio) if np.all(judge.modulus) else ratio) if 0 < ratio < 1 else 0.0
        # Far from the solution the gap tells little, and the scaled `size` of x tells more.
        usual = judge.allowed_gap / (_GAP_PER_SLOPE * size) if size else 0.0
        return max(needed, usual) if slope > 1e3 * usual else needed

    def _has_stalled(self, steps: int, point: Point, slope: float) -> bool:
        if point.objective < self._objective - point.noise:
            self._objective, self._fell_at = point.objective, steps
        if slope < 0.5 * self._slope:
            self._slope, self._halved_at = slope, steps
        slow = steps > min(4 * self._halved_at + 500, 10 * point.x.size + 100)
        # One burst on an unlucky working set can look like a stall, so it takes two looks.
        self._strikes = self._strikes + 1 if steps > 1.5 * max(self._fell_at, self._halved_at) + 50 else 0
        stuck = self._strikes >= 2
        return stuck or steps > _MOST_STEPS or (self._run.has_fallback and (slow or self._factor_would_pay(steps)))

    def _factor_would_pay(self, steps: int) -> bool:
        """Whether the steps so far have cost as much as a whole solve by factoring. Asking is dear, so it is rare."""
        if steps < self._next_question:
            return False
        form = self._run.form
        self._next_question = 2 * steps
        spent = steps * _SECONDS_PER_ENTRY * (entry_count(form.H, form.A) + 10 * form.size)
        return self._run.can_factor(spent / _FACTORS_PER_SOLVE)

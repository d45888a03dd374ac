"""When the gradient method offers a point, pays for a repair of its bound, and gives up."""

import math

import numpy as np

from sparsels.form.point import Point
from sparsels.judge.dual_bound import Dual, lost_level
from sparsels.linalg.arrays import Vector
from sparsels.linalg.fused import Value, fused
from sparsels.methods.common.descent import gradient_noise
from sparsels.methods.gradient.stepper import GradientStepper
from sparsels.methods.run import Run

_OFFER_EVERY = 8  # steps; an offer costs several passes over the vectors
_ROUGH_OFFER_EVERY = 4  # steps; a rough bracket of a blur takes 10 to 30
_RECENCY = 6  # the average weighs step k about as k to this power; tuned on blurs
_FIRST_OFFER = 3  # a working set starts from an offered point, and its steps are cheaper
_MOST_STEPS = 100_000  # with those inside bursts
_GAP_PER_SLOPE = 2.0  # and per unit of scaled x, after a repair; 0.5 to 3 on sparse NNLS problems
_LOST_SHARE = 0.1  # of the slope that the judge takes for rounding, since the largest entry counts and not the mean
_MOSTLY = 0.99  # of the variables; the rest may be an intercept, whose slope a repair removes
_LONG_RUN = 100  # steps from which a repair is a trifle, and keeps the bracket useful on the way


class Progress:
    """Offers points to the judge, foresees when the gap will close, and notices a stall."""

    def __init__(self, run: Run, start: Point) -> None:
        form = run.form
        self.goal = 0.0  # the length of the projected gradient at which another offer is worthwhile
        self._run, self._offered = run, start.x
        self._objective, self._slope = start.objective, math.inf
        self._offered_at = self._fell_at = self._halved_at = self._strikes = 0
        self._average: Vector | None = None
        # A variable without bounds needs its slope removed to rounding, which a repair does no faster than the steps.
        self._free = np.count_nonzero(np.isinf(form.lb) & np.isinf(form.ub))
        if run.rough and (few := run.judge.repair.free_columns) is not None:  # a few are projected out
            self._free -= few.indices.size
        self._repair_below = 0.0 if self._free else math.inf

    def average_in(self, steps: int, x: Vector) -> None:
        """The iterates ring, and their residuals far more so. For a rough bound, their average needs half the steps."""
        if self._run.rough:
            self._average = _blend(
                x if self._average is None else self._average, x, (_RECENCY + 1) / (_RECENCY + steps)
            )

    def forget_average(self) -> None:
        """After a burst, the average lies far behind."""
        self._average = None

    def is_due(self, steps: int, stepper: GradientStepper) -> bool:
        every = _ROUGH_OFFER_EVERY if self._run.rough else _OFFER_EVERY
        wait = (every if self._offered_at else _FIRST_OFFER) * (2 if stepper.steps.idle else 1)
        return steps >= self._offered_at + wait or not stepper.movement > self.goal

    def is_over(self, steps: int, point: Point, slope: float) -> bool:
        """Offer `point`, where the projected gradient has the scaled length `slope`, and set the next `goal`."""
        form, judge, noise = self._run.form, self._run.judge, gradient_noise(point)
        if judge.offer_point(point) or (form.c is not None and judge.offer_ray(point.x - self._offered)):
            return True
        if self._average is not None and steps > _FIRST_OFFER:
            average = Point(form, form.clip(self._average))
            if judge.offer_point(average):
                return True
        self._offered, self._offered_at, self.goal = point.x, steps, noise
        stalled = not noise < slope < math.inf or self._has_stalled(steps, point, slope)
        if self._free and not stalled and not judge.gap < 0.5 * abs(point.value):
            # No curvature pays for their slopes, so the goal is a slope that is lost in rounding.
            lost = _LOST_SHARE * lost_level(form) * point.residual_norm * math.sqrt(self._free)
            self.goal = max(self.goal, min(lost, 0.1 * slope))
        elif not form.is_boxed_in and noise:
            # The gap before a repair tells little, and the size of x tells more.
            gap_per_slope = _GAP_PER_SLOPE * noise / form.precision
            worthwhile = abs(point.objective) if self._run.rough or steps >= _LONG_RUN else 2.0 * judge.allowed_gap
            if stalled or (slope < self._repair_below and gap_per_slope * slope <= worthwhile):
                judge.offer_dual(judge.repair.descended(Dual(point, point.residual, judge.rows), 8 + steps // 4))
                self._repair_below = 0.5 * slope
            if gap_per_slope * slope > 2.0 * judge.allowed_gap:
                self.goal = max(self.goal, judge.allowed_gap / gap_per_slope)
        self.goal = max(self.goal, self._slope_needed(slope))
        return stalled or judge.decided

    def _slope_needed(self, slope: float) -> float:
        """The gap shrinks in proportion to the gradient, or to its square where the variables are damped."""
        judge, singletons = self._run.judge, self._run.form.singleton_curvature
        ratio = judge.allowed_gap / judge.gap if judge.gap > 0 else 0.0
        modulus = judge.modulus if singletons is None else judge.modulus + singletons
        is_damped = np.count_nonzero(modulus) >= _MOSTLY * np.size(modulus)
        return 0.5 * slope * (math.sqrt(ratio) if is_damped else ratio) if 0 < ratio < 1 else 0.0

    def _has_stalled(self, steps: int, point: Point, slope: float) -> bool:
        if point.objective < self._objective - point.noise:
            self._objective, self._fell_at = point.objective, steps
        if slope < 0.5 * self._slope:
            self._slope, self._halved_at = slope, steps
        # One burst on an unlucky working set can look like a stall, so it takes two looks.
        self._strikes = self._strikes + 1 if steps > 1.5 * max(self._fell_at, self._halved_at) + 50 else 0
        return self._strikes >= 2 or steps > _MOST_STEPS


@fused("vector")
def _blend(average: Value, x: Value, weight: Value) -> Value:
    return average + weight * (x - average)

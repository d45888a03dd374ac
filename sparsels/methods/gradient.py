"""Projected gradient, accelerated or plain. It needs products alone, and a handful of vectors."""

import math

from sparsels.methods.accelerated import GradientStepper
from sparsels.methods.descent import offer_ray, refusal, starting_point
from sparsels.methods.options import Gradient
from sparsels.methods.run import Run

__all__ = ["minimize", "refusal"]

_OFFER_EVERY = 10


def minimize(run: Run) -> None:
    """Step until the judge is content, or nothing improves."""
    start = starting_point(run)
    if start is None:
        return
    stepper = GradientStepper(start, accelerated=run.options != Gradient(accelerated=False))
    lowest, least_movement, last_gain = start.objective, math.inf, 0
    for count in run.iterations(20_000):
        point = stepper.step()
        if count % _OFFER_EVERY == 0 or not stepper.movement:
            if run.judge.offer(point.x) or offer_ray(run, point.x - stepper.previous.x):
                return
            if point.objective < lowest - point.noise or stepper.movement < 0.5 * least_movement:
                lowest, least_movement, last_gain = point.objective, stepper.movement, count
            if count > 1.2 * last_gain + 50 or not stepper.movement:
                return
        run.note(point.x, point.objective)
    run.judge.offer(stepper.point.x)

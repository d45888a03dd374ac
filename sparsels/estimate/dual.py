"""The dual estimate: accelerated gradient steps, each of which gives an upper and a lower bound at no further product.

A gradient that leans toward an infinite bound proves nothing, so from time to time it is repaired by a linear solve.
Nothing here looks at the budget, which only cuts the work short: a larger one never gives a wider bracket.
"""

import math

import numpy as np

from sparsels import auto
from sparsels.arrays import Mask, Vector
from sparsels.estimate.subspace import Subspace
from sparsels.methods.accelerated import GradientStepper
from sparsels.methods.descent import offer_ray, starting_point
from sparsels.methods.run import Run
from sparsels.optimality.point import Point

_MOST_STEPS = 1_000_000
_FIRST_REPAIR = 8  # steps, where nothing else gives a bound
_LATE_REPAIR = 32  # and where the judge has a cheaper remedy of its own
_MARGIN_WITH_FACTOR, _MARGIN_WITH_CG = 1e-6, 0.1


def estimate(run: Run) -> None:
    """Tighten the judge's bracket until the observer or the budget halts the run, or nothing more is gained."""
    if auto.settle_without_method(run):
        return
    if run.form.C is not None:
        run.max_factor_seconds = math.inf
    elif _descend(run):
        return
    auto.minimize(run)


def _descend(run: Run) -> bool:
    """Returns False to hand over to a full method, which needs fewer products once factors are cheap."""
    form, judge = run.form, run.judge
    start = starting_point(run)
    if start is None:
        return True
    stepper, subspace = GradientStepper(start), Subspace(run)
    unbounded = np.isinf(form.lb) | np.isinf(form.ub)
    next_repair = _first_repair(run, unbounded)
    for count in run.iterations(_MOST_STEPS):
        point = stepper.step()
        judge.offer_point(point)
        run.note(point.x, point.objective)
        if count + 1 >= next_repair or (not stepper.movement and unbounded.any()):
            offer_ray(run, point.x - stepper.previous.x)
            if form.hinged and judge.direction is None:
                return False
            before = judge.bound.likely
            if not form.hinged:
                _repair(run, subspace, point, unbounded, steps=max(12, count // 2))
            if subspace.system and (count >= _LATE_REPAIR - 1 or judge.bound.likely <= before):
                return False
            next_repair *= 2
        if not stepper.movement:
            break
    return True


def _first_repair(run: Run, unbounded: Mask) -> float:
    if not unbounded.any():
        return math.inf
    curved = np.all((np.asarray(run.judge.modulus) > 0) | ~unbounded)
    return _LATE_REPAIR if curved or run.judge.direction is not None else _FIRST_REPAIR


def _repair(run: Run, subspace: Subspace, point: Point, unbounded: Mask, steps: int) -> None:
    """Offer the dual of a nearby point whose gradient leans toward no infinite bound."""
    form = run.form
    side = np.isfinite(form.lb).astype(np.float64) - np.isfinite(form.ub)  # the sign that is admissible
    exact = subspace.system is not None or (unbounded & (side == 0)).any()
    wanted = _admissible_gradient(point, side, _MARGIN_WITH_FACTOR if subspace.system else _MARGIN_WITH_CG)
    dual = subspace.dual(point, unbounded, wanted, rtol=0.0 if exact else 1e-4, steps=steps)
    run.judge.offer_dual(dual)
    run.note(point.x, point.objective)
    run.judge.offer(dual.anchor.x)
    run.note(point.x, point.objective)


def _admissible_gradient(point: Point, side: Vector, margin: float) -> Vector:
    """The gradient where it presses on a bound and zero elsewhere, moved to the safe side of an inexact solve."""
    form, gradient = point.form, point.gradient
    pressing = (side * gradient > 0) & ((point.x == form.lb) | (point.x == form.ub))
    kept = np.where(pressing, gradient, 0.0)
    units = np.sqrt(form.curvature)
    change = np.abs(np.divide(gradient - kept, units, out=np.zeros(form.size), where=units > 0))
    return np.asarray(side * np.maximum(side * kept, margin * change.max() * units))

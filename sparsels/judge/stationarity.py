"""Multipliers of the bounds, and what is left of the gradient after them."""

from typing import NamedTuple

import numpy as np

from sparsels.form.point import Point
from sparsels.judge.dual_bound import Dual
from sparsels.judge.judge import Judge
from sparsels.linalg.arrays import EPS, Vector
from sparsels.linalg.fused import Value, fused, pick

_PRESSED = 0.01  # this share of a variable's own Newton step takes it to its bound


class Stationarity(NamedTuple):
    bounds: Vector  # multipliers: positive at an upper bound, negative at a lower one
    residual: float  # the largest entry of the Lagrangian's gradient that they leave, relative to its terms


def stationarity(point: Point, rows: Vector, touching: Vector | float = 0.0, known: Dual | None = None) -> Stationarity:
    """Measure `point` with the multipliers `rows`. A variable within `touching` of a bound counts as on it.

    What `known` has computed is used if it is for the same point and multipliers.
    """
    form, dual = point.form, Dual(point, point.residual, rows)
    if form.A is not None:
        # The residual stands for all that cancelled in it, or a perfect fit would look far from stationary.
        dual.y_norm = point.fit_size / max(1.0, form.b.size**0.5)
    elif known is not None and known.anchor is point and not np.count_nonzero(known.rows != rows):
        dual = known
    terms, factor = dual.terms
    if np.count_nonzero(rows):  # multipliers that should vanish keep noise, in proportion to the others
        terms = terms + 1e-3 * form.row_scales.transposed_terms(form.row_scales.typical_multipliers(rows))
    return Stationarity(*_split(dual.w, point.x, form.lb, form.ub, touching, terms, factor))


def best_stationarity(judge: Judge) -> Stationarity:
    """That of the best point, which rows may keep from moving onto a bound that it nearly touches."""
    form, best = judge.form, judge.best
    touching = 0.0 if form.C is None or form.is_free else 1e-6 * form.row_scales.typical_point(best.x)
    return stationarity(best, judge.rows, touching, judge.last_dual)


def touch_bounds(judge: Judge) -> None:
    """Offer the best point with each variable that all but touches a bound put on that bound."""
    best, form = judge.best, judge.form
    if form.is_free:
        return
    # With rows, the gradient does not say where a variable is pressed.
    touching, distance = _touching(best.x, form.lb, form.ub, best.gradient if form.C is None else 0.0, form.curvature)
    if distance:
        judge.offer(touching, rows=judge.rows)


@fused("vector", "max")
def _touching(x: Value, lb: Value, ub: Value, gradient: Value, curvature: Value) -> Value:
    rounding, push = 8.0 * EPS * np.abs(x), pick(curvature > 0, _PRESSED * gradient / curvature, 0.0)
    moved = pick(x - lb <= np.maximum(rounding, push), lb, pick(ub - x <= np.maximum(rounding, -push), ub, x))
    return moved, np.abs(moved - x)


@fused("vector", "max")
def _split(w: Value, x: Value, lb: Value, ub: Value, touching: Value, size: Value, factor: Value) -> Value:
    held = pick(w > 0, x - lb, ub - x) <= touching
    return pick(held, -w, 0.0) + 0.0, pick(held | (w == 0), 0.0, np.abs(w) / (size * factor))

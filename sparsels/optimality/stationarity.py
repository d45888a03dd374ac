"""Multipliers of the bounds, and what is left of the gradient after them."""

from typing import NamedTuple

import numpy as np

from sparsels.arrays import Vector
from sparsels.linalg.fused import Value, fused, pick
from sparsels.optimality.dual_bound import Dual
from sparsels.optimality.point import Point


class Stationarity(NamedTuple):
    bounds: Vector  # multipliers: positive at an upper bound, negative at a lower one
    residual: float  # the largest entry of the Lagrangian's gradient that they leave, relative to its terms


def stationarity(point: Point, rows: Vector) -> Stationarity:
    """Measure `point` with the multipliers `rows` of the constraint rows."""
    form = point.form
    dual = Dual(point, point.residual, rows)
    # The residual stands for all that cancelled in it, or a perfect fit would look far from stationary.
    dual.y_norm = point.fit_size / max(1.0, form.b.size**0.5)
    sizes, factor = dual.term_sizes
    # With rows, a point cannot be moved onto a bound that it nearly touches without leaving them.
    touching = 0.0 if form.C is None else 1e-6 * form.row_scales.typical_point(point.x)
    return Stationarity(*_split(dual.w, point.x, form.lb, form.ub, touching, sizes, factor))


@fused("vector", "max")
def _split(w: Value, x: Value, lb: Value, ub: Value, touching: Value, size: Value, factor: Value) -> Value:
    held = pick(w > 0, x - lb, ub - x) <= touching
    return pick(held, -w, 0.0) + 0.0, pick(held | (w == 0), 0.0, np.abs(w) / (size * factor))

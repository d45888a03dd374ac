"""Meet the rows by the relaxation method of Agmon, Motzkin and Schoenberg: mend each violated row in turn.

An inequality is overshot by nearly its violation. So where the rows leave an interior, a few dozen sweeps end it.
"""

import math

import numpy as np

from sparsels.form.form import Form
from sparsels.form.point import Point
from sparsels.linalg.arrays import EPS, Indices, Sparse, Vector
from sparsels.linalg.jit import kernel
from sparsels.linalg.multigrid.relaxation import plain

_OVERSHOOT = 0.95  # of the violation; at 0.9 ramp limits took twice the sweeps, and at 1 the point ended further off
_REVIEWS = (1, 4, 8, 16, 32, 64, 128)  # sweeps; monotone surfaces and ramp limits take 45 to 80
_FEWER, _SMALLER = 0.7, 0.1  # what the violated rows, or else their squares, must fall to from one review to the next
_LEFT, _MOST_ATTEMPTS = 0.05, 4  # a move that bounds cut short by more than this share goes on in the other variables


def mobility(form: Form) -> Vector:
    """How far a unit of force moves each variable: the inverse of the metric in which a point is near."""
    return np.where(form.lb < form.ub, 1.0 / form.curvature if form.curvature.all() else form.units**2, 0.0)


def reflected(point: Point) -> Point | None:
    """None as soon as the sweeps show no sign of ending, as in a narrow cone. Each counts as a product."""
    form, x = point.form, point.x.copy()
    assert form.C is not None
    C: Sparse = form.C.sparse
    data = [*map(plain, (C.indptr, C.indices, C.data, form.row_lb, form.row_ub, mobility(form), form.lb, form.ub))]
    earlier_count = earlier_squares = math.inf
    for sweep in range(1, _REVIEWS[-1] + 1):
        form.counter.products += 1
        count, squares = _sweep(*data, x, _OVERSHOOT)
        if not count:
            return Point(form, x)
        if sweep in _REVIEWS:
            if not (count < _FEWER * earlier_count or squares < _SMALLER * earlier_squares):
                break
            earlier_count, earlier_squares = count, squares
    return None


@kernel()
def _sweep(
    starts: Indices, columns: Indices, values: Vector, row_lb: Vector, row_ub: Vector, mobility: Vector, lb: Vector,
    ub: Vector, x: Vector, overshoot: float,
) -> tuple[int, float]:  # fmt: skip
    """Returns how many rows were violated, and the sum of their squared distances."""
    count, squares = 0, 0.0
    for row in range(row_lb.size):
        first, last = starts[row], starts[row + 1]
        total = terms = 0.0
        for k in range(first, last):
            total += values[k] * x[columns[k]]
            terms += abs(values[k] * x[columns[k]])
        excess = total - min(max(total, row_lb[row]), row_ub[row])
        if abs(excess) <= EPS * (2.0 + 0.25 * (last - first)) * terms:  # half of what the judge excuses
            continue
        count += 1
        left = excess + math.copysign(min(overshoot * abs(excess), 0.5 * (row_ub[row] - row_lb[row])), excess)
        for attempt in range(_MOST_ATTEMPTS):
            compliance = 0.0
            for k in range(first, last):
                j = columns[k]
                if x[j] != (lb[j] if excess * values[k] > 0 else ub[j]):
                    compliance += values[k] * mobility[j] * values[k]
            if not compliance > 0:
                break
            squares += 0.0 if attempt else excess * excess / compliance
            force = left / compliance
            for k in range(first, last):
                j = columns[k]
                old, x[j] = x[j], min(max(x[j] - force * mobility[j] * values[k], lb[j]), ub[j])
                left -= values[k] * (old - x[j])
            if abs(left) <= _LEFT * abs(excess):
                break
    return count, squares

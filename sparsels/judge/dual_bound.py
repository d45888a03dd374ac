"""Lower bounds on the optimum, from weak duality.

For any point v, any y in place of the residual r (nonnegative in hinged rows) and any multipliers m of the rows,
convexity gives, for every feasible z,

    f(v) - f(z) <= |r - y|^2 / 2 + y'(r - (Av - b)) + m'(limits - Cv) - w'(z - v) - sum modulus_j (z_j - v_j)^2 / 2,

where w = A'y + grad q(v) + C'm, and q is the objective without its least-squares term. The maximum of the right side
over the box is found one variable at a time, and is the *gap*. At a feasible v no part of it is negative, so it keeps
its digits however large f is. An entry of w that is lost in its own rounding counts as zero; the bound is lowered
by what it could gain, and is exact for data that differ from the given ones by rounding.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sparsels.form.extended import Correction, ExtendedPoint, can_extend
from sparsels.form.form import Form
from sparsels.form.point import Point, roundings
from sparsels.linalg.arrays import EPS, Vector
from sparsels.linalg.fused import Value, dot, fused, pick
from sparsels.linalg.lazy import cached_property
from sparsels.linalg.per_problem import inner, larger, smaller, spread, square, summed

_MARGIN = 0.001  # of the tolerance: what a bound gives away for lost slopes, at no harm to its use
_GAP_MARGIN = 0.01  # and of the gap; this covers a condition number of 1e12 from an anchor of zero
# How far the terms of a lost slope may exceed the objective's own slopes, since a far point or large multipliers can
# hide any. None above about 1e-13 of those is then lost; or 3e-10, if an operator rules out more digits.
_MOST_CANCELLATION, _MOST_FOR_OPERATORS = 30.0, 1e5


class Bound(NamedTuple):
    """What one dual proves."""

    lower: Value  # on the objective, with every allowance made
    value: Value  # the same without the form's offset
    gap: Value  # at the dual's anchor
    error: Value = 0.0  # of the gap
    unmeasured: Value = 0.0  # what the lost slopes would gain if the optimum lay as far again from zero
    multiple: Value = 1.0  # of y and m, that gives the bound
    hoped_gap: Value = math.inf  # what the gap might be in higher precision
    lost_slopes: Value = False  # whether the bound rests on any


NO_BOUND = Bound(-math.inf, -math.inf, math.inf)


@dataclass(eq=False)
class Dual:
    """The v, y and m of the inequality above; y and m have admissible signs.

    With a `correction`, w is taken at the corrected values. That needs an `ExtendedPoint`.
    """

    anchor: Point
    y: Vector
    rows: Vector
    correction: Correction | None = None

    @cached_property
    def w(self) -> Vector:
        anchor, C = self.anchor, self.anchor.form.C
        if isinstance(anchor, ExtendedPoint):
            return anchor.lagrangian_gradient(self.y, self.rows, self.correction)
        gradient = anchor.gradient if self.y is anchor.residual else anchor.gradient_with(self.y)
        return gradient if C is None else gradient + C.tdot(self.rows)

    @cached_property
    def y_norm(self) -> Value:
        return self.anchor.residual_norm if self.y is self.anchor.residual else inner(self.y, self.y) ** 0.5

    @cached_property
    def terms(self) -> tuple[Vector, Value]:
        """A vector and a factor, whose product bounds the size of the terms that cancel in each entry of w."""
        form, v = self.anchor.form, self.anchor.x
        if form.A is not None and form.is_sum_of_squares and form.C is None:
            return form.A.column_norms, spread(self.y_norm)  # a ridge cancels against A'y, so it is no larger
        sizes = np.zeros(v.shape) if form.c is None else np.abs(form.c)
        if form.A is not None:
            sizes += form.A.column_norms * spread(self.y_norm)
        if form.H is not None:
            total, largest, _ = self.anchor.hessian_sizes
            sizes += form.hessian_roots * min(total, form.H.longest_line[0] * largest)
        if form.C is not None:
            sizes += form.row_scales.transposed_terms(self.rows)
        return (sizes + form.ridge * np.abs(v) if form.ridge else sizes), 1.0

    @cached_property
    def force(self) -> Value:
        """The size of the objective's own slopes in the form's units, which no choice of v and m can inflate."""
        form, anchor = self.anchor.form, self.anchor
        parts = (form.c, anchor.Hx, form.ridge * anchor.x if form.ridge else None)
        size = sum(np.abs(part * form.units).max(axis=-1, initial=0.0) for part in parts if part is not None)
        return size if form.A is None else size + (form.A.column_norms * form.units).max(initial=0.0) * self.y_norm


def pressed_limits(form: Form, rows: Vector) -> Vector:
    """The limit that each multiplier presses on."""
    return np.where(rows > 0, form.row_ub, np.where(rows < 0, form.row_lb, 0.0))


def admissible_rows(form: Form, rows: Vector | None) -> Vector:
    """The multipliers, with zero for any that presses on an infinite limit."""
    if rows is None or form.C is None:
        return np.zeros(form.row_lb.size if rows is None else rows.shape)
    return np.where(np.isfinite(np.where(rows > 0, form.row_ub, form.row_lb) + rows), rows, 0.0)


def lost_level(form: Form) -> float:
    """The share of its terms below which a slope is lost: the likely error of its sum, and of a stable solve."""
    return form.precision * (8.0 + math.sqrt(form.longest_column))


def dual_bound(dual: Dual, modulus: Vector | float, tol: float) -> Bound:
    """The bound that `dual` proves, if the Hessian of q is at least ``diag(modulus)``."""
    v, form = dual.anchor, dual.anchor.form
    margin = _MARGIN * tol * smaller(abs(v.objective), abs(v.value))
    singletons = form.singleton_curvature if dual.y is v.residual and dual.correction is None else None
    slopes = _slope_sums(dual, modulus, singletons, margin)
    if dual.w.ndim == 1 and not slopes.hoped < math.inf:
        return NO_BOUND
    parts, size, error = _other_parts(dual)
    gap, sizes = parts + slopes.fall, size + abs(slopes.fall)
    error = error + form.precision * roundings(form.size + dual.y.shape[-1] + form.row_lb.size) * sizes
    multiple: Value = 1.0
    if form.is_sum_of_squares and not form.ridge and singletons is None:
        gap, multiple = _at_best_multiple(gap, v.value, square(dual.y_norm))
        gap = gap + abs(multiple - 1.0) * form.precision * roundings(0) * sizes  # what cancelled in that
        error = larger(multiple, 1.0) * (error + abs(multiple - 1.0) * (v.error + form.precision * sizes))
    # The wider the gap, the further off the optimum may lie, and the more a lost slope can gain on the way.
    excused = larger(multiple, 1.0) * smaller(slopes.hidden, larger(slopes.unmeasured, margin) + _GAP_MARGIN * abs(gap))
    below = gap + error + excused + v.error * larger(multiple, 1.0)
    lower, value = (top - below - 2.0 * EPS * abs(top) for top in (v.objective, v.value))
    lost = bool(np.count_nonzero(slopes.hidden > margin))
    return Bound(lower, value, gap + slopes.own_gain, error, slopes.unmeasured, multiple, parts + slopes.hoped, lost)


def _other_parts(dual: Dual) -> tuple[Value, Value, Value]:
    """The parts of the gap that do not depend on z, the sum of their sizes, and their error."""
    v, form = dual.anchor, dual.anchor.form
    parts: Value = 0.0
    if form.hinged and dual.y is not v.residual:
        parts = _hinged_gap(v.misfit[: form.hinged], dual.y[: form.hinged])
    if dual.y is not v.residual:
        difference = v.residual - dual.y
        parts = parts + 0.5 * inner(difference, difference)
    error = v.misfit_error * ((2.0 * parts) ** 0.5 + v.misfit_error)
    if form.hinged and dual.y is not v.residual:
        error += v.misfit_error * dual.y_norm
    size = parts
    if form.C is not None:
        room, weights = v.below(pressed_limits(form, dual.rows)), np.abs(dual.rows)
        parts, size = parts + inner(dual.rows, room), size + inner(weights, np.abs(room))
        error = error + inner(weights, v.row_error)
    if dual.correction is not None:
        step = dual.correction.x
        curving = form.ridge * dot(step, step) + (0.0 if form.H is None else abs(dot(step, form.H.dot(step))))
        parts, size = parts + 0.5 * curving - dot(dual.w, step), size + curving + dot(np.abs(dual.w), np.abs(step))
        error += form.precision * roundings(form.size) * Point(form, step).hessian_terms
    return parts, size, error


def _at_best_multiple(gap: Value, value: Value, y_square: Value) -> tuple[Value, Value]:
    """With squares alone, y and m may be scaled at will; the bound is a parabola in the factor."""
    slope = value - gap - 0.5 * y_square
    change = larger(slope / (y_square + (y_square == 0)) * (y_square > 0), -1.0)
    return gap - change * (slope - 0.5 * change * y_square), 1.0 + change


class _Slopes(NamedTuple):
    """How far the objective can fall along w, summed over the variables."""

    fall: Value  # without the lost slopes
    hoped: Value  # also without those that only the cap on cancellation keeps
    hidden: Value = 0.0  # along the lost slopes, at most
    unmeasured: Value = 0.0
    own_gain: Value = 0.0  # along the lost slopes, by each variable's own Newton step


def _slope_sums(dual: Dual, modulus: Vector | float, singletons: Vector | None, margin: Value) -> _Slopes:
    v, form = dual.anchor, dual.anchor.form
    (terms, factor), level = dual.terms, lost_level(form)
    if singletons is not None:
        # Their residuals are rounded, which tilts the parabola that they add.
        modulus, terms, factor = modulus + singletons, terms * factor + singletons * np.abs(v.x), 1.0
    step = 0.0 if dual.correction is None else dual.correction.x
    box = (dual.w, v.x, step, form.lb, form.ub, modulus)
    error = v.rounding(form.longest_column) * factor
    if dual.w.ndim == 1 and (form.C is None or np.count_nonzero(modulus) == np.size(modulus) or form.is_boxed_in):
        fall, hoped = _plain_falls(*box, terms, error, level * factor)
        if not hoped < math.inf or fall - hoped <= margin:
            return _Slopes(fall, hoped)
    noise: Value = 0.0
    cap: Value = math.inf
    if form.C is not None:
        # A solve leaves multipliers that should vanish with noise in proportion to the slopes that they balance.
        noise = form.row_scales.transposed_terms(spread(dual.force) / form.row_scales.rows)
    if form.C is not None or form.H is not None:
        cap = (_MOST_CANCELLATION if can_extend(form) else _MOST_FOR_OPERATORS) * spread(dual.force) / form.units
    blur = v.rounding(0) / (form.precision * roundings(0))
    return _Slopes(*summed(_falls, 5, *box, terms, factor, error, noise, cap, level, blur, form.curvature))


def _fall(slope: Value, room: Value, modulus: Value) -> Value:
    distance = pick(slope > 0, np.minimum(room, slope / modulus), 0.0)
    return pick(distance < np.inf, distance * (slope - 0.5 * modulus * distance), np.inf)


def _both_ways(w: Value, v: Value, step: Value, lb: Value, ub: Value, modulus: Value, error: Value) -> Value:
    """The fall along w, and the largest in either direction, for a w that is off by `error`."""
    below, above, slope = (v - lb) + step, (ub - v) - step, np.abs(w)
    room = pick(w > 0, below, above)
    along = _fall(pick(room < 0, slope - error, slope + error), room, modulus)  # outside the box the fall is a rise
    against = _fall(error - slope, pick(w > 0, above, below), modulus)
    return along, pick(error > slope, np.maximum(along, against), along)


@fused("sum", "sum")
def _plain_falls(
    w: Value, v: Value, step: Value, lb: Value, ub: Value, modulus: Value, terms: Value, error: Value, level: Value
) -> Value:
    along, worst = _both_ways(w, v, step, lb, ub, modulus, terms * error)
    return worst, pick(np.abs(w) <= level * terms, 0.0, along)


@fused("sum", "sum", "sum", "sum", "sum")
def _falls(
    w: Value, v: Value, step: Value, lb: Value, ub: Value, modulus: Value, terms: Value, factor: Value, error: Value,
    noise: Value, cap: Value, level: Value, blur: Value, curvature: Value,
) -> Value:  # fmt: skip
    slope, size = np.abs(w), terms * factor + noise
    along, worst = _both_ways(w, v, step, lb, ub, modulus, terms * error)
    counted = pick(slope <= level * np.minimum(size, cap), 0.0, along)
    fall = pick(blur * terms * factor <= cap, counted, worst)
    hidden = pick(worst > fall, worst - fall, 0.0)
    unmeasured = np.minimum(hidden, (slope + level * blur * terms * factor) * 2.0 * np.abs(v))
    own_gain = pick((curvature > 0) & (along > fall), np.minimum(along, 0.5 * slope * slope / curvature), 0.0)
    return fall, pick(slope <= level * size, 0.0, along), hidden, unmeasured, own_gain


@fused("sum")
def _hinged_gap(misfit: Value, y: Value) -> Value:
    return y * np.maximum(-misfit, 0.0)

"""Lower bounds on the optimum, from weak duality.

For any point v, any y in place of the residual (nonnegative in hinged rows) and any multipliers m of the rows,
convexity gives, for every feasible z,

    f(z) >= y'(Av - b) - |y|^2/2 + q(v) + m'(Cv - limits) + w'(z - v) + sum modulus_j (z_j - v_j)^2 / 2,

where q is the objective without its least-squares term and w = A'y + grad q(v) + C'm. The minimum of the right side
over the box is found one variable at a time. An entry of w within its own rounding error counts as zero: the bound is
then exact for data that differ from the given ones by rounding.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sparsels.form.form import Form
from sparsels.form.point import Point
from sparsels.linalg.arrays import Vector
from sparsels.linalg.fused import Value, dot, fused, norm, pick
from sparsels.linalg.lazy import cached_property

_LEAST_LEVEL = 8.0  # roundings in an entry of w, besides those of its sums


class Bound(NamedTuple):
    """One lower bound, with two allowances for rounding."""

    likely: float  # less the likely error: this decides `optimal`
    proven: float  # less the largest possible error: this is reported
    noise: float = 0.0  # the likely error
    multiple: float = 1.0  # of y and m, that gives it


NO_BOUND = Bound(-math.inf, -math.inf)


@dataclass(eq=False)
class Dual:
    """The v, y and m of the inequality above; y and m have admissible signs."""

    anchor: Point
    y: Vector
    rows: Vector

    @cached_property
    def w(self) -> Vector:
        anchor, C = self.anchor, self.anchor.form.C
        gradient = anchor.gradient if self.y is anchor.residual else anchor.gradient_with(self.y)
        return gradient if C is None else gradient + C.tdot(self.rows)

    @cached_property
    def y_norm(self) -> float:
        return self.anchor.residual_norm if self.y is self.anchor.residual else norm(self.y)

    @cached_property
    def term_sizes(self) -> tuple[Vector, float]:
        """A vector and a factor, whose product is the size of the terms that cancel in each entry of w."""
        form, v = self.anchor.form, self.anchor.x
        if form.A is not None and form.is_sum_of_squares and form.C is None:
            return form.A.column_norms, self.y_norm
        sizes = np.zeros(form.size) if form.c is None else np.abs(form.c)
        if form.A is not None:
            sizes += form.A.column_norms * self.y_norm
        if form.H is not None:
            roots = np.sqrt(np.abs(form.H.diagonal))
            sizes += roots * np.abs(roots * v).max(initial=0.0)
        if form.C is not None:
            scales = form.row_scales
            # Multipliers that should vanish keep noise, in proportion to the others and to the objective's terms.
            typical = scales.typical_multipliers(self.rows) + dot(sizes, form.units) / max(1, form.size) / scales.rows
            sizes += scales.transposed_terms(np.abs(self.rows) + 1e-3 * typical)
        return sizes + form.ridge * np.abs(v), 1.0


def pressed_limits(form: Form, rows: Vector) -> Vector:
    """The limit that each multiplier presses on."""
    return np.where(rows > 0, form.row_ub, np.where(rows < 0, form.row_lb, 0.0))


def admissible_rows(form: Form, rows: Vector | None) -> Vector:
    """The multipliers, with zero for any that presses on an infinite limit."""
    if rows is None:
        return np.zeros(form.row_lb.size)
    return np.where(np.isfinite(np.where(rows > 0, form.row_ub, form.row_lb)) & np.isfinite(rows), rows, 0.0)


def rounding_level(form: Form) -> float:
    """The relative size below which an entry of w is rounding error."""
    terms = sum(matrix.longest_line[1] for matrix in (form.A, form.H, form.C) if matrix is not None)
    return form.precision * (_LEAST_LEVEL + math.sqrt(terms))


def dual_bound(dual: Dual, modulus: Vector | float) -> Bound:
    """The bound that `dual` proves, if the Hessian of q is at least ``diag(modulus)``."""
    v, form = dual.anchor, dual.anchor.form
    sizes, factor = dual.term_sizes
    drop, doubt = box_minimum(dual.w, v.x, form.lb, form.ub, modulus, sizes, factor * rounding_level(form))
    if not math.isfinite(drop):
        return NO_BOUND
    linear = dot(dual.y, v.misfit) - drop
    size = dual.y_norm * v.fit_size + drop
    if form.C is not None:
        limits = pressed_limits(form, dual.rows)
        linear += dot(dual.rows, v.Cx - limits)
        size += dot(np.abs(dual.rows), form.row_scales.terms(v.x) + np.abs(limits))
    if linear <= 0 and form.is_sum_of_squares and not form.ridge:
        return NO_BOUND  # no better than the trivial one
    likely, proven, noise = bound_from_sums(v, linear, size, dual.y_norm**2, doubt)
    multiple = _best_multiple(form, linear, dual.y_norm**2)
    return Bound(*map(float, (likely, proven, noise, multiple))) if math.isfinite(proven) else NO_BOUND


def bound_from_sums(v: Point, linear: Value, size: Value, square: Value, doubt: Value) -> tuple[Value, Value, Value]:
    """The fields of a `Bound` from the sums of `dual_bound`, for one problem or an array of them."""
    form, multiple = v.form, _best_multiple(v.form, linear, square)
    value = multiple * linear - 0.5 * multiple**2 * square + v.smooth_value
    noise = form.precision * (multiple * size + multiple**2 * square + v.smooth_size)
    return value - noise, value - noise * form.rounding_growth - multiple * doubt, noise


def _best_multiple(form: Form, linear: Value, square: Value) -> Value:
    """With squares alone, y and m may be scaled at will."""
    if form.ridge or not form.is_sum_of_squares:
        return 1.0
    empty = square == 0
    return (np.maximum(linear, 0.0) * (1 - empty) + empty) / (square + empty)


def nearly_dual_bound(dual: Dual, modulus: Vector | float, level: float) -> Bound:
    """An unproven bound, for multipliers that leave entries of w of relative size `level` where none should be.

    Multipliers of constraint rows seldom reach rounding level. Such entries are charged as if the optimum lay as far
    again from the anchor as the anchor lies from zero.
    """
    form, v = dual.anchor.form, dual.anchor.x
    sizes, factor = dual.term_sizes
    reach = np.abs(v) + form.row_scales.typical_point(v)
    stray = (np.abs(dual.w) <= level * factor * sizes) & (np.where(dual.w > 0, v - form.lb, form.ub - v) > reach)
    cleaned = Dual(dual.anchor, dual.y, dual.rows)
    cleaned.w, cleaned.term_sizes = np.where(stray, 0.0, dual.w), dual.term_sizes
    bound = dual_bound(cleaned, modulus)
    charge = dot(np.abs(dual.w - cleaned.w), reach)
    return bound._replace(likely=bound.likely - bound.multiple * charge, proven=-math.inf)


@fused("sum", "sum")
def box_minimum(w: Value, v: Value, lb: Value, ub: Value, modulus: Value, size: Value, unit: Value) -> Value:
    """How far the separable part falls below zero, and how much of that is in doubt through rounding in w."""
    level = size * unit
    slope = np.abs(w)
    room = pick(w > 0, v - lb, ub - v)
    distance = pick(slope > level, np.minimum(room, slope / modulus), 0.0)
    drop = distance * (slope - 0.5 * modulus * distance)
    return drop, level * pick(slope > level, distance, np.minimum(ub - lb, 2.0 * np.abs(v)))

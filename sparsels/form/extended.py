"""A point evaluated in about twice the working precision, for when cancellation leaves too few digits.

That takes five to twenty times as long, and needs the entries of every matrix.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sparsels.form.form import Form
from sparsels.form.point import Point, roundings
from sparsels.linalg.arrays import EPS, Sparse, Vector
from sparsels.linalg.compensated import Extended, product
from sparsels.linalg.fused import Value, dot, norm
from sparsels.linalg.lazy import cached_property
from sparsels.linalg.matrix import DenseMatrix, Matrix


class Correction(NamedTuple):
    """What to add to x, to the residual and to the rows' multipliers: digits that do not fit in them."""

    x: Vector
    y: Vector
    rows: Vector


def can_extend(form: Form) -> bool:
    """Whether `ExtendedPoint` can evaluate the form."""
    return form.precision == EPS and form.has_entries


@dataclass(eq=False)
class ExtendedPoint(Point):
    """Each vector is right to its own last digit, however much cancelled in it. `step` is added to x."""

    step: Vector | None = None

    @cached_property
    def misfit(self) -> Vector:
        return np.asarray(self.extended_misfit.high)

    @cached_property
    def Hx(self) -> Vector | None:
        return None if self.form.H is None else self._Hx.high

    @cached_property
    def Cx(self) -> Vector:
        return np.zeros(0) if self.form.C is None else np.asarray(self._Cx.high)

    def below(self, limits: Vector) -> Vector:
        return limits if self.form.C is None else np.asarray((limits - self._Cx.high) - self._Cx.low)

    @cached_property
    def value(self) -> float:
        return float(self._value.high)

    @property
    def smooth_value(self) -> float:
        return float(self._smooth_value.high)

    @cached_property
    def objective(self) -> float:
        return float(self._value.plus(Extended.of(self.form.offset)).high)

    def rounding(self, count: Value) -> Value:
        return (2.0 * EPS * roundings(count)) ** 2

    @cached_property
    def fit_terms(self) -> float:
        return norm(self._in_play(self.extended_misfit.terms))

    @cached_property
    def error(self) -> float:
        form = self.form
        longest = form.b.size + 2 * form.size
        misfit, damping = self.misfit_error, EPS * form.ridge * dot(self.x, self.x)  # the ridge is a rounded square
        return float(misfit * (self.residual_norm + misfit) + self.rounding(longest) * self.smooth_terms + damping)

    def lagrangian_gradient(self, y: Vector, rows: Vector, correction: Correction | None) -> Vector:
        """``A'y + grad q + C' rows``, where x, y and `rows` are each taken with their `correction`."""
        form = self.form
        dx, dy, dm = correction or (None, None, None)
        total = _with_tail(self.x, dx).times(form.ridge).plus(Extended.of(0.0 if form.c is None else form.c))
        if form.H is not None:
            total = total.plus(self._Hx if dx is None else _product(form.H, _with_tail(self.x, dx)))
        if form.A is not None:
            A, _, roots = form.unweighted
            total = total.plus(_product(A, _with_tail(y, dy).times(roots), transposed=True))
        if form.C is not None:
            total = total.plus(_product(form.C, _with_tail(rows, dm), transposed=True))
        return np.asarray(total.high)

    @cached_property
    def extended_misfit(self) -> Extended:
        if self.form.A is None:
            return Extended.of(self.form.b)
        A, b, roots = self.form.unweighted
        return _product(A, self._x).plus(Extended.of(-b)).times(roots)

    def _in_play(self, values: Vector) -> Vector:
        """Zero for the rows that are met by more than any rounding."""
        met = (np.arange(values.size) < self.form.hinged) & (self.misfit < -EPS * values)
        return np.where(met, 0.0, values)

    @cached_property
    def _x(self) -> Extended:
        return _with_tail(self.x, self.step)

    @cached_property
    def _Hx(self) -> Extended:
        assert self.form.H is not None
        return _product(self.form.H, self._x)

    @cached_property
    def _Cx(self) -> Extended:
        assert self.form.C is not None
        return _product(self.form.C, self._x)

    @cached_property
    def _value(self) -> Extended:
        return self._smooth_value.plus(Extended.of(self.residual).times(0.5 * self.residual).total())

    @cached_property
    def _smooth_value(self) -> Extended:
        form = self.form
        slope = self._x.times(0.5 * form.ridge).plus(Extended.of(0.0 if form.c is None else form.c))
        if form.H is not None:
            slope = slope.plus(self._Hx.times(0.5))
        return slope.times(self._x.high).plus(slope.times(self._x.low)).total()


def _with_tail(values: Vector, tail: Vector | None) -> Extended:
    return Extended.of(values) if tail is None else Extended.of(values).plus(Extended.of(tail))


def _product(matrix: Matrix, vector: Extended, transposed: bool = False) -> Extended:
    matrix.counter.products += 1
    entries: Vector | Sparse = matrix.entries if isinstance(matrix, DenseMatrix) else matrix.sparse
    result = product(entries, vector.high, transposed=transposed)
    if not vector.low.any():
        return result
    return result.plus(Extended.of(vector.low @ entries if transposed else entries @ vector.low))

"""A point, evaluated from the form's data, with the rounding error of that evaluation.

The rounding model: a sum of k products is off by at most ``rounding(k)`` times the sum of the sizes of its terms.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sparsels.form.form import Form
from sparsels.linalg.arrays import Vector
from sparsels.linalg.fused import Value, fused
from sparsels.linalg.krylov import along
from sparsels.linalg.lazy import cached_property
from sparsels.linalg.per_problem import inner, smaller, summed


def roundings(count: Value) -> Value:
    """The error of a sum of `count` products, in units of the precision. Each rounds by half a unit.

    The four more cover what surrounds a sum: weights folded into the data, a subtraction, a square.
    """
    return 4.0 + 0.5 * count


class _Smooth(NamedTuple):
    value: Value  # of the objective's terms in H, ridge and c
    terms: Value  # the sum of their sizes, with Hx taken as given


@dataclass(eq=False)
class Point:
    """`x` and all that follows from it. Each product is made once, when first needed.

    If the form's b holds a problem a row, so does `x`, and each number here is an array.
    """

    form: Form
    x: Vector

    @cached_property
    def misfit(self) -> Vector:
        """Ax - b."""
        if self.form.A is None:
            return self.form.b
        if not self._moved:
            return -self.form.b
        product = self.form.A.dot(self.x)
        along(flat := product.reshape(-1), -1.0, self.form.b.reshape(-1), out=(flat,))
        return product

    @cached_property
    def residual(self) -> Vector:
        """The misfit, hinged."""
        return self.form.hinge(self.misfit)

    @cached_property
    def residual_norm(self) -> Value:
        return self._residual_square**0.5

    @cached_property
    def _residual_square(self) -> Value:
        return 0.0 if self.form.A is None else inner(self.residual, self.residual)

    @cached_property
    def Hx(self) -> Vector | None:
        if self.form.H is None:
            return None
        return self.form.H.dot(self.x) if self._moved else np.zeros(self.x.size)

    @cached_property
    def Cx(self) -> Vector:
        if self.form.C is None or not self._moved:
            return np.zeros((*self.x.shape[:-1], self.form.row_lb.size))
        return self.form.C.dot(self.x)

    def below(self, limits: Vector) -> Vector:
        """``limits - Cx``."""
        return limits - self.Cx

    @cached_property
    def row_excess(self) -> Vector:
        """How far each row is above its upper limit, or, negative, below its lower one."""
        return np.minimum(np.maximum(0.0, self._past_limits[1]), self._past_limits[0]) + 0.0

    @cached_property
    def possible_excess(self) -> Vector:
        """The size of each row's violation, with the error of its evaluation."""
        return np.maximum(np.maximum(self._past_limits[1], -self._past_limits[0]) + self.row_error, 0.0)

    @cached_property
    def _past_limits(self) -> tuple[Vector, Vector]:
        return -self.below(self.form.row_lb), -self.below(self.form.row_ub)

    @property
    def smooth_value(self) -> Value:
        """The objective's terms in H, ridge and c."""
        return self._smooth.value

    @cached_property
    def value(self) -> Value:
        """The objective without the form's offset."""
        return 0.5 * self._residual_square + self._smooth.value

    @cached_property
    def objective(self) -> Value:
        return self.value + self.form.offset

    @cached_property
    def gradient(self) -> Vector:
        return self.gradient_with(self.residual)

    def gradient_with(self, residual: Vector) -> Vector:
        """The gradient as a new array, with `residual` standing in for the true one."""
        form = self.form
        total = np.zeros(form.size) if form.A is None else form.A.tdot(residual)
        if form.ridge:
            along(flat := total.reshape(-1), form.ridge, self.x.reshape(-1), out=(flat,))
        for term in (self.Hx, form.c):
            if term is not None:
                total += term
        return total

    def rounding(self, count: Value) -> Value:
        """The relative error of a sum of `count` products, as this point computes it."""
        return self.form.precision * roundings(count)

    @cached_property
    def fit_terms(self) -> Value:
        """A bound on the length of ``|A||x|``."""
        A = self.form.A
        if A is None or not self._moved:
            return 0.0
        total, square = summed(_weighted_sizes, 2, self.x, A.column_norms)
        return smaller(total, (A.longest_line[0] * square) ** 0.5)

    @cached_property
    def fit_size(self) -> Value:
        """The size of what cancels in the residual. The b of a row that is in play is no larger."""
        return self.fit_terms + self.residual_norm

    @cached_property
    def hessian_terms(self) -> float:
        """A bound on ``|x|'|H||x|``, from ``|H_ij|^2 <= H_ii H_jj``."""
        H = self.form.H
        if H is None:
            return 0.0
        total, _, square = self.hessian_sizes
        return min(total * total, H.longest_line[0] * square)

    @cached_property
    def hessian_sizes(self) -> tuple[float, float, float]:
        """The sum, the largest and the sum of the squares of ``|x_j| sqrt(H_jj)``."""
        return tuple(_sum_largest_and_square(self.x, self.form.hessian_roots))

    @cached_property
    def smooth_terms(self) -> Value:
        """The size of what cancels in the objective's terms in H, ridge and c."""
        return self._smooth.terms + self.hessian_terms

    @cached_property
    def row_terms(self) -> Vector:
        """|C||x|."""
        return self.form.row_scales.terms(self.x) if self._moved else np.zeros(self.Cx.shape)

    @cached_property
    def row_error(self) -> Vector:
        """A bound on the error of each entry of `Cx`."""
        return np.asarray(self.rounding(self.form.row_scales.lengths) * self.row_terms)

    @cached_property
    def misfit_error(self) -> Value:
        """A bound on the length of the residual's error."""
        form = self.form
        if form.A is None:
            return 0.0
        return self.rounding(form.A.longest_line[0]) * self.fit_terms + form.precision * 2.0 * self.residual_norm

    @cached_property
    def error(self) -> Value:
        """A bound on the error of `value`."""
        form, misfit = self.form, self.misfit_error
        error = misfit * (self.residual_norm + misfit) + self.rounding(form.b.shape[-1]) * 0.5 * self._residual_square
        if form.H is not None:
            error += self.rounding(form.H.longest_line[0]) * 0.5 * self.hessian_terms
        return error + self.rounding(form.size) * self._smooth.terms

    @cached_property
    def noise(self) -> Value:
        """The likely error of `objective`, by which methods tell progress from rounding."""
        precision = self.form.precision
        misfit = precision * self.fit_size
        return misfit * (self.residual_norm + misfit) + precision * (self.smooth_terms + abs(self.form.offset))

    @cached_property
    def _smooth(self) -> _Smooth:
        form = self.form
        if form.is_sum_of_squares:
            damping = 0.5 * form.ridge * inner(self.x, self.x) if form.ridge else 0.0
            return _Smooth(damping, damping)
        if not self._moved:
            return _Smooth(0.0, 0.0)
        Hx, c = 0.0 if self.Hx is None else self.Hx, 0.0 if form.c is None else form.c
        return _Smooth(*_smooth_sums(self.x, Hx, c, form.ridge))

    @cached_property
    def _moved(self) -> bool:
        return bool(np.count_nonzero(self.x[:1024]) or (len(self.x) > 1024 and self.x.any()))


@fused("sum", "sum")
def _weighted_sizes(x: Value, weight: Value) -> Value:
    size = np.abs(x * weight)
    return size, size * size


@fused("sum", "max", "sum")
def _sum_largest_and_square(x: Value, weight: Value) -> Value:
    size = np.abs(x * weight)
    return size, size, size * size


@fused("sum", "sum")
def _smooth_sums(x: Value, Hx: Value, c: Value, ridge: Value) -> Value:
    quadratic, linear = 0.5 * x * (Hx + ridge * x), c * x
    return quadratic + linear, np.abs(quadratic) + np.abs(linear)


@fused("sum")
def energy(x: Value, diagonal: Value) -> Value:
    return np.abs(diagonal) * x * x


def curvature_along(form: Form, step: Vector) -> float:
    """The objective's second derivative along `step`, with no row hinged."""
    image = np.zeros(0) if form.A is None else form.A.dot(step)
    curved = 0.0 if form.H is None else inner(step, form.H.dot(step))
    return float(inner(image, image) + curved + form.ridge * inner(step, step))

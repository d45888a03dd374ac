"""A point, evaluated from the form's data, with the rounding error of that evaluation."""

from dataclasses import dataclass

import numpy as np

from sparsels.form.form import Form
from sparsels.linalg.arrays import Vector
from sparsels.linalg.fused import Value, dot, fused, norm
from sparsels.linalg.krylov import along
from sparsels.linalg.lazy import cached_property


@dataclass(eq=False)
class Point:
    """`x` and all that follows from it. Each product is made once, when first needed."""

    form: Form
    x: Vector
    violation: float | None = None  # of the rows, once the judge has measured it

    @cached_property
    def misfit(self) -> Vector:
        """Ax - b."""
        if self.form.A is None:
            return self.form.b
        if not self._moved:
            return -self.form.b
        product = self.form.A.dot(self.x)
        return np.asarray(along(product, -1.0, self.form.b, out=(product,)))

    @cached_property
    def residual(self) -> Vector:
        """The misfit, hinged."""
        return self.form.hinge(self.misfit)

    @cached_property
    def residual_norm(self) -> float:
        return norm(self.residual)

    @cached_property
    def Hx(self) -> Vector | None:
        if self.form.H is None:
            return None
        return self.form.H.dot(self.x) if self._moved else np.zeros(self.x.size)

    @cached_property
    def Cx(self) -> Vector:
        return np.zeros(0) if self.form.C is None else self.form.C.dot(self.x)

    @cached_property
    def row_excess(self) -> Vector:
        """How far each row is above its upper limit, or, negative, below its lower one."""
        return self.Cx - np.minimum(np.maximum(self.Cx, self.form.row_lb), self.form.row_ub)

    @cached_property
    def smooth_value(self) -> float:
        """The objective without the least-squares term."""
        form, x = self.form, self.x
        value = form.offset + (0.5 * form.ridge * dot(x, x) if form.ridge else 0.0)
        if self.Hx is not None:
            value += 0.5 * dot(x, self.Hx)
        return value if form.c is None else value + dot(form.c, x)

    @cached_property
    def objective(self) -> float:
        return 0.5 * dot(self.residual, self.residual) + self.smooth_value

    @cached_property
    def gradient(self) -> Vector:
        return self.gradient_with(self.residual)

    def gradient_with(self, residual: Vector) -> Vector:
        """The gradient as a new array, with `residual` standing in for the true one."""
        form = self.form
        total = np.zeros(form.size) if form.A is None else form.A.tdot(residual)
        if form.ridge:
            along(total, form.ridge, self.x, out=(total,))
        for term in (self.Hx, form.c):
            if term is not None:
                along(total, 1.0, term, out=(total,))
        return total

    @cached_property
    def fit_size(self) -> float:
        """A bound on the length of ``|A||x| + |b|``: the size of what cancels in the misfit."""
        A = self.form.A
        if A is None:
            return 0.0
        terms = _weighted_square(self.x, A.column_norms) if self._moved else 0.0
        return float(np.sqrt(A.longest_line[0] * terms)) + self.form.b_norm

    @cached_property
    def linear_size(self) -> float:
        """``|c|'|x| + |offset|``."""
        return abs(self.form.offset) + (0.0 if self.form.c is None else float(_absolute_products(self.x, self.form.c)))

    @cached_property
    def smooth_size(self) -> float:
        """The size of the terms that cancel in `smooth_value`."""
        H = self.form.H
        size = self.linear_size + (self.form.ridge * dot(self.x, self.x) if self.form.ridge else 0.0)
        return size if H is None else size + H.longest_line[0] ** 0.5 * float(energy(self.x, H.diagonal))

    @cached_property
    def noise(self) -> float:
        """The likely rounding error of `objective`."""
        misfit_error = self.form.precision * self.fit_size
        return misfit_error * (self.residual_norm + misfit_error) + self.form.precision * self.smooth_size

    @cached_property
    def _moved(self) -> bool:
        return bool(np.count_nonzero(self.x[:1024]) or (self.x.size > 1024 and self.x.any()))


@fused("sum")
def _weighted_square(x: Value, weight: Value) -> Value:
    return (x * weight) * (x * weight)


@fused("sum")
def _absolute_products(left: Value, right: Value) -> Value:
    return np.abs(left * right)


@fused("sum")
def energy(x: Value, diagonal: Value) -> Value:
    return np.abs(diagonal) * x * x

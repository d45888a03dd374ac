"""Least squares as the QP with H = A'A, for an operator that makes that product itself."""

from dataclasses import replace

import numpy as np

from sparsels.form.form import Form
from sparsels.form.point import Point
from sparsels.judge.judge import Judge
from sparsels.linalg.arrays import Vector
from sparsels.linalg.lazy import cached_property
from sparsels.linalg.matrix import Matrix
from sparsels.linalg.operator_matrix import OperatorMatrix
from sparsels.plan.rewrites.base import Rewrite


class _Normal(Matrix):
    def __init__(self, A: OperatorMatrix) -> None:
        super().__init__((A.shape[1], A.shape[1]), A.counter)
        self._A = A

    def _dot(self, x: Vector) -> Vector:
        assert self._A.normal_product is not None
        self.counter.products += 1  # it stands for two
        return self._A.normal_product(x)

    def _tdot(self, y: Vector) -> Vector:
        return self._dot(y)

    @cached_property
    def column_norms(self) -> Vector:
        return self._A.column_norms**2  # the diagonal, which is what is asked of an H

    @cached_property
    def longest_line(self) -> tuple[int, int]:
        return self.shape


class NormalEquations(Rewrite):
    """No vector of length m is left in `form`. Only the original's judge makes products with A."""

    def __init__(self, original: Form) -> None:
        assert isinstance(original.A, OperatorMatrix)
        zero = Point(original, np.zeros(original.size))
        terms = {"H": _Normal(original.A), "c": zero.gradient, "offset": zero.objective}
        super().__init__(original, replace(original, A=None, b=np.zeros(0), systems={}, **terms))

    def objective(self, x: Vector, value: float | None) -> float:
        return Point(self.form, x).objective if value is None else value

    def judge(self, outer: Judge, tol: float, x0: Vector | None) -> Judge:
        return Judge(self.form, tol, x0)

    def offer(self, inner: Judge, outer: Judge) -> None:
        outer.offer(inner.best.x, rows=inner.rows)
        if inner.farkas is not None:
            outer.offer_farkas(inner.farkas)

"""A sum of squares whose rows are on a cluster, evaluated there: only vectors of length n travel."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sparsels.form.form import Form
from sparsels.form.point import Point
from sparsels.linalg.arrays import Vector
from sparsels.linalg.lazy import cached_property
from sparsels.linalg.matrix import Counter, Matrix, StackedMatrix
from sparsels.linalg.operator_matrix import OperatorMatrix
from sparsels.linalg.structured import Fit, RemoteRows


def is_remote(A: Matrix | None) -> bool:
    """Whether A, or one of the blocks that it is stacked from, is on a cluster."""
    return A is not None and any(map(_remote_rows, _blocks(A)))


def remote_fit(A: Matrix, b: Vector | None, hinged: int) -> Fit:
    """`RemoteRows.fit` for any A, with its products counted."""
    fits, start = [], 0
    for block in _blocks(A):
        target = None if b is None else b[start : start + block.shape[0]]
        own_hinged, rows = max(0, hinged - start), _remote_rows(block)
        if rows is None:
            fits.append(partial(_fit_here, block, 0.0 if target is None else target, own_hinged))
        else:
            fits.append(partial(_counted, block, rows.fit(target, own_hinged)))
        start += block.shape[0]

    def total(x: Vector) -> tuple[float, Vector]:
        squares, gradients = zip(*(fit(x) for fit in fits), strict=True)
        return sum(squares), np.sum(gradients, axis=0)

    return total


@dataclass(eq=False)
class RemotePoint(Point):
    """Objective and gradient take one round trip. The residual is fetched only if it is asked for, as a judge does."""

    fit: Fit

    @cached_property
    def _evaluated(self) -> tuple[float, Vector]:
        return self.fit(self.x)

    @cached_property
    def _residual_square(self) -> float:
        return self._evaluated[0]

    @cached_property
    def gradient(self) -> Vector:
        return self._evaluated[1] + self.form.ridge * self.x


def normal_equations(centre: RemotePoint, tilt: Vector | float) -> Form:
    """The QP with H = A'A for the step from `centre`, less ``tilt'step``. It has no vector of length m.

    No row may be hinged. A short step has small terms, so it is not blurred by the rounding of A'A x.
    """
    form, x = centre.form, centre.x
    assert form.A is not None
    row_lb, row_ub = centre.below(form.row_lb), centre.below(form.row_ub)
    step = replace(form, lb=form.lb - x, ub=form.ub - x, row_lb=row_lb, row_ub=row_ub)
    H, c = _Normal(form.A), centre.gradient - tilt
    return replace(step, A=None, b=np.zeros(0), H=H, c=c, offset=centre.objective, systems={})


class _Normal(Matrix):
    def __init__(self, A: Matrix) -> None:
        super().__init__((A.shape[1], A.shape[1]), Counter())
        self._A, self._fit = A, remote_fit(A, None, 0)

    def _dot(self, x: Vector) -> Vector:
        return self._fit(x)[1]

    def _tdot(self, y: Vector) -> Vector:
        return self._dot(y)

    @cached_property
    def column_norms(self) -> Vector:
        return self._A.column_norms**2  # the diagonal, which is what is asked of an H

    @cached_property
    def longest_line(self) -> tuple[int, int]:
        return self.shape


def _blocks(A: Matrix) -> list[Matrix]:
    return list(A.blocks) if isinstance(A, StackedMatrix) else [A]


def _remote_rows(block: Matrix) -> RemoteRows | None:
    return block.remote_rows if isinstance(block, OperatorMatrix) else None


def _counted(block: Matrix, fit: Fit, x: Vector) -> tuple[float, Vector]:
    block.counter.products += 2
    return fit(x)


def _fit_here(block: Matrix, b: Vector | float, hinged: int, x: Vector) -> tuple[float, Vector]:
    residual = block.dot(x) - b
    np.maximum(residual[:hinged], 0.0, out=residual[:hinged])
    return float(residual @ residual), block.tdot(residual)

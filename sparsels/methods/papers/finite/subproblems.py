"""Least squares on the active columns: by an updated orthogonal factor, or by the caller's linear solver."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from sparsels.form.form import Form
from sparsels.linalg.arrays import EPS, Mask, Sparse, Vector
from sparsels.linalg.matrix import DenseMatrix, Matrix
from sparsels.linalg.systems.base import System
from sparsels.methods.papers.finite.rounding import ROUNDING
from sparsels.methods.papers.finite.updated_qr import UpdatedQR, require_room
from sparsels.methods.run import Run

_OWN_CHOICE = ("auto", "qr")  # values of `linear_solver` that leave a method its own orthogonal factor
_MOST_UPDATING_WORK = 2e12  # rows times columns squared, over the whole solve: about an hour of matrix-vector work


def system_for(run: Run, form: Form) -> System:
    """The linear system of `form`, a problem that `run` solves on its way.

    Unless the caller chose one, it is one that gives the shortest solution: dense QR, or LSQR where that is too dear.
    """
    helper = run.child(form, run.judge.tol)
    if run.linear_solver in _OWN_CHOICE:
        helper.linear_solver = "shortest"
    system = helper.system()
    run.linear_solver_used = system.name
    return system


def least_squares_step(system: System, free: Mask, top: Vector, residual: Vector) -> tuple[Vector, Vector]:
    """Solve `system` for the step from `residual`, down to rounding level and no further.

    Below that level an iterative solve, or the refinement of a direct one, follows noise far into the null space.
    """
    if not system.iterates:
        return system.solve(top, -residual, 0.0)
    assert system.B is not None
    lengths = system.B.column_norms
    slope = np.abs(
        np.divide(top - system.B.tdot(residual), lengths, out=np.zeros(top.size), where=free & (lengths > 0))
    )
    noise = ROUNDING * np.linalg.norm(residual)
    if slope.max(initial=0.0) <= noise and not top.any():
        return np.zeros(top.size), residual
    return system.solve(top, -residual, min(0.5, float(noise / (slope.max() or np.inf))))


class Subproblem(ABC):
    """A changing list of the columns of E."""

    def __init__(self, E: Matrix) -> None:
        self.E = E
        self.active: list[int] = []
        self.lengths = E.column_norms  # by which candidates are compared

    @abstractmethod
    def add(self, j: int, independence: float) -> bool:
        """Make column j active, unless it is found to depend on the others."""

    def remove(self, j: int) -> None:
        self.active.remove(j)

    @abstractmethod
    def solve(self, residual: Vector) -> tuple[Vector, Vector]:
        """The step d of the active variables that minimises ``|residual + E d|``, and that new residual."""


class Orthogonal(Subproblem):
    """Only the active columns are ever held dense."""

    def __init__(self, E: Matrix) -> None:
        super().__init__(E)
        self._qr = UpdatedQR(*E.shape)

    def add(self, j: int, independence: float) -> bool:
        added = self._qr.append(self._column(j), independence)
        if added:
            self.active.append(j)
        return added

    def remove(self, j: int) -> None:
        self._qr.delete(self.active.index(j))
        super().remove(j)

    def solve(self, residual: Vector) -> tuple[Vector, Vector]:
        coordinates, rest = self._qr.split(residual)
        return -self._qr.coefficients(coordinates), rest

    def _column(self, j: int) -> Vector:
        E = self.E
        if isinstance(E, DenseMatrix):
            return np.ascontiguousarray(E.entries[:, j])
        if E.sparse is None:
            return E.dot(np.eye(1, E.shape[1], j)[0])
        column, span = np.zeros(E.shape[0]), slice(*self._by_columns.indptr[j : j + 2])
        column[self._by_columns.indices[span]] = self._by_columns.data[span]
        return column

    @cached_property
    def _by_columns(self) -> Sparse:
        assert self.E.sparse is not None
        return self.E.sparse.tocsc()


class Projected(Orthogonal):
    """`lengths` are those of the columns' parts outside the active span: the roots of Übi's G."""

    def __init__(self, E: Matrix) -> None:
        super().__init__(E)
        self._squares = E.column_norms**2

    def add(self, j: int, independence: float) -> bool:
        added = super().add(j, independence)
        if added:
            self._count(self._qr.Q[:, -1], -1.0)
        return added

    def remove(self, j: int) -> None:
        super().remove(j)
        rest = self._qr.split(self._column(j))[1]
        self._count(rest / (np.linalg.norm(rest) or 1.0), 1.0)

    def _count(self, direction: Vector, sign: float) -> None:
        self._squares += sign * self.E.tdot(direction) ** 2
        self.lengths = np.sqrt(np.maximum(self._squares, EPS * self.E.column_norms**2))


class ThroughSystem(Subproblem):
    """Solves afresh after each change, and holds nothing dense. Its systems bear dependent columns."""

    def __init__(self, E: Matrix, system: System) -> None:
        super().__init__(E)
        self._system = system
        self._prepared: list[int] | None = None

    def add(self, j: int, independence: float) -> bool:
        self.active.append(j)
        return True

    def solve(self, residual: Vector) -> tuple[Vector, Vector]:
        size = self.E.shape[1]
        if not self.active:
            return np.zeros(0), residual
        free = np.zeros(size, dtype=bool)
        free[self.active] = True
        if self._prepared != self.active:
            self._system.update(np.where(free, 0.0, np.inf), np.ones(residual.size))
            self._prepared = self.active.copy()
        step, rest = least_squares_step(self._system, free, np.zeros(size), residual)
        if np.linalg.norm(rest) < 0.1 * np.linalg.norm(residual):  # cancellation has cost it its orthogonality
            correction, rest = least_squares_step(self._system, free, np.zeros(size), rest)
            step = step + correction
        return step[self.active], rest


def subproblem_for(run: Run, form: Form, default: type[Orthogonal]) -> Subproblem:
    """The `default` factor of the form's A, unless the caller named a linear solver or it could take hours."""
    assert form.A is not None
    rows, columns = form.A.shape
    if run.linear_solver in _OWN_CHOICE:
        require_room(rows, columns)
        if rows * min(rows, columns) ** 2 <= _MOST_UPDATING_WORK:
            run.linear_solver_used = "qr"
            return default(form.A)
    return ThroughSystem(form.A, system_for(run, form))

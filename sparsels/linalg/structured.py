"""What an operator can tell the solver beyond its products."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Protocol, TypeAlias

from sparsels.linalg.arrays import Sparse, Vector

Fit: TypeAlias = Callable[[Vector], tuple[float, Vector]]  # from x to r'r and A'r, for a residual r


class RemoteRows(Protocol):
    """The rows of a matrix that is held elsewhere. What it returns is summed over them there."""

    def column_squares(self) -> Vector:
        """The squared length of each column."""

    def fit(self, b: Vector | None, hinged: int) -> Fit:
        """For ``r = Ax - b``, with its first `hinged` entries cut off below at zero. b is sent once; None is zero."""


class Structured(ABC):
    """An operator that knows its entries. Its adjoint is trusted, not probed."""

    @abstractmethod
    def _column_squares(self) -> Vector:
        """The squared length of each column."""

    @abstractmethod
    def _longest_line(self) -> tuple[int, int]:
        """The most entries in any row, and in any column."""

    def _remote_rows(self, row_scale: Vector | None) -> RemoteRows | None:
        """The rows, multiplied by `row_scale`, if vectors of their number are dear to move, as on a cluster."""
        return None

    def _entries(self) -> Sparse | None:
        """The CSR matrix, where factoring it is a sensible way to solve."""
        return None

    def _diagonals(self) -> tuple[Vector, list[int]] | None:
        """(data, offsets) as in `scipy.sparse.dia_array`, if narrowly banded. `data` may be a broadcast view."""
        return None

    def _preconditioner(self, shift: float) -> Callable[[Vector], Vector] | None:
        """A symmetric positive definite approximation to the inverse of A'A + shift I."""
        return None

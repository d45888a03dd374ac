"""What an operator can tell the solver beyond its products."""

from abc import ABC, abstractmethod
from collections.abc import Callable

from sparsels.linalg.arrays import Sparse, Vector


class Structured(ABC):
    """An operator that knows its entries. Its adjoint is trusted, not probed."""

    @abstractmethod
    def _column_squares(self) -> Vector:
        """The squared length of each column."""

    @abstractmethod
    def _longest_line(self) -> tuple[int, int]:
        """The most entries in any row, and in any column."""

    def _normal_product(self, weights: Vector | None) -> Callable[[Vector], Vector] | None:
        """``x -> A' diag(weights) A x``, if that costs far less than the two products, as on a cluster."""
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

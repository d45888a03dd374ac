"""``N K^-1 N'`` for a factored K and a growing set of sparse rows N: the flexibility matrix of mechanics."""

import numpy as np
import scipy.sparse as sp

from sparsels.linalg.arrays import Sparse, Vector
from sparsels.linalg.systems.base import System

_SOLVE_SECONDS_PER_BYTE = 1.5e-10  # a solve reads the factor twice from memory
_REACHED_SHARE = 0.01  # of a solve's time, for a row's half solve in a group; measured on plates and solids
_PAIR_SECONDS = 1e-7  # for each entry of the matrix; the same


class Flexibility:
    """For the latest factor of `system`, which has `size` variables."""

    def __init__(self, system: System, size: int) -> None:
        assert system.parts is not None
        self._factor, lower = system.parts
        self.neighbours: Sparse = sp.csr_array(lower + lower.T)  # the graph of K
        self._check_time = system.check_time
        self._order, self._half_solves = lower.shape[0], None
        self._row_seconds = _SOLVE_SECONDS_PER_BYTE * self._factor.cost.bytes
        if hasattr(self._factor, "parts"):  # our own panels; importing their class would load the compiler
            from sparsels.linalg.factors.half_solves import HalfSolves

            self._half_solves, self._row_seconds = HalfSolves(*self._factor.parts), _REACHED_SHARE * self._row_seconds
        self._rows: Sparse = sp.csr_array((0, size))
        self.matrix = np.zeros((0, 0))

    def seconds_with(self, count: int) -> float:
        """The predicted work so far, and that of `count` more rows."""
        total = len(self.matrix) + count
        return total * self._row_seconds + _PAIR_SECONDS * total**2 / 2

    def forces(self, multipliers: Vector) -> Vector:
        """N' times the multipliers."""
        return np.asarray(multipliers @ self._rows)

    def extend(self, rows: Sparse) -> None:
        """Add rows to N. None may be empty."""
        old, self._rows = len(self.matrix), sp.vstack([self._rows, rows], format="csr")
        if self._half_solves is None:
            block = np.array([self._rows @ self._solved(rows, row) for row in range(rows.shape[0])])
        else:
            block = self._half_solves.extend(rows)
        matrix = np.empty((block.shape[1],) * 2)
        matrix[:old, :old], matrix[old:], matrix[:old, old:] = self.matrix, block, block[:, :old].T
        matrix[old:, old:] = 0.5 * (block[:, old:] + block[:, old:].T)
        self.matrix = matrix

    def _solved(self, rows: Sparse, row: int) -> Vector:
        self._check_time()
        rhs, entries = np.zeros(self._order), slice(rows.indptr[row], rows.indptr[row + 1])
        rhs[rows.indices[entries]] = rows.data[entries]
        return self._factor.solve(rhs)[: rows.shape[1]]

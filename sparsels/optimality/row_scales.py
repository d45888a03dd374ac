"""Sizes by which constraint rows, variables and multipliers are measured, in whatever units they came."""

import numpy as np
import scipy.sparse as sp

from sparsels.arrays import Sparse, Vector
from sparsels.linalg.matrix import Matrix

_PROBES = 8
_GEOMETRIC_PASSES = 6


class RowScales:
    """Units in which the entries of C are near one, and the sizes of the terms in C x and C' m.

    ``x / variables`` and ``Cx / rows`` are the scaled values. Where the objective curves along every variable,
    that sets their units. Otherwise C does, with `curvature` and `slope` tying together variables that no row
    connects. The methods also take several points at once, one a row.
    """

    def __init__(self, C: Matrix, curvature: Vector, slope: Vector | None) -> None:
        roots = np.sqrt(curvature)
        self._magnitudes: Sparse | None = None if C.sparse is None else abs(C.sparse)
        if self._magnitudes is None:
            lengths = roots if roots.all() else C.column_norms
            self.variables = 1.0 / np.where(lengths > 0, lengths, lengths.max(initial=0.0) or 1.0)
            self.rows = _probed_row_lengths(C, self.variables)
        else:
            self._magnitudes.eliminate_zeros()
            self._transposed = self._magnitudes.T
            objective_rows = [roots] if slope is None else [roots, np.abs(slope)]
            self.variables = 1.0 / roots if roots.all() else _geometric_units(self._magnitudes, objective_rows)
            self.rows = _largest_in_rows(self._magnitudes, self.variables)

    def terms(self, x: Vector) -> Vector:
        """|C||x|, or for an operator an estimate."""
        if self._magnitudes is None:
            return np.asarray(self.rows * _mean_size(x / self.variables))
        return np.asarray((self._magnitudes @ np.abs(x).T).T)

    def transposed_terms(self, multipliers: Vector) -> Vector:
        """|C|'|m|, or for an operator an estimate."""
        if self._magnitudes is None:
            return np.asarray(np.abs(multipliers * self.rows).max(axis=-1, keepdims=True) / self.variables)
        return np.asarray((self._transposed @ np.abs(multipliers).T).T)

    def typical_point(self, x: Vector) -> Vector:
        """The size that each variable would have if all were alike in their own units."""
        return np.asarray(self.variables * _mean_size(x / self.variables))

    def typical_multipliers(self, multipliers: Vector) -> Vector:
        """Likewise for the multipliers."""
        return np.asarray(_mean_size(multipliers * self.rows) / self.rows)


def _mean_size(values: Vector) -> Vector:
    return np.asarray(np.abs(values).sum(axis=-1, keepdims=True) / max(1, values.shape[-1]))


def _geometric_units(magnitudes: Sparse, objective_rows: list[Vector]) -> Vector:
    """Column factors that, with factors for the rows, bring the geometric mean of each row and column to one."""
    table = sp.vstack([magnitudes, *(sp.csr_array(row[None, :]) for row in objective_rows)], format="csr")
    pattern = sp.csr_array((np.ones(table.nnz), table.indices, table.indptr), shape=table.shape)
    logs = sp.csr_array((np.log(table.data), table.indices, table.indptr), shape=table.shape)
    row_logs, column_logs = logs.sum(axis=1), logs.sum(axis=0)
    row_counts, column_counts = np.maximum(pattern.sum(axis=1), 1), np.maximum(pattern.sum(axis=0), 1)
    transposed = pattern.T
    columns = np.zeros(table.shape[1])
    for _ in range(_GEOMETRIC_PASSES):
        rows = (row_logs + pattern @ columns) / row_counts
        columns = (transposed @ rows - column_logs) / column_counts
    return np.exp(columns)


def _largest_in_rows(magnitudes: Sparse, variables: Vector) -> Vector:
    largest = np.ones(magnitudes.shape[0])
    filled = np.diff(magnitudes.indptr) > 0
    if magnitudes.nnz:
        entries = magnitudes.data * variables[magnitudes.indices]
        largest[filled] = np.maximum.reduceat(entries, magnitudes.indptr[:-1][filled])
    return largest


def _probed_row_lengths(C: Matrix, variables: Vector) -> Vector:
    rng = np.random.default_rng(0)
    squares = sum(C.dot(rng.standard_normal(variables.size) * variables) ** 2 for _ in range(_PROBES))
    return np.where(np.asarray(squares) > 0, np.sqrt(squares / _PROBES), 1.0)

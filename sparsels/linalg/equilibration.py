"""Units for variables and constraint rows, such that ``x / variables`` and ``Cx / rows`` are alike in size.

A change of the caller's units changes these in step, so whatever is measured in them does not depend on it.
"""

from typing import TypeAlias

import numpy as np
import scipy.sparse as sp

from sparsels.linalg.arrays import Indices, Sparse, Vector, with_values
from sparsels.linalg.matrix import Matrix

Limits: TypeAlias = tuple[Vector, Vector]

_PROBES = 8  # random products; they give a row's length to about a quarter
_UNEXPLAINED = 1e-16  # of its row's largest, once scaled: an entry that rounding would lose
_TAIL = 1e-6  # of both its row's and its column's largest
_GEOMETRIC_PASSES = 10  # units need only be right to a small factor


def equilibrate(
    magnitudes: Sparse, curvature: Vector, slope: Vector | None, bounds: Limits, limits: Limits
) -> tuple[Vector, Vector]:
    """(variables, rows) for |C|, in which the largest entry of each row is one.

    Where the objective curves along every variable, that sets their units. Otherwise C does, with the objective's
    terms as two more rows. A part of the problem that nothing connects to the rest is sized by its limits.
    """
    count, size = magnitudes.shape
    if np.count_nonzero(curvature) == size:
        variables = curvature**-0.5
        rows = _largest_in_rows(magnitudes, variables)
        if np.count_nonzero(rows) == count:
            return variables, rows
        parts = np.concatenate([np.zeros(size, int), (rows == 0) * np.arange(1, count + 1)])
    else:
        magnitudes = sp.csr_array(magnitudes) if isinstance(magnitudes, np.ndarray) else magnitudes
        table = _with_rows(
            magnitudes, np.array([np.sqrt(curvature), np.zeros(size) if slope is None else np.abs(slope)])
        )
        variables, parts = _units_of_table(table), _connected_parts(table)[: size + count]
        rows = _largest_in_rows(magnitudes, variables)
    units = np.concatenate([variables, rows + (rows == 0)])
    if parts.min() < parts.max():
        lower, upper = (np.concatenate(side) / units for side in zip(bounds, limits, strict=True))
        main = np.bincount(parts[:size], 1.0 + size * (curvature > 0)).argmax() if size else 0
        units *= _factors_of_parts(parts, int(main), lower, upper, _longest_step(curvature, slope, variables))[parts]
    return units[:size], units[size:]


def probed_units(C: Matrix, curvature: Vector) -> tuple[Vector, Vector]:
    """The same from products alone."""
    lengths = np.sqrt(curvature) if curvature.all() else C.column_norms
    variables = 1.0 / np.where(lengths > 0, lengths, lengths.max(initial=0.0) or 1.0)
    rng = np.random.default_rng(0)
    squares = sum(C.dot(rng.standard_normal(variables.size) * variables) ** 2 for _ in range(_PROBES))
    return variables, np.where(np.asarray(squares) > 0, np.sqrt(squares / _PROBES), 1.0)


def _with_rows(matrix: Sparse, rows: Vector) -> Sparse:
    """`scipy.sparse.vstack`, in a tenth of its time for a small matrix."""
    given = rows.nonzero()
    ends = matrix.indptr[-1] + np.cumsum(np.count_nonzero(rows, axis=1))
    parts = zip((matrix.data, matrix.indices, matrix.indptr), (rows[given], given[1], ends), strict=True)
    arrays = tuple(np.concatenate([old, new.astype(old.dtype)]) for old, new in parts)
    return sp.csr_array(arrays, (matrix.shape[0] + len(rows), matrix.shape[1]))


def _units_of_table(table: Sparse) -> Vector:
    """Geometric units. The tails of a kernel, which no units explain, would sway their means and are left out."""
    units = _geometric_units(table)
    lengths, scaled = np.diff(table.indptr), table.data * units[table.indices]
    if not (scaled < _UNEXPLAINED * np.repeat(_largest_in_rows(table, units), lengths)).any():
        return units
    in_rows = np.repeat(_largest_in_rows(table, np.ones(units.size)), lengths)
    in_columns = table.max(axis=0).toarray()[table.indices]
    kept = table.copy()
    kept.data[table.data < _TAIL * np.minimum(in_rows, in_columns)] = 0.0
    kept.eliminate_zeros()
    return _geometric_units(kept)


def _geometric_units(table: Sparse) -> Vector:
    """Column factors that, with factors for the rows, bring the geometric mean of each row and column to one."""
    pattern = with_values(table, np.ones(table.data.size))
    logs, lengths = np.log(table.data), np.diff(table.indptr)
    row_logs, column_logs = np.zeros(lengths.size), np.bincount(table.indices, logs, table.shape[1])
    row_logs[lengths > 0] = np.add.reduceat(logs, table.indptr[:-1][lengths > 0])
    row_counts = np.maximum(lengths, 1)
    column_counts = np.maximum(np.bincount(table.indices, minlength=table.shape[1]), 1)
    transposed = pattern.T
    columns = np.zeros(table.shape[1])
    for _ in range(_GEOMETRIC_PASSES):
        rows = (row_logs + pattern @ columns) / row_counts
        columns = (transposed @ rows - column_logs) / column_counts
    return np.exp(columns)


def _largest_in_rows(magnitudes: Sparse, variables: Vector) -> Vector:
    """Zero for an empty row."""
    if isinstance(magnitudes, np.ndarray):
        return np.asarray((magnitudes * variables).max(axis=1, initial=0.0))
    largest = np.zeros(magnitudes.shape[0])
    filled = np.diff(magnitudes.indptr) > 0
    if magnitudes.nnz:
        entries = magnitudes.data * variables[magnitudes.indices]
        largest[filled] = np.maximum.reduceat(entries, magnitudes.indptr[:-1][filled])
    return largest


def _connected_parts(table: Sparse) -> Indices:
    """A label for each column, then each row."""
    from scipy.sparse.csgraph import connected_components

    order = sum(table.shape)
    pointers = np.concatenate([np.zeros(table.shape[1], table.indptr.dtype), table.indptr])
    graph = sp.csr_array((table.data, table.indices, pointers), shape=(order, order))
    return np.asarray(connected_components(graph, directed=False)[1])


def _longest_step(curvature: Vector, slope: Vector | None, variables: Vector) -> float:
    curved = curvature > 0
    return 0.0 if slope is None else float((np.abs(slope[curved]) / (curvature * variables)[curved]).max(initial=0.0))


def _factors_of_parts(parts: Indices, main: int, lower: Vector, upper: Vector, fallback: float) -> Vector:
    """For each part, the factor that gives its limits the geometric mean of the main part's."""
    sizes, labels = np.abs(np.concatenate([lower, upper])), np.tile(parts, 2)
    telling = (sizes > 0) & (sizes < np.inf)
    counts = np.bincount(labels[telling], minlength=parts.max() + 1)
    means = np.bincount(labels[telling], np.log(sizes[telling]), counts.size) / np.maximum(counts, 1)
    reference = means[main] if counts[main] else np.log(fallback or 1.0)
    return np.where(counts > 0, np.exp(means - reference), 1.0)

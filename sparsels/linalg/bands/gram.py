"""The band of ``H + B' diag(weights) B``. Row j of a band holds entries (j, j), (j + 1, j), ..., (j + width, j)."""

import numpy as np
import scipy.sparse as sp

from sparsels.linalg.arrays import Indices, Sparse, Vector
from sparsels.linalg.jit import kernel, worth_compiling
from sparsels.linalg.matrix import Matrix
from sparsels.linalg.threads import over_ranges

_SAMPLED_ROWS = 1000  # they rule out most matrices without a pass over all rows
_MOST_PADDING = 4  # times the entries that writing rows out may take; beyond, SciPy's sparse product is quicker
_WIDE = 1000  # a width that a sample may report without being sure that it is the greatest


def half_bandwidth(H: Matrix | None, B: Matrix | None) -> int | None:
    """That of ``H + B'B`` in the given order; None if unknown, or plainly far too wide for a band."""
    widths = [_reach(matrix, symmetric) for matrix, symmetric in ((H, True), (B, False)) if matrix is not None]
    return None if None in widths else max((width or 0 for width in widths), default=0)


def build_band(H: Matrix | None, B: Matrix | None, weights: Vector, shape: tuple[int, int]) -> Vector:
    """The band, of this `shape`. A long one is built without temporary matrices."""
    band = np.zeros(shape)
    if B is not None:
        _add_gram(band, B, weights)
    if H is not None:
        diagonals = _diagonals(H)
        _add_symmetric(band, H.sparse if diagonals is None else sp.dia_array(diagonals, shape=H.shape))
    return band


def shortened(band: Vector) -> Vector:
    """A long band without its inner rows if they are all the same, as a convolution's are; otherwise `band`."""
    edge = 2 * band.shape[1]
    if len(band) < 6 * edge or not worth_compiling(len(band)):
        return band
    repeats = over_ranges(lambda start, stop: _rows_repeat(edge + start, edge + stop, band), len(band) - 2 * edge - 1)
    return np.vstack([band[: 3 * edge], band[-3 * edge :]]) if all(repeats) else band


def restored(rows: Vector, size: int) -> Vector:
    """Undo `shortened`, for a band or for one of its columns."""
    if len(rows) == size:
        return rows
    copies = np.ones(len(rows), np.int64)
    copies[len(rows) // 2] += size - len(rows)
    return np.repeat(rows, copies, axis=0)


def _diagonals(matrix: Matrix) -> tuple[Vector, list[int]] | None:
    return None if matrix.structure is None else matrix.structure._diagonals()


def _reach(matrix: Matrix, symmetric: bool) -> int | None:
    diagonals = _diagonals(matrix)
    if diagonals is not None:
        offsets = diagonals[1] or [0]
        return max(map(abs, offsets)) if symmetric else max(offsets) - min(offsets)
    if matrix.sparse is None:
        return None
    starts, columns, height = matrix.sparse.indptr, matrix.sparse.indices, matrix.shape[0]
    rows = np.arange(0, height, height // _SAMPLED_ROWS if worth_compiling(min(matrix.shape)) else 1)
    filled = rows[starts[rows + 1] > starts[rows]]
    sampled = int((columns[starts[filled + 1] - 1] - (filled if symmetric else columns[starts[filled]])).max(initial=0))
    if rows.size == height:
        return sampled
    if sampled > _WIDE:
        return None
    return int(max(over_ranges(lambda *rows: _widest_row(*rows, starts, columns, symmetric), height, 100_000)))


def _add_symmetric(band: Vector, matrix: Sparse) -> None:
    size, line = band.shape
    if matrix.format == "csr" and worth_compiling(size):
        over_ranges(lambda *part: _add_upper_rows(*part, matrix.indptr, matrix.indices, matrix.data, band), size)
        return
    for offset in range(min(line, size)):
        band[: size - offset, offset] += matrix.diagonal(offset)


def _add_gram(band: Vector, B: Matrix, weights: Vector) -> None:
    size, diagonals = len(band), _diagonals(B)
    if not worth_compiling(size):
        entries: Sparse = B.sparse if diagonals is None else sp.dia_array(diagonals, shape=B.shape).tocsr()
        _add_gram_by_offsets(band, entries, weights)
    elif diagonals is None:
        entries = B.sparse
        starts, columns, values = entries.indptr, entries.indices, entries.data
        over_ranges(lambda *part: _add_row_squares(*part, starts, columns, values, weights, band), size)
    else:
        data, offsets = diagonals[0], np.array(diagonals[1], np.int64)
        steady = data.strides[1] == 0 and weights.strides == (0,)
        over_ranges(lambda *part: _add_diagonal_products(*part, data, offsets, weights, steady, band), size)


def _add_gram_by_offsets(band: Vector, entries: Sparse, weights: Vector) -> None:
    """Without kernels. Each row is written out from its first column on; a pass takes one entry of every row."""
    (size, line), height = band.shape, entries.shape[0]
    if height * line > _MOST_PADDING * entries.nnz or not entries.nnz:
        return _add_symmetric(band, entries.T @ (sp.diags_array(weights) @ entries))
    first = entries.indices[np.minimum(entries.indptr[:-1], entries.nnz - 1)]
    offsets = entries.indices - np.repeat(first, np.diff(entries.indptr))
    rows = sp.csr_array((entries.data, offsets, entries.indptr), shape=(height, line)).toarray()
    each = np.arange(height + 1, dtype=first.dtype)
    for offset in range(min(line, size)):
        scatter = sp.csc_array((weights * rows[:, offset], first, each), shape=(size, height))
        band[offset:, : line - offset] += (scatter @ rows)[: size - offset, offset:]


@kernel()
def _widest_row(start: int, stop: int, starts: Indices, columns: Indices, symmetric: bool) -> int:
    widest = 0
    for row in range(start, stop):
        if starts[row + 1] > starts[row]:
            widest = max(widest, columns[starts[row + 1] - 1] - (row if symmetric else columns[starts[row]]))
    return widest


@kernel()
def _rows_repeat(start: int, stop: int, band: Vector) -> bool:
    for row in range(start, stop):
        for q in range(band.shape[1]):
            if band[row, q] != band[row + 1, q]:
                return False
    return True


@kernel()
def _add_upper_rows(start: int, stop: int, starts: Indices, columns: Indices, values: Vector, band: Vector) -> None:
    for row in range(start, stop):
        for entry in range(starts[row], starts[row + 1]):
            if columns[entry] >= row:
                band[row, columns[entry] - row] += values[entry]


@kernel()
def _add_row_squares(
    start: int, stop: int, starts: Indices, columns: Indices, values: Vector, weights: Vector, band: Vector
) -> None:
    """Rows `start` to `stop` of the band. Unsigned indices spare the test for negative ones."""
    flat, line, one = band.reshape(-1), np.uint64(band.shape[1]), np.uint64(1)
    for row in range(weights.size):
        begin, end = np.uint64(starts[row]), np.uint64(starts[row + 1])
        if begin == end or weights[row] == 0 or columns[begin] >= stop or columns[end - one] < start:
            continue
        gapless = np.uint64(columns[end - one] - columns[begin]) == end - one - begin
        for entry in range(begin, end):
            if start <= columns[entry] < stop:
                column, multiple = np.uint64(columns[entry]), weights[row] * values[entry]
                if gapless:
                    for q in range(end - entry):
                        flat[column * line + q] += multiple * values[entry + q]
                else:
                    for other in range(entry, end):
                        flat[column * line + np.uint64(columns[other]) - column] += multiple * values[other]


@kernel()
def _add_diagonal_products(
    start: int, stop: int, data: Vector, offsets: Indices, weights: Vector, steady: bool, band: Vector
) -> None:
    """Rows `start` to `stop` of an empty band. If `steady`, diagonals and weights are constant: inner rows repeat."""
    size, line = band.shape
    first_inner, last_inner = max(start, offsets.max()), min(size - line, weights.size - 1 + offsets.min())
    for column in range(start, stop):
        if steady and first_inner < column <= last_inner:
            for q in range(line):
                band[column, q] = band[first_inner, q]
            continue
        for k in range(offsets.size):
            row = column - offsets[k]
            if 0 <= row < weights.size:
                multiple = weights[row] * data[k, column]
                for other in range(offsets.size):
                    if column <= row + offsets[other] < size:
                        band[column, offsets[other] - offsets[k]] += multiple * data[other, row + offsets[other]]

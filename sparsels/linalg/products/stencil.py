"""Matrices in which each row is mostly the one above, shifted by a column: blurs, differences, Laplacians.

Such a run of rows is multiplied tap by tap, from its first row alone, so the entries are hardly read at all.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from sparsels.linalg.arrays import Indices, Sparse, Vector
from sparsels.linalg.jit import kernel
from sparsels.linalg.products.rows import Rows, add_rows, multiply_rows
from sparsels.linalg.threads import in_parallel, over_ranges

_SHORTEST_RUN = 16  # rows; fewer hardly fill two vector registers
_LONGEST_RUN = 1024  # rows at a time, so that they stay in the first-level cache
_REACH = 32  # taps this close together share one pass over the transposed product
_SAMPLES = 101  # rows, which tell the share of repeated ones to about 5%


class StencilRows(Rows):
    """`Rows` with its runs, as pairs of a first row and an end."""

    def __init__(self, entries: Sparse, runs: Indices) -> None:
        super().__init__(entries)
        self._runs = runs
        self._seam = int(_spread(runs, *self.arrays[:2]))

    def _summed(self, add: Callable[[int, int, Vector], None], width: int = 1) -> Vector:
        """Rows further apart than a seam share no column, so threads can write to one vector, and seams follow."""
        cuts = self.cuts()
        if 8 * self._seam > np.diff(cuts).min():
            return super()._summed(add, width)
        out = np.zeros(width * self.shape[1])
        in_parallel(lambda part: add(cuts[part] + self._seam * (part > 0), cuts[part + 1], out), len(cuts) - 1)
        for cut in cuts[1:-1]:
            add(cut, cut + self._seam, out)
        return out

    def _multiply(self, start: int, stop: int, x: Vector, out: Vector) -> None:
        _multiply_runs(start, stop, self._runs, *self.arrays, x, out)

    def _multiply_transposed(self, start: int, stop: int, y: Vector, out: Vector) -> None:
        _add_runs(start, stop, self._runs, *self.arrays, y, out)


def compiled_rows(entries: Sparse) -> Rows:
    """The quickest products for this matrix."""
    rows = Rows(entries)
    if entries.shape[0] < _SHORTEST_RUN or not _looks_like_stencil(entries):
        return rows
    parts = over_ranges(lambda start, stop: _find_runs(start, stop, *rows.arrays), entries.shape[0], 10_000)
    runs = np.concatenate(parts)
    in_runs = (entries.indptr[runs[:, 1]] - entries.indptr[runs[:, 0]]).sum()
    return StencilRows(entries, runs) if in_runs > 0.5 * rows.size else rows


def _looks_like_stencil(entries: Sparse) -> bool:
    """Whether many of a sample of rows start as the row above does, a column later."""
    rows = np.random.default_rng(0).integers(1, entries.shape[0], _SAMPLES)
    above, here = (np.minimum(entries.indptr[row], entries.indptr[-1] - 1) for row in (rows - 1, rows))
    alike = (entries.indices[here] == entries.indices[above] + 1) & (entries.data[here] == entries.data[above])
    return bool(alike.mean() > 0.3)


@kernel()
def _find_runs(start: int, stop: int, pointers: Any, indices: Any, values: Any) -> Any:
    runs = np.empty(((stop - start) // _SHORTEST_RUN + 1, 2), np.int64)
    count, first = 0, start
    for row in range(start + 1, stop + 1):
        differences = 1
        if row < stop and row - first < _LONGEST_RUN:
            above, here = np.uint64(pointers[row - 1]), np.uint64(pointers[row])
            if np.uint64(pointers[row + 1]) - here == here - above:
                differences = 0
                for k in range(here - above):
                    moved = np.int64(indices[here + k]) - np.int64(indices[above + k])
                    differences += (moved != 1) | (values[here + k] != values[above + k])
        if differences:
            if row - first >= _SHORTEST_RUN:
                runs[count, 0], runs[count, 1] = first, row
                count += 1
            first = row
    return runs[:count]


@kernel()
def _spread(runs: Any, pointers: Any, indices: Any) -> int:
    """How many diagonals lie between the outermost ones. Of a run, the first row tells all."""
    lowest, highest, row, run = 1 << 62, -(1 << 62), 0, 0
    while row < pointers.size - 1:
        if pointers[row] < pointers[row + 1]:
            lowest = min(lowest, int(np.int64(indices[pointers[row]])) - row)
            highest = max(highest, int(np.int64(indices[np.int64(pointers[row + 1]) - 1])) - row)
        if run < len(runs) and runs[run, 0] == row:
            row, run = runs[run, 1], run + 1
        else:
            row += 1
    return highest - lowest + 1


@kernel()
def _add_taps(out: Any, source: Any, offsets: Any, taps: Any) -> None:
    """``out[i] += sum of taps[k] source[offsets[k] + i]``, in passes of four taps."""
    k = 0
    while k + 4 <= taps.size:
        a, b, c, d = taps[k], taps[k + 1], taps[k + 2], taps[k + 3]
        p, q, r, s = source[offsets[k] :], source[offsets[k + 1] :], source[offsets[k + 2] :], source[offsets[k + 3] :]
        for i in range(out.size):
            out[i] += a * p[i] + b * q[i] + c * r[i] + d * s[i]
        k += 4
    while k < taps.size:
        a, p = taps[k], source[offsets[k] :]
        for i in range(out.size):
            out[i] += a * p[i]
        k += 1


@kernel()
def _multiply_runs(
    start: int, stop: int, runs: Any, pointers: Any, indices: Any, values: Any, x: Any, out: Any
) -> None:
    done = start
    for run in range(len(runs)):
        first, end = max(runs[run, 0], start), min(runs[run, 1], stop)
        if first < end:
            multiply_rows(done, first, pointers, indices, values, x, out)
            low, high = pointers[first], pointers[first + 1]
            out[first:end] = 0.0
            _add_taps(out[first:end], x, indices[low:high], values[low:high])
            done = end
    multiply_rows(done, stop, pointers, indices, values, x, out)


@kernel()
def _add_runs(start: int, stop: int, runs: Any, pointers: Any, indices: Any, values: Any, y: Any, out: Any) -> None:
    padded, offsets = np.zeros(_LONGEST_RUN + 2 * _REACH), np.empty(_REACH + 1, np.int64)
    done = start
    for run in range(len(runs)):
        first, end = max(runs[run, 0], start), min(runs[run, 1], stop)
        if first >= end:
            continue
        add_rows(done, first, pointers, indices, values, y, out)
        length, source, target = end - first, y[first:end], padded[_REACH:]
        for i in range(length):
            target[i] = source[i]
        target[length : length + _REACH] = 0.0
        low, high = np.int64(pointers[first]), np.int64(pointers[first + 1])
        while low < high:
            column, count, span = np.int64(indices[low]), 0, np.int64(0)
            while low + count < high and np.int64(indices[low + count]) - column <= _REACH:
                span = np.int64(indices[low + count]) - column
                offsets[count] = _REACH - span
                count += 1
            _add_taps(out[column : column + length + span], padded, offsets, values[low : low + count])
            low += count
        done = end
    add_rows(done, stop, pointers, indices, values, y, out)

"""A small copy of the rows and columns in play, which gives ``A'(A p)`` in one pass."""

from typing import Any

import numpy as np

from sparsels.linalg.arrays import Indices, Mask, Vector
from sparsels.linalg.fused import norm
from sparsels.linalg.jit import kernel
from sparsels.linalg.products.prefetch import fetch_ahead
from sparsels.linalg.products.rows import Rows, row_product
from sparsels.linalg.threads import in_parallel, over_ranges

_NO_HINGES = np.zeros(0)
_GROUP = 1024  # rows that are sorted together
_SHORT = 32  # entries; in a longer row, one mispredicted end costs little
_LONGEST_DOUBLE_WORK = 65_000  # columns, whose two doubles each fill a second-level cache of 1 MB


class CompactCopy:
    """Values in single precision, times `unit`, and columns renumbered. Its buffers serve one selection after another.

    Each thread has a block of rows and a work vector that interleaves p with its share of the product, so that an
    entry costs one cache miss and not two.
    """

    arrays: tuple[Any, Any, Any]  # as in CSR, but with unused stretches between the blocks
    blocks: list[tuple[int, int]]  # the first row and the end of each
    share: float  # of the matrix's entries that are selected

    def __init__(self, source: Rows, unit: float, has_even_columns: bool) -> None:
        self.unit = unit
        self._has_even_columns = has_even_columns
        self._source = source
        self._cuts = source.cuts()
        # There is room for everything, but pages that are never written to take no memory.
        rows, entries = source.shape[0] + len(self._cuts), source.size + len(self._cuts)
        self._pointers = np.empty(rows, source.arrays[0].dtype)
        self._indices, self._values = np.empty(entries, np.uint32), np.empty(entries, np.float32)
        self._misfits = np.empty(rows)

    def select(self, columns: Mask, misfit: Vector = _NO_HINGES, least: float = -np.inf) -> Indices:
        """Copy `columns`, and return their numbers. Given a `misfit`, rows are hinged, and dropped below `least`."""
        chosen = np.flatnonzero(columns)
        numbers = np.full(columns.size, chosen.size, np.uint16 if chosen.size < 1 << 16 else np.uint32)
        numbers[chosen] = np.arange(chosen.size, dtype=numbers.dtype)
        self.arrays = (self._pointers, self._indices.view(numbers.dtype), self._values)
        self._hinges = self._misfits if misfit.size else self._misfits[:0]

        def copy_block(part: int) -> tuple[int, int]:
            source = (self._cuts[part], self._cuts[part + 1], *self._source.arrays, misfit, least)
            end = _copy_selected(part, *source, numbers, chosen.size, self.unit, *self.arrays, self._hinges)
            _group_by_length(self._cuts[part] + part, end, *self.arrays, self._hinges)
            return self._cuts[part] + part, end

        self.blocks = in_parallel(copy_block, len(self._cuts) - 1)
        kept = sum(int(self._pointers[end] - self._pointers[first]) for first, end in self.blocks)
        self.share = kept / max(self._source.size, 1)
        # A long work vector is read from the shared cache at every entry, unless single precision halves it.
        single = self._has_even_columns and chosen.size > _LONGEST_DOUBLE_WORK
        self._work = np.empty((len(self.blocks), 2 * chosen.size), np.float32 if single else np.float64)
        return chosen

    def hinges(self) -> Vector:
        """The misfit of each selected row, times `unit`; empty if no row is hinged."""
        return np.concatenate([self._hinges[first:end] for first, end in self.blocks])

    def gradient_change(self, p: Vector) -> Vector:
        """What a step p in the selected columns adds to their entries of ``A'r``."""
        blocks, work = self.blocks, self._work
        size = (norm(p) if work.dtype == np.float32 else 0.0) or 1.0  # brings p within the range of single precision
        in_parallel(lambda part: _gram(*blocks[part], *self.arrays, self._hinges, work[part], p, size), len(blocks))
        total = np.empty(p.size)
        over_ranges(lambda start, stop: _collect(start, stop, work, size * self.unit**-2, total), p.size, 100_000)
        return total


@kernel(reorder=False)
def _copy_selected(
    part: int, start: int, stop: int, pointers: Any, indices: Any, values: Any, misfit: Any, least: float,
    numbers: Any, width: int, unit: float, new_pointers: Any, new_indices: Any, new_values: Any, hinges: Any,
) -> int:  # fmt: skip
    new_row, filled = start + part, np.uint64(pointers[start]) + np.uint64(part)
    new_pointers[new_row] = filled
    for row in range(start, stop):
        if misfit.size:
            if misfit[row] < least:
                continue
            hinges[new_row] = misfit[row] * unit
        for k in range(pointers[row], pointers[row + 1]):
            fetch_ahead(numbers, 1, indices, k)
            # Every entry is written, and overwritten unless it is wanted: a branch here would be a coin toss.
            number = numbers[indices[k]]
            new_indices[filled], new_values[filled] = number, values[k] * unit
            filled += np.uint64(number != width)
        new_pointers[new_row + 1] = filled
        new_row += filled > new_pointers[new_row]
    return new_row


@kernel(reorder=False)
def _group_by_length(start: int, stop: int, pointers: Any, indices: Any, values: Any, hinges: Any) -> None:
    """Put short rows of one length side by side, so that the processor foresees where each ends."""
    old_indices, old_values = np.empty(_GROUP * _SHORT, indices.dtype), np.empty(_GROUP * _SHORT, values.dtype)
    rows, places = np.empty(_SHORT + 2, np.uint64), np.empty(_SHORT + 2, np.uint64)
    one = np.uint64(1)
    for first in range(start, stop, _GROUP):
        old = pointers[first : min(first + _GROUP, stop) + 1].astype(np.uint64)
        rows[:], places[:], old_hinges = 0, 0, hinges[first : first + old.size - 1].copy()
        for row in range(old.size - 1):
            rows[min(old[row + 1] - old[row], np.uint64(_SHORT)) + one] += one
        if rows[-1]:
            continue
        rows[0], places[0] = first, old[0]
        for length in range(_SHORT):
            places[length + 1] = places[length] + np.uint64(length) * rows[length + 1]
            rows[length + 1] += rows[length]
        for k in range(old[-1] - old[0]):
            old_indices[k], old_values[k] = indices[old[0] + k], values[old[0] + k]
        for row in range(old.size - 1):
            source, size = old[row] - old[0], old[row + 1] - old[row]
            new_row, place = rows[size], places[size]
            pointers[new_row], rows[size], places[size] = place, new_row + one, place + size
            for k in range(size):
                indices[place + k], values[place + k] = old_indices[source + k], old_values[source + k]
            if hinges.size:
                hinges[new_row] = old_hinges[row]


@kernel(reorder=False)
def _gram(
    start: int, stop: int, pointers: Any, indices: Any, values: Any, hinges: Any, work: Any, p: Any, size: float
) -> None:
    inverse = 1.0 / size
    for j in range(p.size):
        work[2 * j], work[2 * j + 1] = p[j] * inverse, 0.0
    for row in range(np.uint64(start), np.uint64(stop)):
        first, last = pointers[row], pointers[row + np.uint64(1)]
        change = row_product(first, last, indices, values, work, 2)
        if hinges.size:
            hinge = hinges[row] * inverse
            change = max(change + min(hinge, 0.0), -max(hinge, 0.0))
        for k in range(first, last):
            work[np.uint64(2) * indices[k] + np.uint64(1)] += change * values[k]


@kernel()
def _collect(start: int, stop: int, work: Any, factor: float, total: Any) -> None:
    for j in range(start, stop):
        share = 0.0
        for part in range(len(work)):
            share += work[part, 2 * j + 1]
        total[j] = factor * share

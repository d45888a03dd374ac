"""A small copy of the rows and columns in play, which gives ``A'(A p)`` in one pass."""

from typing import Any

import numpy as np

from sparsels.arrays import Indices, Mask, Vector
from sparsels.linalg.jit import kernel
from sparsels.linalg.products.rows import Rows, row_product
from sparsels.linalg.threads import in_parallel

_NO_HINGES = np.zeros(0)


class CompactCopy:
    """Values in single precision, times `unit`, and columns renumbered. Its buffers serve one selection after another.

    Each thread has a block of rows and a work vector that interleaves p with its share of the product, so that an
    entry costs one cache miss and not two.
    """

    def __init__(self, source: Rows, unit: float) -> None:
        self._source = source
        self._unit = unit
        self._cuts = source.cuts()
        self._buffers = [self._room(start, stop) for start, stop in zip(self._cuts, self._cuts[1:], strict=False)]

    def select(self, columns: Mask, misfit: Vector = _NO_HINGES, least: float = -np.inf) -> Indices:
        """Copy `columns`, and return their numbers. With a `misfit` rows are hinged, and those below `least` left out."""
        chosen = np.flatnonzero(columns)
        numbers = np.full(columns.size, chosen.size, np.uint16 if chosen.size < 1 << 16 else np.uint32)
        numbers[chosen] = np.arange(chosen.size, dtype=numbers.dtype)

        def copy_block(part: int) -> tuple[Any, ...]:
            pointers, indices, values, gaps = self._buffers[part]
            target = (pointers, indices.view(numbers.dtype), values, gaps[: misfit.size])
            source = (self._cuts[part], self._cuts[part + 1], *self._source.arrays, misfit, least)
            count = _copy_selected(*source, numbers, chosen.size, self._unit, *target)
            return pointers[: count + 1], *target[1:], np.empty(2 * chosen.size)

        self._blocks = in_parallel(copy_block, len(self._buffers))
        return chosen

    def gradient_change(self, p: Vector) -> Vector:
        """What a step p in the selected columns adds to their entries of ``A'r``."""
        in_parallel(lambda part: _gram(*self._blocks[part], p), len(self._blocks))
        total = np.zeros(p.size)
        for *_, work in self._blocks:
            _collect(total, work, self._unit**-2)
        return total

    def _room(self, start: int, stop: int) -> tuple[Any, ...]:
        """Enough for every entry. Pages that are never written to take no memory."""
        pointers = self._source.arrays[0]
        size, rows = int(pointers[stop] - pointers[start]) + 1, stop - start + 1
        return np.empty(rows, pointers.dtype), np.empty(size, np.uint32), np.empty(size, np.float32), np.empty(rows)


@kernel(reorder=False)
def _copy_selected(
    start: int, stop: int, pointers: Any, indices: Any, values: Any, misfit: Any, least: float,
    numbers: Any, width: int, unit: float, new_pointers: Any, new_indices: Any, new_values: Any, gaps: Any,
) -> int:  # fmt: skip
    count, filled = 0, np.uint64(0)
    new_pointers[0] = 0
    for row in range(start, stop):
        if misfit.size:
            if misfit[row] < least:
                continue
            gaps[count] = misfit[row] * unit
        for k in range(pointers[row], pointers[row + 1]):
            # Every entry is written, and overwritten unless it is wanted: a branch here would be a coin toss.
            number = numbers[indices[k]]
            new_indices[filled], new_values[filled] = number, values[k] * unit
            filled += np.uint64(number != width)
        new_pointers[count + 1] = filled
        count += filled > new_pointers[count]
    return count


@kernel(reorder=False)
def _gram(pointers: Any, indices: Any, values: Any, gaps: Any, work: Any, p: Any) -> None:
    for j in range(p.size):
        work[2 * j], work[2 * j + 1] = p[j], 0.0
    for row in range(pointers.size - 1):
        first, last = pointers[row], pointers[row + 1]
        change = row_product(first, last, indices, values, work, 2)
        if gaps.size:
            change = max(change + min(gaps[row], 0.0), -max(gaps[row], 0.0))
        for k in range(first, last):
            work[np.uint64(2) * indices[k] + np.uint64(1)] += change * values[k]


@kernel()
def _collect(total: Any, work: Any, factor: float) -> None:
    for j in range(total.size):
        total[j] += factor * work[2 * j + 1]

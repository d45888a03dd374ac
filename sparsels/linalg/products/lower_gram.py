"""The lower triangle of ``F' diag(weights) F`` by kernels: its pattern once, and then its values on that pattern.

SciPy's product would find the pattern anew each time, make both triangles, and multiply by zero weights.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import TypeVar

import numpy as np

from sparsels.linalg.arrays import Indices, Sparse, Vector, read_only
from sparsels.linalg.jit import kernel
from sparsels.linalg.threads import in_parallel, thread_count

T = TypeVar("T")

_STRIPES = 16  # for each thread; early columns of a triangle are the longest, so threads take stripes in turn


class LowerGram:
    """`Ft` is the transpose of F, and both are CSR with sorted indices. The clock is read `blocks` times a pass."""

    def __init__(self, F: Sparse, Ft: Sparse, blocks: int) -> None:
        self._size, self._blocks = F.shape[1], max(1, blocks)
        self._links = tuple(map(read_only, (Ft.indptr, Ft.indices, F.indptr, F.indices)))
        self._entries = read_only(Ft.data), read_only(F.data)

    def keys(self, order: int, check_time: Callable[[], None]) -> Indices:
        """``column * order + row`` for each entry, ascending."""

        def of_stripe(start: int, stop: int) -> Indices:
            return np.sort(_keys(*self._links, order, start, stop))

        return np.concatenate(self._by_stripes(of_stripe, check_time))

    def values(self, weights: Vector, starts: Indices, rows: Indices, check_time: Callable[[], None]) -> Vector:
        """On a CSC pattern that has every entry, and may have more rows and columns."""
        values, weights = np.zeros(rows.size), read_only(np.ascontiguousarray(weights))
        arrays = (*self._links, *self._entries, weights, starts, rows, values)
        self._by_stripes(lambda start, stop: _fill(*arrays, start, stop), check_time)
        return values

    def _by_stripes(self, task: Callable[[int, int], T], check_time: Callable[[], None]) -> list[T]:
        threads = thread_count()
        count = threads * max(_STRIPES, self._blocks)
        stripes = list(pairwise(self._size * k // count for k in range(count + 1)))

        def share(part: int) -> list[T]:
            found = []
            for stripe in stripes[part::threads]:
                check_time()
                found.append(task(*stripe))
            return found

        return [found for turn in zip(*in_parallel(share, threads), strict=True) for found in turn]


@kernel()
def _keys(
    column_starts: Indices, rows: Indices, row_starts: Indices, columns: Indices, order: int, start: int, stop: int
) -> Indices:
    size = column_starts.size - 1
    seen, keys, count = np.zeros(size, np.int32), np.empty(size, np.int64), 0
    for j in range(start, stop):
        if count + size - j > keys.size:
            larger = np.empty(2 * keys.size, np.int64)
            for k in range(count):
                larger[k] = keys[k]
            keys = larger
        for entry in range(column_starts[j], column_starts[j + 1]):
            row = rows[entry]
            for k in range(row_starts[row + 1] - 1, row_starts[row] - 1, -1):
                i = columns[np.uint64(k)]
                if i < j:
                    break
                if seen[np.uint64(i)] <= j:
                    seen[np.uint64(i)], keys[count] = j + 1, j * order + i
                    count += 1
    return keys[:count]


@kernel()
def _fill(
    column_starts: Indices,
    rows: Indices,
    row_starts: Indices,
    columns: Indices,
    by_columns: Vector,
    by_rows: Vector,
    weights: Vector,
    starts: Indices,
    places: Indices,
    values: Vector,
    start: int,
    stop: int,
) -> None:
    sums = np.zeros(starts.size - 1)
    for j in range(start, stop):
        for entry in range(column_starts[j], column_starts[j + 1]):
            row = rows[entry]
            multiple = weights[row] * by_columns[entry]
            if multiple != 0.0:
                for k in range(row_starts[row + 1] - 1, row_starts[row] - 1, -1):
                    i = columns[np.uint64(k)]
                    if i < j:
                        break
                    sums[np.uint64(i)] += multiple * by_rows[np.uint64(k)]
        for place in range(starts[j], starts[j + 1]):
            values[place], sums[places[place]] = sums[places[place]], 0.0

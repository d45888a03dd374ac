"""Products with a CSR matrix, a block of rows to a thread."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from sparsels.linalg.arrays import Indices, Sparse, Vector, read_only
from sparsels.linalg.jit import kernel
from sparsels.linalg.krylov import along
from sparsels.linalg.products.prefetch import CACHED_ENTRIES, fetch_ahead
from sparsels.linalg.threads import in_parallel, thread_count

_FEWEST_PER_THREAD = 150_000  # entries, which take about as long as waking a thread


class Rows:
    """The arrays of a canonical CSR matrix, shared and not copied."""

    def __init__(self, entries: Sparse) -> None:
        self.shape: tuple[int, int] = entries.shape
        self.size = int(entries.indptr[-1])
        self._pointers = entries.indptr
        self.arrays = (_unsigned(entries.indptr), _unsigned(entries.indices), _read_only(entries.data))

    def dot(self, x: Vector) -> Vector:
        """A x."""
        x, out, cuts = _read_only(x), np.empty(self.shape[0]), self.cuts()
        in_parallel(lambda part: self._multiply(cuts[part], cuts[part + 1], x, out), len(cuts) - 1)
        return out

    def tdot(self, y: Vector) -> Vector:
        """A' y."""
        y = _read_only(y)
        return self._summed(lambda start, stop, out: self._multiply_transposed(start, stop, y, out))

    def column_squares(self, weights: Vector) -> Vector:
        """The diagonal of ``A' diag(weights) A``."""
        weights = _read_only(weights)
        return self._summed(lambda start, stop, out: _add_squares(start, stop, *self.arrays, weights, out))

    @cached_property
    def column_census(self) -> tuple[Vector, Vector]:
        """The squared length of each column, and its number of entries."""
        both = self._summed(lambda start, stop, out: _add_census(start, stop, *self.arrays, out), 2)
        return both[::2].copy(), both[1::2].copy()

    def cuts(self) -> list[int]:
        """Row numbers that split the entries evenly. Each part may need a vector of its own, so parts are not many."""
        parts = max(1, min(thread_count(), self.size // _FEWEST_PER_THREAD, 2 + self.size // (2 * self.shape[1])))
        shares = np.array([self.size * part // parts for part in range(1, parts)], self._pointers.dtype)
        return [0, *self._pointers.searchsorted(shares).tolist(), self.shape[0]]

    def _multiply(self, start: int, stop: int, x: Vector, out: Vector) -> None:
        multiply_rows(start, stop, *self.arrays, x, out)

    def _multiply_transposed(self, start: int, stop: int, y: Vector, out: Vector) -> None:
        add_rows(start, stop, *self.arrays, y, out)

    def _summed(self, add: Callable[[int, int, Vector], None], width: int = 1) -> Vector:
        cuts = self.cuts()

        def share(part: int) -> Vector:
            out = np.zeros(width * self.shape[1])
            add(cuts[part], cuts[part + 1], out)
            return out

        total, *others = in_parallel(share, len(cuts) - 1)
        for other in others:
            along(total, 1.0, other, out=(total,))
        return total


def _read_only(array: Any) -> Any:
    """A view of one type, whatever came, so that a kernel is compiled once."""
    return read_only(np.ascontiguousarray(array))


def _unsigned(indices: Indices) -> Any:
    """Unsigned indices spare the compiled loop a test for negative ones."""
    return _read_only(indices).view(f"u{indices.itemsize}")


@kernel(reorder=False, inline=True)
def row_product(first: Any, last: Any, indices: Any, values: Any, x: Any, stride: Any) -> Any:
    """Entries `first` to `last` times every `stride`-th entry of x. Four sums run at once, which beats gathers."""
    one, two, three, four = np.uint64(1), np.uint64(2), np.uint64(3), np.uint64(4)
    k, end, gap = np.uint64(first), np.uint64(last), np.uint64(stride)
    a = b = c = d = 0.0
    if x.size > CACHED_ENTRIES:
        while k < end:
            fetch_ahead(x, gap, indices, k)
            a += values[k] * x[gap * indices[k]]
            k += one
    while k + four <= end:
        a += values[k] * x[gap * indices[k]]
        b += values[k + one] * x[gap * indices[k + one]]
        c += values[k + two] * x[gap * indices[k + two]]
        d += values[k + three] * x[gap * indices[k + three]]
        k += four
    while k < end:
        a += values[k] * x[gap * indices[k]]
        k += one
    return (a + b) + (c + d)


@kernel(reorder=False)
def multiply_rows(start: int, stop: int, pointers: Any, indices: Any, values: Any, x: Any, out: Any) -> None:
    for row in range(np.uint64(start), np.uint64(stop)):
        out[row] = row_product(pointers[row], pointers[row + np.uint64(1)], indices, values, x, 1)


@kernel(reorder=False)
def add_rows(start: int, stop: int, pointers: Any, indices: Any, values: Any, y: Any, out: Any) -> None:
    for row in range(np.uint64(start), np.uint64(stop)):
        factor = y[row]
        if factor != 0:
            for k in range(pointers[row], pointers[row + np.uint64(1)]):
                if out.size > CACHED_ENTRIES:
                    fetch_ahead(out, 1, indices, k)
                out[indices[k]] += factor * values[k]


@kernel(reorder=False)
def _add_squares(start: int, stop: int, pointers: Any, indices: Any, values: Any, weights: Any, out: Any) -> None:
    for row in range(start, stop):
        weight = weights[row]
        if weight != 0:
            for k in range(pointers[row], pointers[row + 1]):
                fetch_ahead(out, 1, indices, k)
                out[indices[k]] += weight * values[k] * values[k]


@kernel(reorder=False)
def _add_census(start: int, stop: int, pointers: Any, indices: Any, values: Any, out: Any) -> None:
    for k in range(pointers[start], pointers[stop]):
        fetch_ahead(out, 2, indices, k)
        place = np.uint64(2) * indices[k]
        out[place] += values[k] * values[k]
        out[place + np.uint64(1)] += 1.0

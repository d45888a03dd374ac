"""Relax ``(A + diag(extra)) x = rhs`` within bounds."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparsels.linalg.arrays import Indices, Mask, Sparse, Vector
from sparsels.linalg.jit import kernel
from sparsels.linalg.threads import in_parallel, thread_count

_FEWEST_PER_THREAD = 100_000  # entries
_NONE = np.zeros(0)


class GaussSeidel:
    """Threads sweep blocks of rows, and one thread then sweeps the seams: an exact sweep in a fixed order."""

    def __init__(self, entries: Sparse) -> None:
        self._arrays = tuple(map(plain, (entries.indptr, entries.indices, entries.data)))
        size, parts = entries.shape[0], max(1, min(thread_count(), entries.nnz // _FEWEST_PER_THREAD))
        self._blocks, seams = [], []
        for part in range(parts):
            start, stop = size * part // parts, size * (part + 1) // parts
            rows = np.arange(start, stop, dtype=np.uint32)
            reaches_back = _reaches_back(start, stop, *self._arrays[:2])
            self._blocks.append(rows[~reaches_back])
            seams.append(rows[reaches_back])
        self._seams = np.concatenate(seams)

    def sweep(self, x: Vector, rhs: Vector, steps: Vector, forward: bool, bounds: tuple[Vector, Vector] | None) -> None:
        """In place. `steps` is the inverse of the diagonal with `extra`; where it is zero, x stays."""
        arguments = (forward, *self._arrays, x, rhs, steps, *map(plain, bounds or (_NONE, _NONE)))
        if not forward:
            _sweep(self._seams, *arguments)
        in_parallel(lambda part: _sweep(self._blocks[part], *arguments), len(self._blocks))
        if forward:
            _sweep(self._seams, *arguments)


class Jacobi:
    """Damped Jacobi steps in SciPy, for a hierarchy too small to repay compiling."""

    def __init__(self, entries: Sparse) -> None:
        self._entries, self._diagonal = entries, entries.diagonal()
        self._coupling = np.maximum(abs(entries).sum(axis=1) - self._diagonal, 0.0)

    def sweep(self, x: Vector, rhs: Vector, steps: Vector, forward: bool, bounds: tuple[Vector, Vector] | None) -> None:
        """As `GaussSeidel.sweep`."""
        damping = (steps != 0) / np.maximum(1.0, 0.75 * (1.0 + steps * self._coupling))
        for _ in range(2):
            x += damping * (steps * (rhs - self._entries @ x + self._diagonal * x) - x)
            if bounds is not None:
                np.clip(x, *bounds, out=x)


def plain(array: NDArray[Any]) -> NDArray[Any]:
    """A read-only view, unsigned if integer: one compiled kernel then serves, with no test for negative indices."""
    view = np.ascontiguousarray(array).view(array.dtype.str.replace("i", "u"))
    view.flags.writeable = False
    return view


@kernel()
def _reaches_back(start: int, stop: int, starts: Indices, columns: Indices) -> Mask:
    reaches = np.zeros(stop - start, np.bool_)
    for row in range(start, stop if start else 0):
        for entry in range(starts[row], starts[row + 1]):
            reaches[row - start] |= columns[entry] < start
    return reaches


@kernel(reorder=False)
def _sweep(
    rows: Indices,
    forward: bool,
    starts: Indices,
    columns: Indices,
    values: Vector,
    x: Vector,
    rhs: Vector,
    steps: Vector,
    low: Vector,
    high: Vector,
) -> None:
    for turn in range(rows.size):
        row = rows[np.uint64(turn if forward else rows.size - 1 - turn)]
        value = x[row]
        if steps[row] != 0:
            x[row], value = 0.0, rhs[row]
            first, last = np.int64(starts[row]), np.int64(starts[row + np.uint32(1)]) - 1
            # The neighbour that has just changed comes last, so that the others need not wait for it.
            if forward:
                for entry in range(last, first - 1, -1):
                    value -= values[np.uint64(entry)] * x[columns[np.uint64(entry)]]
            else:
                for entry in range(first, last + 1):
                    value -= values[np.uint64(entry)] * x[columns[np.uint64(entry)]]
            value *= steps[row]
        x[row] = min(max(value, low[row]), high[row]) if low.size else value

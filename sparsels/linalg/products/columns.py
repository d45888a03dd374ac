"""The selection of a compact copy by columns, and a sweep of coordinate descent over them."""

from typing import Any

import numpy as np

from sparsels.linalg.arrays import Indices, Vector
from sparsels.linalg.jit import kernel
from sparsels.linalg.products.compact import CompactCopy
from sparsels.linalg.products.prefetch import fetch_range
from sparsels.linalg.products.rows import add_rows, row_product
from sparsels.linalg.threads import in_parallel

# Of the curvature of all its rows, the least that a step on a hinged column assumes. Above a half, every step descends.
_LEAST_CURVATURE = 0.55


class Columns:
    """The values of `copy` in CSC, with its column j in place ``places[j]``."""

    def __init__(self, copy: CompactCopy, places: Indices) -> None:
        blocks, size = copy.blocks, places.size
        self.sources = np.concatenate([np.arange(first, end) for first, end in blocks])  # each row's number in `copy`
        self.unit, self.height = copy.unit, self.sources.size
        counts = np.array(in_parallel(lambda part: _count(*blocks[part], *copy.arrays[:2], size), len(blocks)))
        starts = np.zeros(size + 1, np.int64)
        starts[places + 1] = counts.sum(axis=0)
        np.cumsum(starts, out=starts)
        rows = np.empty(starts[-1], np.uint16 if self.height < 1 << 16 else np.uint32)
        self.arrays = (starts, rows, np.empty(starts[-1], np.float32))
        cursors = starts[places] + np.cumsum(counts, axis=0) - counts
        offsets = np.cumsum([0, *(end - first for first, end in blocks)])

        def fill(part: int) -> None:
            _scatter(*blocks[part], offsets[part], *copy.arrays, cursors[part], *self.arrays[1:])

        in_parallel(fill, len(blocks))

    def dot(self, x: Vector) -> Vector:
        """The product with x, times `unit`."""
        out = np.zeros(self.height)
        add_rows(0, x.size, *self.arrays, x, out)
        return out

    def sweep(
        self, order: Indices, run: int, x: Vector, misfit: Vector, floor: Vector, model: Vector, ridge: float,
        relax: float,
    ) -> float:  # fmt: skip
        """Minimise over each entry of `x` in turn, in place, and keep `misfit` in step. Returns the squared slope met.

        The columns are taken `run` at a time, in the given `order` of runs. An entry of the gradient is
        ``base + ridge x`` plus the column times `misfit`, which is cut off at `floor` unless that is empty. A row of
        `model` holds a column's base, inverse curvature and two bounds.
        """
        return float(_sweep(order, run, *self.arrays, self.unit**-2, x, misfit, floor, model, ridge, relax))


@kernel(reorder=False)
def _count(start: int, stop: int, pointers: Any, indices: Any, size: int) -> Any:
    counts = np.zeros(size, np.int64)
    for k in range(pointers[start], pointers[stop]):
        counts[indices[k]] += 1
    return counts


@kernel(reorder=False)
def _scatter(
    start: int, stop: int, offset: int, pointers: Any, indices: Any, values: Any, cursors: Any, rows: Any, entries: Any
) -> None:
    for row in range(start, stop):
        for k in range(pointers[row], pointers[row + 1]):
            place = np.uint64(cursors[indices[k]])
            rows[place], entries[place] = offset + row - start, values[k]
            cursors[indices[k]] += 1


@kernel(reorder=False)
def _sweep(
    order: Any, run: int, starts: Any, rows: Any, entries: Any, factor: float, x: Any, misfit: Any, floor: Any,
    model: Any, ridge: float, relax: float,
) -> float:  # fmt: skip
    square = 0.0
    for turn, block in enumerate(order):
        ahead = starts[order[min(turn + 2, order.size - 1)] * run] - starts[block * run]
        for j in range(np.uint64(block * run), np.uint64(min(block * run + run, x.size))):
            first, last, scale = np.uint64(starts[j]), np.uint64(starts[j + np.uint64(1)]), model[j, 1]
            fetch_range(rows, entries, starts[j] + ahead, np.int64(last) + ahead)
            if floor.size:
                product = active = total = 0.0
                for k in range(first, last):
                    value, here, least = np.float64(entries[k]), misfit[rows[k]], floor[rows[k]]
                    product += value * max(here, least)
                    active += value * value * (here > least)
                    total += value * value
                curvature = factor * max(active, _LEAST_CURVATURE * total) + ridge
                length = 1.0 / curvature if curvature > 0 else scale
            else:
                product, length = row_product(first, last, rows, entries, misfit, 1), scale
            gradient = model[j, 0] + ridge * x[j] + factor * product
            moved = min(max(x[j] - relax * length * gradient, model[j, 2]), model[j, 3])
            step, x[j] = moved - x[j], moved
            if step != 0:
                square += gradient * scale * gradient * (model[j, 2] < moved < model[j, 3])
                for k in range(first, last):
                    misfit[rows[k]] += step * entries[k]
    return square

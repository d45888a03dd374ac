"""A preconditioner for A'A that takes from each column what its most similar earlier columns explain.

This is the factorised sparse approximate inverse L'L of Kolotilina and Yeremin, with the pattern of L found from a
sample of rows, so that A'A is never formed.
"""

from typing import Any

import numpy as np

from sparsels.linalg.arrays import Vector
from sparsels.linalg.jit import kernel
from sparsels.linalg.products.columns import Columns
from sparsels.linalg.products.compact import CompactCopy
from sparsels.linalg.threads import over_ranges

_NEIGHBOURS = 3  # of each column; on tomography, 3 take the steps to two fifths
_SAMPLED_ROWS = 12  # of each column, in which its neighbours are looked for
_LONGEST_ROW = 2000  # a longer one says little about which columns are alike, at great cost
_DAMPING = 1e-3  # keeps repeated columns from making L huge


class ApproximateInverse:
    """Of the selection in `copy`, for a Hessian whose diagonal is ``1 / scale``."""

    def __init__(self, copy: CompactCopy, scale: Vector) -> None:
        size, roots = scale.size, np.sqrt(scale)
        columns = Columns(copy, np.arange(size))
        self.pattern = np.empty((size, _NEIGHBOURS + 1), np.uint32)
        self.values = np.zeros((size, _NEIGHBOURS + 1))

        def fill(start: int, stop: int) -> None:
            _find_neighbours(start, stop, columns.sources, *copy.arrays, *columns.arrays, roots, self.pattern)
            _fit(start, stop, columns.height, *columns.arrays, roots, copy.unit, self.pattern, self.values)

        over_ranges(fill, size, 1000)

    def __call__(self, gradient: Vector) -> Vector:
        return np.asarray(_apply(self.pattern, self.values, gradient))


@kernel(reorder=False)
def _find_neighbours(
    start: int, stop: int, sources: Any, pointers: Any, indices: Any, values: Any, starts: Any, rows: Any,
    entries: Any, roots: Any, pattern: Any,
) -> None:  # fmt: skip
    """Fill each line of `pattern` with the likest earlier columns, then the column itself, which also pads."""
    overlap, touched = np.zeros(stop), np.empty(2 * _SAMPLED_ROWS * _LONGEST_ROW, np.uint32)
    best = np.empty(_NEIGHBOURS)
    for j in range(start, stop):
        count = 0
        for place in range(starts[j], starts[j + 1], max(1, (starts[j + 1] - starts[j]) // _SAMPLED_ROWS)):
            row = sources[rows[place]]
            k = np.uint64(pointers[row])
            if pointers[row + 1] - pointers[row] <= _LONGEST_ROW:
                while indices[k] < j:
                    overlap[indices[k]] += np.float64(entries[place]) * values[k]
                    touched[count] = indices[k]
                    count, k = count + 1, k + np.uint64(1)
        pattern[j], best[:], weakest = j, 0.0, 0
        for other in touched[:count]:
            likeness, overlap[other] = abs(overlap[other]) * roots[other], 0.0
            if likeness > best[weakest]:
                best[weakest], pattern[j, weakest] = likeness, other
                for slot in range(_NEIGHBOURS):
                    weakest = slot if best[slot] < best[weakest] else weakest


@kernel()
def _fit(
    start: int, stop: int, height: int, starts: Any, rows: Any, entries: Any, roots: Any, unit: float,
    pattern: Any, values: Any,
) -> None:  # fmt: skip
    """Each line of L, as the last line of the inverse Cholesky factor of its columns' own small Gram matrix."""
    spread, gram = np.zeros(height, np.float32), np.zeros((_NEIGHBOURS + 1, _NEIGHBOURS + 1))
    for j in range(start, stop):
        line = pattern[j]
        for a in range(_NEIGHBOURS):
            for place in range(starts[line[a]], starts[line[a] + 1]):
                spread[rows[place]] = entries[place]
            for b in range(a + 1, _NEIGHBOURS + 1):
                total = 0.0
                if line[a] != j and (line[b] != j or b == _NEIGHBOURS):
                    for place in range(starts[line[b]], starts[line[b] + 1]):
                        total += np.float64(spread[rows[place]]) * entries[place]
                gram[b, a] = total * (roots[line[a]] / unit) * (roots[line[b]] / unit)
            for place in range(starts[line[a]], starts[line[a] + 1]):
                spread[rows[place]] = 0.0
        _last_inverse_line(gram, values[j])
        for a in range(_NEIGHBOURS + 1):
            values[j, a] *= roots[line[a]]


@kernel()
def _last_inverse_line(gram: Any, line: Any) -> None:
    """`gram` holds the strict lower triangle of a matrix with a unit diagonal, and is overwritten by its factor."""
    last = line.size - 1
    for a in range(last + 1):
        gram[a, a] = 1.0 + _DAMPING
        for b in range(a + 1):
            total = gram[a, b]
            for k in range(b):
                total -= gram[a, k] * gram[b, k]
            gram[a, b] = total / gram[b, b] if b < a else np.sqrt(max(total, _DAMPING))
    for a in range(last, -1, -1):
        total = 1.0 if a == last else 0.0
        for b in range(a + 1, last + 1):
            total -= gram[b, a] * line[b]
        line[a] = total / gram[a, a]


@kernel()
def _apply(pattern: Any, values: Any, gradient: Any) -> Any:
    out = np.zeros(gradient.size)
    for j in range(gradient.size):
        total = 0.0
        for a in range(_NEIGHBOURS + 1):
            total += values[j, a] * gradient[pattern[j, a]]
        for a in range(_NEIGHBOURS + 1):
            out[pattern[j, a]] += values[j, a] * total
    return out

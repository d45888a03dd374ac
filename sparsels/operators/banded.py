"""A matrix given by its diagonals."""

import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from sparsels.errors import InvalidProblem
from sparsels.linalg.arrays import Sparse, Vector
from sparsels.linalg.jit import SHORTEST_COMPILED
from sparsels.linalg.threads import over_ranges
from sparsels.operators.line_kernels import band_rows
from sparsels.operators.real import LEAST_WORK_PER_THREAD, RealOperator, as_shape
from sparsels.problems.validation import as_vector, read_only


class Banded(RealOperator):
    """The matrix of `scipy.sparse.diags_array`, stored without indices; constant diagonals take no memory.

    Parameters
    ----------
    diagonals : sequence of arrays or scalars
        One for each offset. A scalar fills its diagonal; of a longer array only the start is used.
    offsets : int or sequence of int
        0 is the main diagonal, and positive ones lie above it. With one int, `diagonals` is that diagonal.
    shape : (m, n)

    Examples
    --------
    >>> Banded([-1, [1, 2, 3]], [0, 1], (3, 4)) @ [1, 1, 1, 1]
    array([0., 1., 2.])
    """

    def __init__(
        self, diagonals: ArrayLike | Sequence[ArrayLike], offsets: int | Sequence[int], shape: tuple[int, int]
    ) -> None:
        lengths = as_shape(shape, least=0)
        if len(lengths) != 2:
            raise InvalidProblem(f"shape is {shape!r}; pass (rows, columns)")
        super().__init__((lengths[0], lengths[1]))
        listed, self.offsets = _paired(diagonals, offsets, self.shape)
        self._data = read_only(self._by_column(listed))

    def tocsr(self) -> Sparse:
        """The same map as a sparse matrix.

        Examples
        --------
        >>> Banded([1, -1], [0, 1], (2, 3)).tocsr().toarray()
        array([[ 1., -1.,  0.],
               [ 0.,  1., -1.]])
        """
        matrix = sp.dia_array((self._full(self._data), self.offsets), shape=self.shape).tocsr()
        matrix.sum_duplicates()
        return matrix

    def __repr__(self) -> str:
        return f"Banded({len(self.offsets)} diagonals, {self.shape})"

    def _forward(self, x: Vector) -> Vector:
        return self._product(self._data, x, transposed=False)

    def _backward(self, y: Vector) -> Vector:
        return self._product(self._data, y, transposed=True)

    def _product(self, data: Vector, source: Vector, *, transposed: bool) -> Vector:
        size = self.shape[transposed]
        if size >= SHORTEST_COMPILED:
            target = np.empty(size)
            arguments = (read_only(source), target, read_only(data), np.array(self.offsets, np.int64), transposed)
            least = 1 + LEAST_WORK_PER_THREAD // (4 + 2 * len(data))
            over_ranges(lambda start, stop: band_rows(start, stop, *arguments), size, least)
            return target
        target = np.zeros(size)
        for diagonal, offset in zip(self._full(data), self.offsets, strict=True):
            columns = self._columns(offset)
            rows = slice(columns.start - offset, columns.stop - offset)
            target[columns if transposed else rows] += diagonal[columns] * source[rows if transposed else columns]
        return target

    def _columns(self, offset: int) -> slice:
        """The columns that the diagonal crosses."""
        return slice(max(offset, 0), min(self.shape[1], self.shape[0] + offset))

    def _full(self, data: Vector) -> Vector:
        return np.broadcast_to(data, (len(data), self.shape[1]))

    def _by_column(self, diagonals: list[Vector]) -> Vector:
        """The layout of `scipy.sparse.dia_array`, or one column if every diagonal is constant."""
        if all(diagonal.size == 1 for diagonal in diagonals):
            return np.array(diagonals).reshape(-1, 1)
        data = np.zeros((len(diagonals), self.shape[1]))
        for number, (diagonal, offset) in enumerate(zip(diagonals, self.offsets, strict=True)):
            place = data[number, self._columns(offset)]
            if diagonal.size != 1 and diagonal.size < place.size:
                raise InvalidProblem(
                    f"diagonals[{number}] has {diagonal.size} entries, but offset {offset} needs {place.size}; "
                    "pass that many, or a scalar"
                )
            place[:] = diagonal[: place.size]
        return data

    def _column_squares(self) -> Vector:
        return self._product(self._data**2, np.ones(self.shape[0]), transposed=True)

    def _longest_line(self) -> tuple[int, int]:
        return len(self.offsets), len(self.offsets)

    def _entries(self) -> Sparse:
        return self.tocsr()

    def _diagonals(self) -> tuple[Vector, list[int]] | None:
        narrow = self.offsets and max(self.offsets) - min(self.offsets) < 4 * len(self.offsets)
        return (self._full(self._data), list(self.offsets)) if narrow else None


def listed_diagonals(band: Banded) -> list[Any]:
    """The diagonals as `Banded` takes them: a scalar where one is constant."""
    lines = [row if row.size == 1 else row[band._columns(k)] for row, k in zip(band._data, band.offsets, strict=True)]
    return [line[0] if line.size == 1 else line for line in lines]


def _paired(diagonals: Any, offsets: Any, shape: tuple[int, int]) -> tuple[list[Vector], tuple[int, ...]]:
    if not np.iterable(offsets):
        diagonals, offsets = [diagonals], [offsets]
    offsets = list(offsets)
    if not np.iterable(diagonals) or len(listed := list(diagonals)) != len(offsets):
        raise InvalidProblem(f"diagonals must hold {len(offsets)} arrays or scalars: one for each offset")
    seen = set()
    for number, offset in enumerate(offsets):
        if not isinstance(offset, numbers.Integral) or not -shape[0] <= int(offset) <= shape[1]:
            raise InvalidProblem(f"offsets[{number}] is {offset}; pass a whole number from {-shape[0]} to {shape[1]}")
        if offset in seen:
            raise InvalidProblem(f"offsets[{number}] repeats {offset}; add the two diagonals into one")
        seen.add(offset)
    return [as_vector(f"diagonals[{k}]", diagonal, None) for k, diagonal in enumerate(listed)], tuple(map(int, offsets))

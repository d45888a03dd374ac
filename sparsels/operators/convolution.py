"""Convolution with a kernel, in any number of dimensions."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any, Literal

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from sparsels.errors import InvalidProblem
from sparsels.linalg.arrays import Sparse, Vector
from sparsels.linalg.memory import fits, require_memory
from sparsels.operators.padding import BOUNDARIES, Axis, folded, source_table
from sparsels.operators.real import RealOperator, as_shape
from sparsels.operators.sliding import Slide, cheapest_slides, through
from sparsels.problems.validation import as_real_array, read_only, require_finite

_WIDEST_BAND = 256  # taps; beyond this a banded factor costs more than thousands of FFT products
_MOST_ENTRIES_WHEN_SMALL = 100_000  # a matrix of this size is written out in about a millisecond
_BYTES_TO_BUILD_AN_ENTRY = 24  # a value and an index, and as much again in working copies


class Convolution(RealOperator):
    """Convolution of an array with `kernel`, as a square operator on the array flattened in C order.

    The product equals `scipy.ndimage.convolve`: ``y[i] = sum_k kernel[k] x[i + c - k]``, with the centre c at
    ``length // 2`` along each axis. For odd lengths that is also the ``"same"`` mode of `scipy.signal.convolve`.
    It is computed directly, axis by axis or through the FFT, whichever costs least.

    Parameters
    ----------
    kernel : array
        With as many dimensions as `shape`.
    shape : int or tuple of int
        The shape of the array. It is kept as `grid`, since an operator's `shape` is that of its matrix.
    boundary : {"zero", "periodic", "reflect"}
        What lies beyond the edge: ``0 0 | a b c``, ``b c | a b c`` or ``b a | a b c``.

    Examples
    --------
    >>> Convolution([1, 2, 4], 5) @ [0, 0, 1, 0, 0]
    array([0., 1., 2., 4., 0.])
    """

    def __init__(
        self,
        kernel: ArrayLike,
        shape: int | Sequence[int],
        *,
        boundary: Literal["zero", "periodic", "reflect"] = "zero",
    ) -> None:
        self.grid = as_shape(shape, least=1)
        self.kernel = _as_kernel(kernel, self.grid)
        if not isinstance(boundary, str) or boundary not in BOUNDARIES:
            raise InvalidProblem(f"boundary is {boundary!r}; pass 'zero', 'periodic' or 'reflect'")
        self.boundary = boundary
        super().__init__((math.prod(self.grid),) * 2)
        self._taps = np.flip(self.kernel).copy()
        widths = zip(self.grid, self.kernel.shape, strict=True)
        self._axes = tuple(Axis(size, (width - 1) // 2, width // 2, boundary) for size, width in widths)

    def tocsr(self) -> Sparse:
        """The same map as a sparse matrix.

        Examples
        --------
        >>> Convolution([1, 2, 4], 3, boundary="periodic").tocsr().toarray()
        array([[2., 1., 4.],
               [4., 2., 1.],
               [1., 4., 2.]])
        """
        require_memory(_BYTES_TO_BUILD_AN_ENTRY * self._entry_count, "the matrix", "use the operator as it is")
        taps = np.flatnonzero(self._taps)
        table = source_table(self._axes, self._taps.shape, taps)
        inside = table >= 0
        starts = np.zeros(len(table) + 1, table.dtype if table.size < 2**31 else np.int64)
        np.cumsum(np.count_nonzero(inside, axis=1), out=starts[1:])
        values = np.broadcast_to(self._taps.ravel()[taps], table.shape)[inside]
        matrix = sp.csr_array((values, table[inside], starts), shape=self.shape)
        matrix.sum_duplicates()
        return matrix

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(Convolution, boundary=self.boundary), (self.kernel, self.grid)

    def __repr__(self) -> str:
        return f"Convolution(kernel of shape {self.kernel.shape}, {self.grid}, boundary={self.boundary!r})"

    def _forward(self, x: Vector) -> Vector:
        return through(self._slides, x.reshape(self.grid)).reshape(-1)

    def _backward(self, y: Vector) -> Vector:
        spread = through(self._transposed_slides, y.reshape(self.grid))
        return (folded(spread, self._axes) if self._must_fold else spread).reshape(-1)

    @cached_property
    def _slides(self) -> list[Slide]:
        return cheapest_slides(self._taps, self._axes)

    @cached_property
    def _transposed_slides(self) -> list[Slide]:
        if self._must_fold:
            axes = [Axis(a.size, a.before + a.after, a.before + a.after, "zero") for a in self._axes]
        else:
            axes = [Axis(a.size, a.after, a.before, a.boundary) for a in self._axes]
        return cheapest_slides(self.kernel, tuple(axes))

    @cached_property
    def _must_fold(self) -> bool:
        """Whether the transpose is no convolution, but spreads into the margins and folds them back."""
        kernel = self.kernel
        mirrored = (width % 2 and np.array_equal(kernel, np.flip(kernel, k)) for k, width in enumerate(kernel.shape))
        return self.boundary == "reflect" and not all(mirrored)

    @property
    def _entry_count(self) -> int:
        return int(self.shape[0] * np.count_nonzero(self.kernel))

    def _column_squares(self) -> Vector:
        core = self._core(self.kernel**2)
        wraps = self.boundary == "periodic" and np.greater(self.kernel.shape, self.grid).any()
        if wraps or self.boundary == "reflect":  # several taps meet in one entry
            squares = _merged_squares(self._taps, [_column_maps(axis) for axis in core._axes])
        else:
            squares = np.maximum(core.rmatvec(np.ones(core.shape[0])), 0.0).reshape(core.grid)
        for number, (size, kept) in enumerate(zip(self.grid, core.grid, strict=True)):
            repeats = np.ones(kept, np.intp)
            repeats[kept // 2] += size - kept
            squares = np.repeat(squares, repeats, axis=number)
        return np.asarray(squares).reshape(-1)

    def _core(self, kernel: Vector) -> "Convolution":
        """The convolution on the least grid that has every kind of column: the middle ones are all alike."""
        grid = [min(size, 2 * (width // 2) + 1) for size, width in zip(self.grid, kernel.shape, strict=True)]
        return Convolution(kernel, grid, boundary=self.boundary)

    def _longest_line(self) -> tuple[int, int]:
        taps = int(np.count_nonzero(self.kernel))
        return taps, taps * (2 ** len(self.grid) if self._must_fold else 1)

    def _entries(self) -> Sparse | None:
        if self._entry_count <= _MOST_ENTRIES_WHEN_SMALL:
            return self.tocsr()
        along_one_axis = self.kernel.size == max(self.kernel.shape) or self.shape[0] == max(self.grid)
        narrow = along_one_axis and self.kernel.size <= _WIDEST_BAND
        return self.tocsr() if narrow and fits(_BYTES_TO_BUILD_AN_ENTRY * self._entry_count) else None

    def _diagonals(self) -> tuple[Vector, list[int]] | None:
        if len(self.grid) > 1 or self.boundary != "zero" or self.kernel.size > _WIDEST_BAND:
            return None
        offsets = np.arange(self.kernel.size) - self._axes[0].before
        inside = np.abs(offsets) < self.shape[0]
        return np.broadcast_to(self._taps[inside, None], (int(inside.sum()), self.shape[0])), offsets[inside].tolist()

    def _preconditioner(self, shift: float) -> Callable[[Vector], Vector]:
        from sparsels.operators.spectra import spectral_inverse

        return spectral_inverse(self.kernel, self.grid, self.boundary, shift)


def _as_kernel(value: ArrayLike, grid: tuple[int, ...]) -> Vector:
    kernel = as_real_array("kernel", value)
    if kernel.ndim != len(grid):
        raise InvalidProblem(
            f"kernel has shape {kernel.shape}, but the array has shape {grid}; give the kernel as many dimensions, "
            "with length 1 along any axis that it should leave alone"
        )
    if not kernel.size:
        raise InvalidProblem(f"kernel has shape {kernel.shape} and is empty; pass at least one tap")
    require_finite("kernel", kernel)
    private: Vector = read_only(kernel.copy())
    return private


def _column_maps(axis: Axis) -> list[Sparse]:
    """For each input sample, the matrix that takes the taps along `axis` to that sample's column."""
    sources = axis.sources()
    taps = np.arange(axis.before + axis.after + 1)
    maps = []
    for sample in range(axis.size):
        rows = np.flatnonzero(sources == sample)[:, None] - taps
        inside = (rows >= 0) & (rows < axis.size)
        places = rows[inside], np.broadcast_to(taps, rows.shape)[inside]
        maps.append(sp.csr_array((np.ones(places[0].size), places), shape=(axis.size, taps.size)))
    return maps


def _merged_squares(taps: Vector, maps: list[list[Sparse]]) -> Vector:
    """The squared length of every column, from the `_column_maps` of each axis."""
    if not maps:
        return np.asarray(np.sum(taps * taps))
    lines = taps.reshape(maps[0][0].shape[1], -1)
    return np.array([_merged_squares((column @ lines).T, maps[1:]) for column in maps[0]])

"""Ways to slide taps over a padded array, ``y[i] = sum_k taps[k] padded[i + k]``, and the choice among them."""

import math
from abc import ABC, abstractmethod
from functools import cached_property, reduce

import numpy as np

from sparsels.linalg.arrays import EPS, Indices, Vector
from sparsels.linalg.jit import SHORTEST_COMPILED, is_heavy
from sparsels.linalg.threads import over_ranges, thread_count
from sparsels.operators.line_kernels import TILE, slide_tiles
from sparsels.operators.padding import Axis, output_shape, padded, source_table
from sparsels.operators.real import LEAST_WORK_PER_THREAD

# A fixed cost model, in nanoseconds on an x86-64 server core: the choice must not depend on the clock. Only the ratios
# matter, and only to a factor of two, since near a crossover both ways cost about the same.
_NUMPY_TAP, _NUMPY_CALL = 0.6, 2_000.0  # for each tap and sample; for each NumPy operation
_COMPILED_TAP, _COMPILED_SAMPLE, _COMPILED_LINE = 0.08, 0.2, 20.0  # for each tap and sample; each sample; each line
_FFT_LEVEL, _FFT_CALL = 1.0, 40_000.0  # for each of the n log2 n steps; for each pair of transforms
_SWAPPED_SAMPLE = 3.0  # for each sample, to transpose it there and back


class Slide(ABC):
    """A linear map from an array of the axes' sizes to a new one of `shape`."""

    def __init__(self, taps: Vector, axes: tuple[Axis, ...]) -> None:
        self.taps = taps
        self.axes = axes
        self.shape = output_shape(axes, taps.shape)

    @property
    @abstractmethod
    def cost(self) -> float: ...

    @abstractmethod
    def __call__(self, array: Vector) -> Vector: ...


class ShiftedSums(Slide):
    """One NumPy operation for each tap."""

    @property
    def cost(self) -> float:
        return (2 + len(self._windows)) * (_NUMPY_CALL + _NUMPY_TAP * math.prod(self.shape))

    def __call__(self, array: Vector) -> Vector:
        source, total = padded(array, self.axes), np.zeros(self.shape)
        for weight, window in self._windows:
            total += weight * source[window]
        return total

    @cached_property
    def _windows(self) -> list[tuple[float, tuple[slice, ...]]]:
        places = np.argwhere(self.taps)
        return [(self.taps[tuple(place)], tuple(map(slice, place, place + self.shape))) for place in places]


class CompiledLines(Slide):
    """Each output line is a sum of terms: a weighted sum of input lines, filtered along the last axis.

    With `line`, there is one term, and the taps are the outer product of `across` and `line`. Without it each line
    of the taps is a term.
    """

    def __init__(self, across: Vector, line: Vector | None, axes: tuple[Axis, ...]) -> None:
        super().__init__(across if line is None else np.multiply.outer(across, line), axes)
        lines = self.taps.reshape(-1, self.taps.shape[-1])
        self._used = np.flatnonzero(lines.any(axis=1))
        self._filters = lines[self._used] if line is None else line[None].copy()
        self._weights = np.ones(self._used.size) if line is None else across.ravel()[self._used]

    @property
    def cost(self) -> float:
        steps = self._weights.size + self._filters.size
        per_sample = _COMPILED_TAP * steps + _COMPILED_SAMPLE * (1 + len(self._filters))
        return math.prod(self.shape) * (per_sample + _COMPILED_LINE * (1 + steps / 4) / self.shape[-1])

    def __call__(self, array: Vector) -> Vector:
        result = np.empty(self.shape)
        source = array.reshape(-1)
        source.flags.writeable = False
        last = self.axes[-1]
        plan = (self._table, self._weights, self._filters, self._margins, last.size, last.before, self.shape[-1])
        tiles = len(self._table) * -(-self.shape[-1] // TILE)
        work = max(1, result.size * (4 + self._weights.size + self._filters.size) // tiles)
        target = result.reshape(-1)
        over_ranges(lambda *span: slide_tiles(*span, source, target, *plan), tiles, 1 + LEAST_WORK_PER_THREAD // work)
        return result

    @cached_property
    def _table(self) -> Indices:
        return np.ascontiguousarray(source_table(self.axes[:-1], self.taps.shape[:-1], self._used), dtype=np.int64)

    @cached_property
    def _margins(self) -> Indices:
        return self.axes[-1].margins()


class Fourier(Slide):
    """Through the FFT, in overlapping blocks along the first axis where that is much longer than the taps."""

    def __init__(self, taps: Vector, axes: tuple[Axis, ...]) -> None:
        from scipy.fft import next_fast_len

        super().__init__(taps, axes)
        lengths = [min(axes[0].padded_size, max(8 * len(taps), 2048)), *(axis.padded_size for axis in axes[1:])]
        self._block = tuple(next_fast_len(length, real=True) for length in lengths)
        self._hop = self._block[0] - len(taps) + 1
        self._count = -(-self.shape[0] // self._hop)

    @property
    def cost(self) -> float:
        size = math.prod(self._block)
        return float(_FFT_CALL + _FFT_LEVEL * self._count * size * math.log2(size + 1))

    def __call__(self, array: Vector) -> Vector:
        from scipy.fft import irfftn, rfftn

        source = padded(array, self.axes, (self._hop * (self._count - 1) + self._block[0], *self._block[1:]))
        strides = (self._hop * source.strides[0], *source.strides)
        blocks = np.lib.stride_tricks.as_strided(source, (self._count, *self._block), strides, writeable=False)
        axes = range(1, blocks.ndim)
        workers = thread_count() if source.size >= SHORTEST_COMPILED else 1
        spectra = rfftn(blocks, axes=axes, workers=workers)
        spectra *= self._spectrum
        blocks = irfftn(spectra, self._block, axes=axes, workers=workers, overwrite_x=True)
        valid = blocks[(slice(None), slice(self._hop), *map(slice, self.shape[1:]))]
        return np.asarray(valid.reshape(-1, *self.shape[1:])[: self.shape[0]])

    @cached_property
    def _spectrum(self) -> Vector:
        from scipy.fft import rfftn

        return np.asarray(rfftn(self.taps, self._block).conj())


class Swapped(Slide):
    """Other slides, with the longest axis moved last: a short last axis, such as colour, would starve the loops."""

    def __init__(self, taps: Vector, axes: tuple[Axis, ...], longest: int) -> None:
        super().__init__(taps, axes)
        swapped = list(axes)
        swapped[longest], swapped[-1] = axes[-1], axes[longest]
        self._longest = longest
        self._slides = cheapest_slides(taps.swapaxes(longest, -1), tuple(swapped))

    @property
    def cost(self) -> float:
        return _SWAPPED_SAMPLE * math.prod(self.shape) + sum(slide.cost for slide in self._slides)

    def __call__(self, array: Vector) -> Vector:
        swapped = np.ascontiguousarray(array.swapaxes(self._longest, -1))
        return through(self._slides, swapped).swapaxes(self._longest, -1)


def through(slides: list[Slide], array: Vector) -> Vector:
    for slide in slides:
        array = slide(array)
    return array


def cheapest_slides(taps: Vector, axes: tuple[Axis, ...]) -> list[Slide]:
    """The slides that, one after the other, apply `taps` at the least cost."""
    return min(candidate_slides(taps, axes).values(), key=lambda slides: sum(slide.cost for slide in slides))


def candidate_slides(taps: Vector, axes: tuple[Axis, ...]) -> dict[str, list[Slide]]:
    size = math.prod(axis.size for axis in axes)
    compiled = (size >= SHORTEST_COMPILED or is_heavy(size, taps.size)) and taps.any()
    direct: Slide = CompiledLines(taps, None, axes) if compiled else ShiftedSums(taps, axes)
    candidates = {"direct": [direct]}
    if taps.ndim > 1 and (factors := separable_factors(taps)):
        candidates["separable"] = _separable_slides(factors, axes, bool(compiled))
    if direct.cost > _FFT_CALL:
        candidates["fft"] = [Fourier(taps, axes)]
    longest = max(range(len(axes)), key=lambda number: axes[number].size)
    if compiled and axes[longest].size > 4 * axes[-1].size:
        candidates["swapped"] = [Swapped(taps, axes, longest)]
    return candidates


def separable_factors(taps: Vector) -> list[Vector] | None:
    """One vector for each axis whose outer product is `taps` to rounding, if there are such."""
    peak = tuple(map(int, np.unravel_index(np.argmax(np.abs(taps)), taps.shape)))
    if not taps[peak]:
        return None
    factors = [np.moveaxis(taps, axis, -1)[peak[:axis] + peak[axis + 1 :]] / taps[peak] for axis in range(taps.ndim)]
    factors[-1] = factors[-1] * taps[peak]
    error = np.abs(reduce(np.multiply.outer, factors) - taps).sum()
    return factors if error <= 2 * taps.ndim * EPS * np.abs(taps).sum() else None


def _separable_slides(factors: list[Vector], axes: tuple[Axis, ...], compiled: bool) -> list[Slide]:
    """A slide for each axis; compiled, the last two axes share one."""
    slides: list[Slide] = []
    sizes = tuple(axis.size for axis in axes)
    for number, factor in enumerate(factors[:-1] if compiled else factors):
        with_last = compiled and number == len(axes) - 2
        active = (number, number + 1) if with_last else (number,)
        stage = tuple(axes[k] if k in active else Axis(size, 0, 0, "zero") for k, size in enumerate(sizes))
        across = factor.reshape([-1 if k == number else 1 for k in range(len(axes))])
        line = factors[-1] if with_last else np.ones(1)
        slides.append(CompiledLines(across[..., 0], line, stage) if compiled else ShiftedSums(across, stage))
        sizes = slides[-1].shape
    return slides

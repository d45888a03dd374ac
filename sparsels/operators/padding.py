"""Boundaries as padding: a convolution pads its input, then slides the kernel where it fits whole."""

import math
from typing import NamedTuple

import numpy as np

from sparsels.linalg.arrays import Indices, Vector

BOUNDARIES = ("zero", "periodic", "reflect")
OUTSIDE = -1  # the source of a padded sample that is zero


class Axis(NamedTuple):
    """One axis of `size` samples, with `before` and `after` more supplied by the boundary."""

    size: int
    before: int
    after: int
    boundary: str

    @property
    def padded_size(self) -> int:
        return self.before + self.size + self.after

    def sources(self) -> Indices:
        """The sample that stands at each padded position."""
        return self._source_of(np.arange(-self.before, self.size + self.after))

    def margins(self) -> Indices:
        """`sources` for the padding alone: first `before`, then `after`."""
        return self._source_of(np.r_[-self.before : 0, self.size : self.size + self.after])

    def _source_of(self, position: Indices) -> Indices:
        if self.boundary == "zero":
            return np.where((position >= 0) & (position < self.size), position, OUTSIDE)
        if self.boundary == "periodic":
            return position % self.size
        position = position % (2 * self.size)
        return np.minimum(position, 2 * self.size - 1 - position)


def padded(array: Vector, axes: tuple[Axis, ...], shape: tuple[int, ...] | None = None) -> Vector:
    """`array` with its margins, at the start of an array of zeros of the given shape."""
    result = np.zeros(shape or tuple(axis.padded_size for axis in axes))
    result[tuple(slice(axis.before, axis.before + axis.size) for axis in axes)] = array
    for number, axis in enumerate(axes):
        if axis.boundary != "zero":
            lines = result.swapaxes(0, number)
            lines[_margin_places(axis)] = lines[axis.before + axis.margins()]
    return result


def folded(array: Vector, axes: tuple[Axis, ...]) -> Vector:
    """The transpose of `padded`, for a boundary that is not zero. Overwrites `array`."""
    for number, axis in enumerate(axes):
        lines = array.swapaxes(0, number)
        np.add.at(lines, axis.before + axis.margins(), lines[_margin_places(axis)])
    return array[tuple(slice(axis.before, axis.before + axis.size) for axis in axes)]


def output_shape(axes: tuple[Axis, ...], taps_shape: tuple[int, ...]) -> tuple[int, ...]:
    """In how many places, along each axis, the taps fit whole."""
    return tuple(axis.padded_size - width + 1 for axis, width in zip(axes, taps_shape, strict=True))


def source_table(axes: tuple[Axis, ...], taps_shape: tuple[int, ...], taps: Indices) -> Indices:
    """For each output and each of the flat positions `taps`, the flat input it reads; negative if that is zero."""
    shape = output_shape(axes, taps_shape)
    size = math.prod(axis.size for axis in axes)
    index_type = np.int32 if size * (len(axes) + 1) < 2**31 else np.int64
    table: Indices = np.zeros(taps.size, index_type)
    stride = size
    for axis, count, shifts in zip(axes, shape, np.unravel_index(taps, taps_shape) if axes else (), strict=True):
        stride //= axis.size
        sources = axis.sources()
        steps = np.where(sources == OUTSIDE, -size, sources * stride).astype(index_type)
        windows = np.lib.stride_tricks.sliding_window_view(steps, steps.size - count + 1)
        table = table[..., None, :] + windows[:, shifts]
    return table.reshape(math.prod(shape), taps.size)


def _margin_places(axis: Axis) -> Indices:
    return np.concatenate([np.arange(axis.before), np.arange(axis.before + axis.size, axis.padded_size)])

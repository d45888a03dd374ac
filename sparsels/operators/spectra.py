"""A preconditioner for a convolution, from the spectrum of its kernel."""

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.fft

from sparsels.linalg.arrays import TINY, Vector
from sparsels.linalg.threads import thread_count

_LEAST_EIGENVALUE = 1e-12  # relative to the largest; below this the computed ones are rounding


def _circulant_gains(kernel: Vector, grid: tuple[int, ...]) -> Vector:
    """The singular values of the periodic convolution on `grid`, in the layout of `rfftn`."""
    for axis, length in enumerate(grid):
        kernel = _wrapped(kernel, axis, length, 0)
    return np.asarray(np.abs(scipy.fft.rfftn(kernel)))


def spectral_inverse(kernel: Vector, grid: tuple[int, ...], boundary: str, shift: float) -> Callable[[Vector], Vector]:
    """The inverse of A'A + shift I as a fast transform sees it.

    It is exact for a periodic boundary, and for a reflecting one with an odd kernel symmetric along each axis.
    """
    if boundary == "periodic":
        eigenvalues = _circulant_gains(kernel, grid) ** 2
        forward, backward = scipy.fft.rfftn, partial(scipy.fft.irfftn, s=grid)
    else:  # for a zero boundary too, the cosine transform does far better than the FFT
        eigenvalues, forward, backward = _mirrored_power(kernel, grid), scipy.fft.dctn, scipy.fft.idctn
    inverse = 1.0 / np.maximum(eigenvalues + shift, max(_LEAST_EIGENVALUE * eigenvalues.max(), TINY**0.5))

    def apply(vector: Vector) -> Vector:
        spectrum = forward(vector.reshape(grid), workers=thread_count())
        spectrum *= inverse
        return np.asarray(backward(spectrum, workers=thread_count(), overwrite_x=True)).reshape(-1)

    return apply


def _mirrored_power(kernel: Vector, grid: tuple[int, ...]) -> Vector:
    """The squared gain at the frequencies ``pi k / n``, averaged over their signs."""
    lags = [2 * width - 1 for width in kernel.shape]
    power = scipy.fft.fftshift(scipy.fft.irfftn(np.abs(scipy.fft.rfftn(kernel, lags)) ** 2, lags))
    for axis, length in enumerate(grid):
        cosine_sums = scipy.fft.rfft(_wrapped(power, axis, 2 * length, lags[axis] // 2), axis=axis).real
        power = cosine_sums.take(np.arange(length), axis=axis)
    return np.asarray(power)


def _wrapped(values: Vector, axis: int, period: int, origin: int) -> Vector:
    """`values` wound round a circle of `period` places along `axis`, with `origin` at place zero."""
    lines = values.swapaxes(0, axis)
    circle = np.zeros((period, *lines.shape[1:]))
    np.add.at(circle, (np.arange(len(lines)) - origin) % period, lines)
    return circle.swapaxes(0, axis)

"""The Gram matrix of a dense array, block of rows by block of rows."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.blas import get_blas_funcs

from sparsels.linalg.arrays import Indices, Vector, read_only
from sparsels.linalg.jit import kernel, kernels_at_hand
from sparsels.linalg.threads import limited_threads, over_ranges

UNINTERRUPTED_FLOPS = 2e10  # of one call to BLAS, so that a time limit or Ctrl-C waits half a second at most
_TILE = 256  # the order of a block that is transposed within the cache
_LEAST_SHARE = 1 << 20  # entries that are worth a thread
_NARROW = 16  # rows for each column from which threads do better to share the rows than the result
_FEWEST_ROWS, _ROWS_PER_COLUMN = 1024, 4  # in a thread's block, so that adding up the blocks costs a few percent
FEWEST_SCANNED = 4_000_000  # entries; with fewer, a whole solve takes less time than loading the compiler
_SAMPLED_ROWS = 64  # that give each column its unit
_NEGLIGIBLE = (
    1e-15  # of that unit. Products of smaller entries are subnormal, which slows some processors a hundredfold
)
_SINGLE_RANGE = 1e-12, 1e30  # of a column's square in that unit, in which nothing is lost and nothing overflows


class Scan(NamedTuple):
    """What one pass over a matrix B yields."""

    gram: Vector | None  # of the chosen columns; None if they do not fit in single precision
    squares: Vector  # of the lengths of all columns
    product: Vector  # B'y


def gram(B: Vector, check_time: Callable[[], None]) -> Vector:
    """B'B, as a new array."""
    if B.shape[1] <= _TILE and B.size < _LEAST_SHARE:
        return B.T @ B
    return _summed(lambda start, stop: B[start:stop], len(B), B.shape[1], np.float64, check_time)


def is_worth_scanning(B: Vector) -> bool:
    """Whether `scan` can take B, and would repay the compiler."""
    return B.size >= FEWEST_SCANNED and B.flags.forc and kernels_at_hand()


def scan(B: Vector, y: Vector, chosen: Indices, check_time: Callable[[], None], *, is_single: bool = False) -> Scan:
    """Reads each block of B once, while it is in the cache. Only the Gram matrix `is_single`, at twice the speed."""
    dtype, sums, units = np.float32 if is_single else np.float64, {}, np.ones(chosen.size)
    if is_single:
        sizes = np.abs(B[:: max(1, len(B) // _SAMPLED_ROWS), chosen]).max(axis=0)
        units = np.ldexp(1.0, np.frexp(np.where(sizes > 0, sizes, np.median(sizes)))[1])
    B, y = read_only(B), read_only(np.ascontiguousarray(y))  # so that one compiled version serves
    is_by_rows, scales, least = B.flags.c_contiguous, 1.0 / units, _NEGLIGIBLE * is_single
    copied = chosen if is_single or chosen.size < B.shape[1] else chosen[:0]

    def block(start: int, stop: int) -> Vector:
        sums[start] = both = np.zeros((2, B.shape[1]))
        out = np.empty((stop - start, copied.size), dtype, "C" if is_by_rows else "F")
        if is_by_rows:
            _scan_rows(B[start:stop], y[start:stop], copied, scales, least, both, out)
        else:
            _scan_columns(B.T, start, y[start:stop], copied, scales, least, both, out.T)
        return out if copied is chosen else B[start:stop]

    total = _summed(block, len(B), chosen.size, dtype, check_time)
    squares, product = np.sum([sums[start] for start in sorted(sums)], axis=0)
    if is_single:
        scaled = squares[chosen] * scales**2
        if not ((scaled == 0) | (scaled > _SINGLE_RANGE[0]) & (scaled < _SINGLE_RANGE[1])).all():
            return Scan(None, squares, product)
        total = total * units
        total *= units[:, None]
    return Scan(total, squares, product)


def _summed(
    block: Callable[[int, int], Vector], rows: int, columns: int, dtype: Any, check_time: Callable[[], None]
) -> Vector:
    is_narrow, height = rows >= _NARROW * columns, max(_FEWEST_ROWS, _ROWS_PER_COLUMN * columns)
    total = np.zeros((columns, columns), np.float64 if is_narrow else dtype)
    piece = max(_TILE, int(UNINTERRUPTED_FLOPS / max(1, columns) ** 2))

    def share(start: int, stop: int) -> Vector:
        own = np.zeros(total.shape)
        with limited_threads(1), np.errstate(all="ignore"):
            for top in range(first + start, first + stop, height):
                part = block(top, min(top + height, first + stop))
                own += part.T @ part
        return own

    for first in range(0, rows, piece):
        check_time()
        count = min(piece, rows - first)
        if is_narrow:
            total += sum(over_ranges(share, count, max(_FEWEST_ROWS, _LEAST_SHARE // max(_TILE, columns))))
            continue
        part, syrk = block(first, first + count), get_blas_funcs("syrk", dtype=dtype)
        is_by_rows = part.strides[0] > part.strides[1]
        syrk(1.0, part.T if is_by_rows else part, 1.0, total.T, trans=not is_by_rows, lower=1, overwrite_c=1)
    for start in range(0, 0 if is_narrow or not rows else columns, _TILE):
        tile = slice(start, start + _TILE)
        total[tile, :start] = total[:start, tile].T
        total[tile, tile] = np.triu(total[tile, tile]) + np.triu(total[tile, tile], 1).T
    return total


@kernel()
def _scan_rows(B: Vector, y: Vector, chosen: Indices, scales: Vector, least: float, sums: Vector, out: Vector) -> None:
    width, count = np.uint64(B.shape[1]), np.uint64(chosen.size)
    for i in range(B.shape[0]):
        weight = y[i]
        for j in range(width):
            sums[0, j] += B[i, j] * B[i, j]
            sums[1, j] += B[i, j] * weight
        if count == width:
            for j in range(width):
                out[i, j] = _flushed(B[i, j] * scales[j], least)
        else:
            for k in range(count):
                out[i, k] = _flushed(B[i, np.uint64(chosen[k])] * scales[k], least)


@kernel()
def _scan_columns(
    Bt: Vector, start: int, y: Vector, chosen: Indices, scales: Vector, least: float, sums: Vector, out: Vector
) -> None:
    k, count = 0, np.uint64(y.size)
    for j in range(Bt.shape[0]):
        column, square, product = Bt[j, start:], 0.0, 0.0
        for i in range(count):
            square += column[i] * column[i]
            product += column[i] * y[i]
        sums[0, j], sums[1, j] = square, product
        if k < chosen.size and chosen[k] == j:
            scale = scales[k]
            for i in range(count):
                out[k, i] = _flushed(column[i] * scale, least)
            k += 1


@kernel(inline=True)
def _flushed(value: float, least: float) -> float:
    return value if abs(value) >= least else 0.0

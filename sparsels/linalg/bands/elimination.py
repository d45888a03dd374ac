"""Kernels that eliminate a band matrix from one of its ends.

Row j of a band holds entries (j, j), (j + 1, j), ..., (j + width, j). A `Half` of the factor has a row for each
unknown in the order of elimination, after `width` rows of zeros: the pivot's inverse, then the column of LD.
The width comes as the length of a tuple, which makes it a constant to the compiler.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from sparsels.linalg.arrays import Vector
from sparsels.linalg.factors.native import at
from sparsels.linalg.jit import kernel

_VECTOR = 8  # doubles in the widest vector register
# Where the right-hand side is zero a solution decays into denormal numbers, which are slow. A faint background keeps
# it above them, and is removed at the end.
_BACKGROUND, _NEGLIGIBLE = 1e-240, 1e-180


class Half(NamedTuple):
    """Unknowns ``start, start + direction, ...``, `length` in all."""

    start: int
    direction: int
    length: int
    factor: Vector


def _write_updates(_: Any, lanes: Any, row: Any) -> Any:
    """Store in `row` the sum over p of ``above[p] above[0] above[p:]``, where `above` is the p-th row before it.

    Spelled out as vector instructions: the compiler leaves this triangle of short loops five times slower.
    """
    line, double, index = len(lanes) + 1, ir.DoubleType(), ir.IntType(32)

    def build(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        def address(offset: int, length: int = 0) -> Any:
            place = builder.gep(arguments[1], [index(offset)])
            return builder.bitcast(place, ir.VectorType(double, length).as_pointer()) if length else place

        def widened(vector: Any, picks: list[int]) -> Any:
            return builder.shuffle_vector(vector, vector.type(None), ir.VectorType(index, len(picks))(picks))

        for begin in range(0, line, _VECTOR):
            length = min(_VECTOR, line - begin)
            total = ir.VectorType(double, length)(None)
            for p in range(line - 1 - begin, 0, -1):
                present = min(length, line - p - begin)
                entries = builder.load(address(p + begin - p * line, present), align=8)
                entries = widened(entries, [min(q, present) for q in range(length)])
                multiple = builder.fmul(builder.load(address(p - p * line)), builder.load(address(-p * line)))
                multiples = widened(builder.insert_element(total.type(None), multiple, index(0)), [0] * length)
                total = builder.fadd(total, builder.fmul(multiples, entries, flags=["contract"]), flags=["contract"])
            builder.store(total, address(begin, length), align=8)
        return context.get_dummy_value()

    return types.void(lanes, row), build


_store_updates: Any = intrinsic(_write_updates)


@kernel()
def eliminate(lanes: tuple[int, ...], half: Half, band: Vector, D: Vector, shift: float, fallback: float) -> bool:
    """Factor ``band + D``, with the diagonal raised by `shift` times itself, or times `fallback` where it is zero.

    `band` may have been `shortened`.
    An infinite D gives an inverse pivot of zero, which removes its unknown. Returns whether every pivot was sound.
    """
    width = len(lanes)
    line = width + 1
    across = 1 if half.direction > 0 else -width
    kept, skipped = len(band) // 2, D.size - len(band)
    sound = True
    for k in range(half.length):
        j = half.start + k * half.direction
        given, row = at(band, max(min(j, kept), j - skipped) * line), at(half.factor, (k + width) * line)
        diagonal = given[0] + D[np.uint64(j)]
        raised = shift * (diagonal if diagonal > 0 else fallback)
        _store_updates(lanes, row)
        pivot = diagonal + raised - row[0]
        for q in range(1, line):
            row[q] = given[q * across] - row[q]
        sound &= (pivot > 0) & (pivot >= 0.25 * raised)
        row[0] = 1.0 / pivot
    return sound


@kernel()
def forward(lanes: tuple[int, ...], half: Half, rhs: Vector, x: Vector) -> None:
    """Solve with LD."""
    width = len(lanes)
    line, direction = width + 1, half.direction
    latest = 0.0
    for k in range(half.length):
        j = half.start + k * direction
        row, here = at(half.factor, (k + width) * line), at(x, j)
        value = rhs[np.uint64(j)] + _BACKGROUND
        for p in range(width, 1, -1):
            value -= row[p - p * line] * here[-p * direction]
        latest = value * row[0] - (row[1 - line] * row[0]) * latest
        here[0] = latest


@kernel()
def backward(lanes: tuple[int, ...], half: Half, x: Vector) -> None:
    """Solve with L' in place, once the unknowns past this half are known."""
    width = len(lanes)
    line, direction = width + 1, half.direction
    latest = x[half.start + half.length * direction]
    for k in range(half.length - 1, -1, -1):
        row, here = at(half.factor, (k + width) * line), at(x, half.start + k * direction)
        value = 0.0
        for p in range(width, 1, -1):
            value += row[p] * here[p * direction]
        latest = (here[0] - value * row[0]) - (row[1] * row[0]) * latest
        here[0] = 0.0 if abs(latest) < _NEGLIGIBLE else latest

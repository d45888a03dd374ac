"""The arithmetic of the supernodal LDL'. L has a unit diagonal, and nothing above it is ever read."""

from typing import Any, TypeAlias

from sparsels.linalg.arrays import Indices, Vector
from sparsels.linalg.factors.native import at, gemm
from sparsels.linalg.factors.panels import WIDEST, Panels
from sparsels.linalg.jit import kernel

Pointer: TypeAlias = Any

_TILE = 64**3  # BLAS leaves a product of this many terms on the calling thread, where ours do not fight its own
_TALLEST_TILE = 256  # rows; the scratch product then stays in the second-level cache
_STRIP = 8  # columns that are eliminated without BLAS
SCRATCH = WIDEST * (WIDEST + _TALLEST_TILE)


@kernel()
def advance(
    panels: Panels,
    chosen: Indices,
    stage: Indices,
    gathers: bool,
    finishes: bool,
    values: Vector,
    L: Vector,
    D: Vector,
    places: Indices,
    scratch: Vector,
    blas: int,
) -> None:
    """Work on the `chosen` panels in turn.

    Gathering loads a panel and applies the panels of earlier stages. Finishing applies those of its own stage, and
    eliminates its columns.
    """
    first, offset, row_start = at(panels.first, 0), at(panels.offset, 0), at(panels.row_start, 0)
    place, relative, buffer = at(places, 0), at(places, D.size), at(scratch, 0)
    for panel in chosen:
        width, height = first[panel + 1] - first[panel], row_start[panel + 1] - row_start[panel]
        block, rows = at(L, offset[panel]), at(panels.rows, row_start[panel])
        for i in range(height):
            place[rows[i]] = i
        if gathers:
            for i in range(width * height):
                block[i] = 0.0
            starts = at(panels.entry_start, first[panel])
            for j in range(width):
                for entry in range(starts[j], starts[j + 1]):
                    block[j * height + place[panels.entry_row[entry]]] = values[panels.entry_source[entry]]
        for update in range(panels.update_start[panel], panels.update_start[panel + 1]):
            source, skipped = panels.updater[update], panels.update_row[update]
            if finishes if stage[source] == stage[panel] else gathers:
                stride, inside = row_start[source + 1] - row_start[source], 0
                source_rows = at(panels.rows, row_start[source] + skipped)
                for i in range(stride - skipped):
                    relative[i] = place[source_rows[i]]
                while inside < stride - skipped and relative[inside] < width:
                    inside += 1
                shape = (stride - skipped, inside, first[source + 1] - first[source])
                columns, pivots = at(L, offset[source] + skipped), at(D, first[source])
                _update(shape, columns, stride, pivots, relative, block, height, buffer, blas)
        if finishes:
            _eliminate(block, height, width, at(D, first[panel]), buffer, blas)


@kernel()
def _update(
    shape: tuple[int, int, int],
    source: Pointer,
    stride: int,
    pivots: Pointer,
    relative: Pointer,
    block: Pointer,
    height: int,
    scaled: Pointer,
    blas: int,
) -> None:
    """Subtract ``source D source[:inside]'`` from the rows and columns `relative` of `block`."""
    length, inside, depth = shape
    if depth == 1:
        for j in range(inside):
            column, multiple = at(block, relative[j] * height), source[j] * pivots[0]
            for i in range(j, length):
                column[relative[i]] -= multiple * source[i]
        return
    _scale(source, stride, pivots, inside, depth, scaled)
    product = at(scaled, WIDEST * WIDEST)
    step = min(_TILE // (inside * depth) // 32 * 32, _TALLEST_TILE)
    columns_adjoin = relative[inside - 1] - relative[0] == inside - 1
    for top in range(0, length, step):
        count, rows = min(step, length - top), at(relative, top)
        tile, left = (count, inside, depth), (at(source, top), stride)
        if columns_adjoin and rows[count - 1] - rows[0] == count - 1:
            gemm(blas, tile, left, (scaled, inside), 1.0, (at(block, relative[0] * height + rows[0]), height))
            continue
        gemm(blas, tile, left, (scaled, inside), 0.0, (product, count))
        for j in range(inside):
            column, change = at(block, relative[j] * height), at(product, j * count)
            for i in range(max(0, j - top), count):
                column[rows[i]] += change[i]


@kernel(inline=True)
def _scale(source: Pointer, stride: int, pivots: Pointer, count: int, depth: int, scaled: Pointer) -> None:
    for p in range(depth):
        for j in range(count):
            scaled[p * count + j] = source[p * stride + j] * pivots[p]


@kernel()
def _eliminate(block: Pointer, height: int, width: int, pivots: Pointer, scaled: Pointer, blas: int) -> None:
    for begin in range(0, width, _STRIP):
        count = min(_STRIP, width - begin)
        if begin:
            _scale(at(block, begin), height, pivots, count, begin, scaled)
            for top in range(begin, height, 2 * _TALLEST_TILE):
                tile, target = (min(2 * _TALLEST_TILE, height - top), count, begin), at(block, begin * height + top)
                gemm(blas, tile, (at(block, top), height), (scaled, count), 1.0, (target, height))
        for j in range(begin, begin + count):
            column = at(block, j * height + j)
            for p in range(begin, j):
                earlier = at(block, p * height + j)
                multiple = earlier[0] * pivots[p]
                for i in range(height - j):
                    column[i] -= multiple * earlier[i]
            pivots[j] = column[0]
            reciprocal = 1.0 / column[0]
            for i in range(height - j):
                column[i] *= reciprocal


@kernel()
def forward(panels: Panels, chosen: Indices, L: Vector, rhs: Vector, order: Indices, x: Vector, work: Vector) -> None:
    """Solve with the `chosen` panels of L. `x` holds what earlier panels have subtracted."""
    local, solution = at(work, 0), at(x, 0)
    for panel in chosen:
        first, width = panels.first[panel], panels.first[panel + 1] - panels.first[panel]
        height = panels.row_start[panel + 1] - panels.row_start[panel]
        block, rows = at(L, panels.offset[panel]), at(panels.rows, panels.row_start[panel])
        for i in range(height):
            local[i] = 0.0
        for j in range(width):
            value = solution[first + j] + local[j] + rhs[order[first + j]]
            solution[first + j] = value
            column, rest = at(block, j * height + j + 1), at(local, j + 1)
            for i in range(height - j - 1):
                rest[i] -= value * column[i]
        for i in range(width, height):
            solution[rows[i]] += local[i]


@kernel()
def backward(
    panels: Panels, chosen: Indices, L: Vector, D: Vector, order: Indices, x: Vector, work: Vector, result: Vector
) -> None:
    """Solve with the `chosen` panels of DL', last first, in `x`, and copy to `result` in the caller's order."""
    local, solution = at(work, 0), at(x, 0)
    for turn in range(chosen.size - 1, -1, -1):
        panel = chosen[turn]
        first, width = panels.first[panel], panels.first[panel + 1] - panels.first[panel]
        height = panels.row_start[panel + 1] - panels.row_start[panel]
        block, rows = at(L, panels.offset[panel]), at(panels.rows, panels.row_start[panel])
        for i in range(width, height):
            local[i] = solution[rows[i]]
        for j in range(width - 1, -1, -1):
            value = solution[first + j] / D[first + j]
            column, rest = at(block, j * height + j + 1), at(local, j + 1)
            for i in range(height - j - 1):
                value -= column[i] * rest[i]
            local[j] = solution[first + j] = result[order[first + j]] = value

"""The arithmetic of the supernodal LDL'. L has a unit diagonal, and nothing above it is ever read."""

from typing import Any, TypeAlias

from sparsels.linalg.arrays import Indices, Vector
from sparsels.linalg.factors.native import (
    LANES,
    TILE_COLUMNS,
    TILE_ROWS,
    at,
    lane_sum,
    load,
    multiply_add,
    prefetch,
    spread,
    store,
    tile_product,
)
from sparsels.linalg.factors.panels import WIDEST, Panels
from sparsels.linalg.jit import kernel

Pointer: TypeAlias = Any

_STRIP = 8  # columns that are eliminated one by one; a product does the rest
_AHEAD = 512  # entries of L that a solve asks for early; short loops keep the processor from running ahead itself
_VALUES_AHEAD = 32  # and entries of the matrix, which lie anywhere: about those of a small panel
SCRATCH = WIDEST * WIDEST + TILE_ROWS * TILE_COLUMNS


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
            for entry in range(starts[0] + _VALUES_AHEAD, min(starts[width] + _VALUES_AHEAD, values.size)):
                prefetch(at(values, panels.entry_source[entry]))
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
                _update(shape, columns, stride, pivots, relative, block, height, buffer)
        if finishes:
            pivots = at(D, first[panel])
            for i in range(height):
                relative[i] = i
            for begin in range(0, width, _STRIP):
                shape = (height - begin, min(_STRIP, width - begin), begin)
                if begin:
                    _update(shape, at(block, begin), height, pivots, at(relative, begin), block, height, buffer)
                _eliminate(shape, at(block, begin * height + begin), height, at(pivots, begin), buffer)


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
) -> None:
    """Subtract ``source D source[:inside]'`` from the rows and columns `relative` of `block`."""
    length, inside, depth = shape
    product, one = at(scaled, WIDEST * WIDEST), spread(1.0)
    for left in range(0, inside, TILE_COLUMNS):
        for p in range(depth):
            row = multiply_add(load(at(source, p * stride + left), inside - left), spread(-pivots[p]), spread(-0.0))
            store(at(scaled, left * depth + p * TILE_COLUMNS), LANES, row)
    for top in range(0, length, TILE_ROWS):
        count, rows = min(TILE_ROWS, length - top), at(relative, top)
        for left in range(0, min(inside, top + count), TILE_COLUMNS):
            tile_product(count, depth, at(source, top), stride, at(scaled, left * depth), TILE_COLUMNS, product)
            i = 0
            while i < count:  # over runs of rows that adjoin in `block` too
                run = min(LANES, count - i)
                if rows[i + run - 1] - rows[i] >= run:
                    run = 1
                    while rows[i + run] - rows[i] == run:
                        run += 1
                for j in range(min(TILE_COLUMNS, inside - left)):
                    target, change = at(block, relative[left + j] * height + rows[i]), at(product, j * TILE_ROWS + i)
                    store(target, run, multiply_add(load(change, run), one, load(target, run)))
                i += run


@kernel()
def _eliminate(shape: tuple[int, int, int], corner: Pointer, height: int, pivots: Pointer, scaled: Pointer) -> None:
    """Factor a strip of columns, from its `corner` on the diagonal."""
    length, count, _ = shape
    for j in range(count):
        column = at(corner, j * height)
        pivot = column[j]
        for p in range(j):
            scaled[p] = -corner[p * height + j] * pivots[p]
            pivot += scaled[p] * corner[p * height + j]
        pivots[j], reciprocal = pivot, spread(1.0 / pivot)
        for i in range(j // LANES * LANES, length, LANES):
            total = load(at(column, i), LANES)
            for p in range(j):
                total = multiply_add(load(at(corner, p * height + i), LANES), spread(scaled[p]), total)
            store(at(column, i), length - i, multiply_add(total, reciprocal, spread(-0.0)))


@kernel()
def forward(panels: Panels, chosen: Indices, L: Vector, x: Vector, work: Vector) -> None:
    """Solve with the `chosen` panels of L, in `x`."""
    local, solution = at(work, 0), at(x, 0)
    for panel in chosen:
        first, width = panels.first[panel], panels.first[panel + 1] - panels.first[panel]
        height = panels.row_start[panel + 1] - panels.row_start[panel]
        block, rows = at(L, panels.offset[panel]), at(panels.rows, panels.row_start[panel])
        for i in range(0, height, LANES):
            store(at(local, i), LANES, load(at(solution, first + i), width - i))
        for j in range(width):
            solution[first + j] = local[j]
            column, value = at(block, j * height), spread(-local[j])
            for i in range((j + 1) // LANES * LANES, height, LANES):  # what this spoils has been read, or is padding
                prefetch(at(column, i + _AHEAD))
                store(at(local, i), LANES, multiply_add(load(at(column, i), LANES), value, load(at(local, i), LANES)))
        for i in range(width, height):
            solution[rows[i]] += local[i]


@kernel()
def backward(panels: Panels, chosen: Indices, L: Vector, D: Vector, x: Vector, work: Vector) -> None:
    """Solve with the `chosen` panels of DL', last first, in `x`."""
    local, solution = at(work, 0), at(x, 0)
    for turn in range(chosen.size - 1, -1, -1):
        panel = chosen[turn]
        first, width = panels.first[panel], panels.first[panel + 1] - panels.first[panel]
        height = panels.row_start[panel + 1] - panels.row_start[panel]
        block, rows = at(L, panels.offset[panel]), at(panels.rows, panels.row_start[panel])
        for i in range(width, height):
            local[i] = solution[rows[i]]
        for j in range(width - 1, -1, -1):
            column, total = at(block, j * height), spread(0.0)
            for i in range(j + 1 + (height - j - 2) // LANES * LANES, j, -LANES):  # all of L is read back to front
                prefetch(at(column, i - _AHEAD))
                total = multiply_add(load(at(column, i), height - i), load(at(local, i), height - i), total)
            local[j] = solution[first + j] = solution[first + j] / D[first + j] - lane_sum(total)


@kernel()
def copy(source: Vector, read: Indices, target: Vector, written: Indices) -> None:
    for i in range(read.size):
        at(target, written[i])[0] = at(source, read[i])[0]

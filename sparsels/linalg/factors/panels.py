"""Group the factor's columns into dense panels, and share the panels among threads."""

import heapq
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sparsels.linalg.arrays import Indices, Vector
from sparsels.linalg.factors.elimination import Elimination
from sparsels.linalg.factors.native import at
from sparsels.linalg.factors.pattern import Pattern, inverse
from sparsels.linalg.jit import kernel

WIDEST = 64  # columns of a panel: a square of this order fits in the first-level cache; 32 was a fifth slower in 3-D

# A model of the time, in nanoseconds, that decides which zeros are worth storing and how work is shared.
# Fitted to `python -m benchmarks.factors`, whose times move by under a tenth when any one is halved or doubled.
_PER_PANEL = 120.0
_PER_UPDATE = 30.0
_PER_SCATTERED = 0.7
_PER_STORED = 4.0
_PER_PRODUCT = 0.04
_LEAST_SHARED = 5e5  # less work than this does not repay waking a thread
_LONGEST_ROUND = 1e8  # between looks at the clock; a first factorisation takes four times as long, to map its memory
_MOST_SPLITS = 2000  # panels taken off the top of the tree; each costs some microseconds of Python


class Panels(NamedTuple):
    """Panel p holds columns ``first[p]:first[p + 1]``, by columns, from `offset[p]`. Its own rows come first."""

    first: Indices
    offset: Indices
    row_start: Indices
    rows: Indices
    update_start: Indices
    updater: Indices  # the earlier panels that have rows among this one's columns
    update_row: Indices  # and where those rows begin in them
    entry_start: Indices  # the matrix's own entries, by columns
    entry_row: Indices
    entry_source: Indices


class Wave(NamedTuple):
    """Panels near the root. Threads bring them up to date with earlier waves; then one thread finishes them."""

    shares: list[Indices]
    panels: Indices


class Schedule(NamedTuple):
    """Each thread factors whole subtrees alone; what lies above them follows in waves."""

    subtrees: list[Indices]
    rounds: list[list[Indices]]  # the same panels, in pieces between which the clock is read
    waves: list[Wave]
    top: Indices
    stage: Indices  # of each panel: 0 in a subtree, else its wave's number from 1


def lay_out(pattern: Pattern, elimination: Elimination) -> tuple[Indices, Panels, Indices]:
    """The final order of pivots, the panels, and each panel's parent."""
    graph = pattern.local
    moved, first, parent, supernode = _merge_columns(elimination.parent, elimination.counts)
    order = inverse(graph.unknowns)[elimination.order[moved]]
    # Columns of a supernode that the same subtree reaches first are put side by side, so that updates come in runs.
    earliest = np.minimum.reduceat(inverse(order)[graph.neighbours], graph.starts[:-1])[order]
    order = order[np.argsort(supernode * order.size + earliest, kind="stable")]
    lower = (
        np.zeros(order.size + 1, np.int64),
        np.empty(pattern.lower.nnz, np.int32),
        graph.sources[: pattern.lower.nnz].copy(),
    )
    upper = np.zeros(order.size + 1, np.int64), np.empty(pattern.lower.nnz, np.int32)
    _split(graph.starts, graph.neighbours, graph.sources, order, inverse(order), *lower, *upper)
    widths = np.diff(first)
    owner = np.repeat(np.arange(widths.size, dtype=np.int32), widths)
    parent = np.append(owner, widths.size)[parent]
    tree = (*upper, first, owner, parent)
    heights, nothing = np.zeros_like(widths), np.zeros(0, np.int32)
    update_start = _trace_rows(*tree, heights, first, nothing, nothing, nothing)
    row_start, offset = (np.concatenate([[0], np.cumsum(sizes)]) for sizes in (heights, heights * widths))
    rows, updater, update_row = (np.empty(size, np.int32) for size in (row_start[-1], *update_start[[-1, -1]]))
    _trace_rows(*tree, np.zeros_like(widths), row_start, rows, updater, update_row)
    panels = Panels(first, offset, row_start, rows, update_start, updater, update_row, *lower)
    return graph.unknowns[order], panels, parent


def schedule(panels: Panels, parent: Indices, threads: int) -> Schedule:
    """Share the work about evenly."""
    work, below = _work(panels, parent)
    stage = np.zeros(parent.size, np.int64)
    if threads == 1 or work.sum() < 2 * _LEAST_SHARED:
        subtrees: list[Indices] = [np.arange(parent.size)]
        return Schedule(subtrees, _in_rounds(subtrees, work), [], stage[:0], stage)
    roots, top = _split_tree(parent, below, threads)
    owner = np.full(parent.size + 1, -1)
    for thread, share in enumerate(_shared(roots, below, threads)):
        owner[share] = thread
    _hand_down(parent, owner)
    subtrees = [np.flatnonzero(owner == thread) for thread in range(threads)]
    waves: list[Wave] = []
    begin = 0
    for end in range(1, top.size + 1):
        wave = top[begin:end]
        if end == top.size or (wave.size % (2 * threads) == 0 and work[wave].sum() > 2 * _LEAST_SHARED):
            waves.append(Wave(_shared(wave, work, threads), wave))
            stage[wave], begin = len(waves), end
    return Schedule(subtrees, _in_rounds(subtrees, work), waves, top, stage)


def _in_rounds(shares: list[Indices], work: Vector) -> list[list[Indices]]:
    """Each thread's panels, cut wherever its work passes a multiple of `_LONGEST_ROUND`."""
    done = [np.cumsum(work[share]) for share in shares]
    marks = np.arange(_LONGEST_ROUND, max(total.max(initial=0.0) for total in done), _LONGEST_ROUND)
    pieces = [np.split(share, np.searchsorted(total, marks)) for share, total in zip(shares, done, strict=True)]
    return [list(round_) for round_ in zip(*pieces, strict=True)]


def _split_tree(parent: Indices, below: Vector, threads: int) -> tuple[Indices, Indices]:
    """Take panels off the top until the subtrees that remain can be shared evenly. Returns their roots, and the top."""
    children = sp.csr_array((np.ones(parent.size, np.int8), (parent, np.arange(parent.size))))

    def offspring(panel: int) -> list[tuple[float, int]]:
        found = children.indices[children.indptr[panel] : children.indptr[panel + 1]]
        return list(zip((-below[found]).tolist(), found.tolist(), strict=True))

    heap, top, total = sorted(offspring(parent.size)), [], float(below[-1])
    for _ in range(_MOST_SPLITS):
        if not heap or -heap[0][0] <= max(total / (3 * threads), _LEAST_SHARED / 4):
            break
        top.append(heapq.heappop(heap)[1])
        total -= below[top[-1]]
        for child in offspring(top[-1]):
            heapq.heappush(heap, child)
            total -= child[0]
    return np.array([panel for _, panel in heap], np.int64), np.array(sorted(top), np.int64)


def _shared(items: Indices, work: Vector, threads: int) -> list[Indices]:
    """The items dealt out, the largest first, each to the thread with the least so far."""
    items = items[np.argsort(-work[items], kind="stable")]
    taker = _deal(work[items], threads)
    return [np.sort(items[taker == thread]) for thread in range(threads)]


@kernel()
def _hand_down(parent: Indices, owner: Indices) -> None:
    """Give each panel its root's owner. A subtree is no range: the pieces of a wide panel each have children."""
    for panel in range(parent.size - 1, -1, -1):
        owner[panel] = max(owner[panel], owner[parent[panel]])


@kernel()
def _deal(work: Vector, threads: int) -> Indices:
    taker, load = np.empty(work.size, np.int64), np.zeros(threads)
    for item in range(work.size):
        least = 0
        for thread in range(threads):
            least = thread if load[thread] < load[least] else least
        taker[item] = least
        load[least] += work[item]
    return taker


@kernel()
def _merge_columns(parent: Indices, counts: Indices) -> tuple[Indices, Indices, Indices, Indices]:
    """Join a column to its parent where the zeros that this stores cost less than a separate panel.

    Returns the columns in their new order, each panel's first place in it and that of its parent, and for each place
    the first of its supernode. A wide supernode is a chain of panels, and its children hang on the first.
    """
    size = parent.size
    width, head = np.empty(size, np.int64), np.empty(size, np.int64)
    for column in range(size):
        width[column], head[column] = 1, column
    for column in range(size):
        above, below = parent[column], counts[column] - 1
        if above < size:
            height = width[above] + counts[above] - 1
            waste = width[column] * (height - below) * (_PER_STORED + _PER_PRODUCT * (height + width[column]))
            if waste < _PER_PANEL + 0.5 * _PER_SCATTERED * below * below:
                width[above] += width[column]
                head[column] = above
    place, moved = np.empty(size, np.int64), np.empty(size, np.int64)
    first, panel_parent = np.empty(size + 1, np.int64), np.empty(size, np.int64)
    for column in range(size - 1, -1, -1):
        head[column] = head[head[column]]
    filled = count = 0
    for column in range(size):
        if head[column] == column:
            place[column] = filled
            filled += width[column]
    for column in range(size):
        moved[place[head[column]]] = column
        place[head[column]] += 1
    start = np.empty(size, np.int64)
    for column in range(size):
        if head[column] == column:
            pieces, begin = (width[column] + WIDEST - 1) // WIDEST, place[column] - width[column]
            start[begin : place[column]] = begin
            above = size if parent[column] == size else place[head[parent[column]]] - width[head[parent[column]]]
            for piece in range(pieces):
                first[count] = begin + width[column] * piece // pieces
                panel_parent[count] = begin + width[column] * (piece + 1) // pieces if piece + 1 < pieces else above
                count += 1
    first[count] = size
    return moved, first[: count + 1], panel_parent[:count], start


@kernel()
def _split(
    starts: Indices,
    neighbours: Indices,
    sources: Indices,
    order: Indices,
    rank: Indices,
    column_starts: Indices,
    rows: Indices,
    row_sources: Indices,
    row_starts: Indices,
    columns: Indices,
) -> None:
    """The reordered lower triangle by columns, with the sources of its entries; and by rows, without the diagonal."""
    later = earlier = 0
    for place in range(order.size):
        for link in range(starts[order[place]], starts[order[place] + 1]):
            other = at(rank, at(neighbours, link)[0])[0]
            if other >= place:
                at(rows, later)[0], at(row_sources, later)[0] = other, at(sources, link)[0]
                later += 1
            else:
                at(columns, earlier)[0] = other
                earlier += 1
        column_starts[place + 1], row_starts[place + 1] = later, earlier


@kernel()
def _trace_rows(
    starts: Indices,
    columns: Indices,
    first: Indices,
    owner: Indices,
    parent: Indices,
    heights: Indices,
    row_start: Indices,
    rows: Indices,
    updater: Indices,
    update_row: Indices,
) -> Indices:
    """Carry each row up the tree from its entries. Counts `heights` and updates, and records them if given room."""
    latest, update_start = np.empty(parent.size, np.int64), np.zeros(parent.size + 1, np.int64)
    updates = 0
    for target in range(parent.size):
        for row in range(first[target], first[target + 1]):
            latest[target] = row
            if rows.size:
                rows[row_start[target] + heights[target]] = row
            heights[target] += 1
            for entry in range(starts[row], starts[row + 1]):
                panel = owner[columns[entry]]
                while latest[panel] != row:
                    if rows.size:
                        rows[row_start[panel] + heights[panel]] = row
                        if latest[panel] < first[target]:
                            updater[updates], update_row[updates] = panel, heights[panel]
                    updates += latest[panel] < first[target]
                    latest[panel] = row
                    heights[panel] += 1
                    panel = parent[panel]
        update_start[target + 1] = updates
    return update_start


@kernel()
def _work(panels: Panels, parent: Indices) -> tuple[Vector, Vector]:
    """Each panel's time, and that of its subtree."""
    first, row_start, rows = panels.first, panels.row_start, panels.rows
    work, below = np.zeros(parent.size), np.zeros(parent.size + 1)
    for panel in range(parent.size):
        stored = panels.offset[panel + 1] - panels.offset[panel]
        time = _PER_PANEL + stored * (0.5 * _PER_STORED + _PER_PRODUCT * (first[panel + 1] - first[panel]))
        for update in range(panels.update_start[panel], panels.update_start[panel + 1]):
            source = panels.updater[update]
            begin = end = row_start[source] + panels.update_row[update]
            while end < row_start[source + 1] and rows[end] < first[panel + 1]:
                end += 1
            scattered = (end - begin) * (row_start[source + 1] - begin)
            time += _PER_UPDATE + scattered * (_PER_SCATTERED + _PER_PRODUCT * (first[source + 1] - first[source]))
        work[panel] = time
        below[panel] += time
        below[parent[panel]] += below[panel]
    return work, below

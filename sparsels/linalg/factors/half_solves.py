"""``N K^-1 N'`` for a few sparse rows N, from ``K = L D L'``: it is ``Y' D^-1 Y`` with ``L Y = N'``.

A sparse row reaches only the panels on its way to the root of the elimination tree, which on a mesh are a small part of
the factor. Rows that are close share most of that way, so they are solved in groups, by matrix products.
"""

from typing import NamedTuple

import numpy as np

from sparsels.linalg.arrays import Indices, Sparse, Vector
from sparsels.linalg.factors.native import (
    LANES,
    TILE_COLUMNS,
    TILE_ROWS,
    at,
    load,
    multiply_add,
    spread,
    store,
    tile_product,
)
from sparsels.linalg.factors.panels import Panels
from sparsels.linalg.factors.pattern import inverse
from sparsels.linalg.jit import kernel
from sparsels.linalg.threads import in_parallel, thread_count

_GROUP = TILE_ROWS  # rows solved at once; wider groups would reach more panels
_DEEPEST = 96  # rows of two groups in one product, which then stay in the first-level cache


class _Group(NamedTuple):
    members: Indices  # places among all the rows so far
    reach: Indices  # the panels where Y is not zero
    starts: Indices  # of each in `Y`
    Y: Vector  # a column for each member


class HalfSolves:
    """For the `parts` of a `SupernodalFactor`."""

    def __init__(self, panels: Panels, L: Vector, D: Vector, order: Indices) -> None:
        self._panels, self._L, self._D = panels, L, D
        self._rank, widths = inverse(order), np.diff(self._panels.first)
        self._owner = np.repeat(np.arange(widths.size), widths)
        self._groups: list[_Group] = []
        self._count = 0

    def extend(self, N: Sparse) -> Vector:
        """Take more rows, none of them empty. Returns their rows of the matrix, over all the rows so far."""
        places = self._rank[N.indices]
        order = np.argsort(np.minimum.reduceat(places, N.indptr[:-1]), kind="stable")
        batches = np.array_split(order, -(-order.size // _GROUP))
        parts = min(thread_count(), len(batches))
        solved = in_parallel(lambda part: [self._solved(N[batch], batch) for batch in batches[part::parts]], parts)
        old, new = len(self._groups), [group for share in solved for group in share]
        self._groups += new
        block = np.empty((order.size, self._count + order.size))
        self._count += order.size
        in_parallel(lambda part: self._fill(block, range(old + part, len(self._groups), parts)), parts)
        return block

    def _solved(self, rows: Sparse, batch: Indices) -> _Group:
        places = self._rank[rows.indices]
        reach = _reach(self._panels, self._owner, places)
        starts = np.concatenate([[0], np.cumsum(self._panels.first[reach + 1] - self._panels.first[reach])])
        shift = np.empty(self._panels.first.size, np.int64)  # from a place in the factor to one in Y
        shift[reach] = starts[:-1] - self._panels.first[reach]
        Y = np.zeros((starts[-1], _GROUP))
        Y[places + shift[self._owner[places]], np.repeat(np.arange(batch.size), np.diff(rows.indptr))] = rows.data
        _forward(self._panels, self._L, self._owner, reach, shift, Y, np.empty((TILE_COLUMNS, _GROUP)))
        return _Group(self._count + batch, reach, starts, Y)

    def _fill(self, block: Vector, numbers: range) -> None:
        """The products of these groups with themselves and all earlier ones."""
        first, product = block.shape[1] - block.shape[0], np.empty((_GROUP, _GROUP))
        tile = np.empty((TILE_COLUMNS, _GROUP))
        for number in numbers:
            group = self._groups[number]
            widths = np.diff(group.starts)
            places = np.arange(group.starts[-1]) + np.repeat(
                self._panels.first[group.reach] - group.starts[:-1], widths
            )
            scaled, rows = group.Y / self._D[places, None], group.members - first
            for other in self._groups[: number + 1]:
                _overlap(group.reach, group.starts, scaled, other.reach, other.starts, other.Y, product, tile)
                part = product[: other.members.size, : rows.size]
                block[rows, other.members[:, None]] = part
                if other.members[0] >= first:
                    block[other.members[:, None] - first, group.members] = part


@kernel()
def _reach(panels: Panels, owner: Indices, places: Indices) -> Indices:
    """The panels of these columns, and all that they update in turn."""
    count = panels.first.size - 1
    reached = np.zeros(count, np.bool_)
    for place in places:
        panel = owner[place]
        while not reached[panel]:
            reached[panel] = True
            below = panels.row_start[panel] + panels.first[panel + 1] - panels.first[panel]
            if below < panels.row_start[panel + 1]:
                panel = owner[panels.rows[below]]
    return np.flatnonzero(reached)


@kernel()
def _forward(
    panels: Panels, L: Vector, owner: Indices, reach: Indices, shift: Indices, Y: Vector, change: Vector
) -> None:
    for panel in reach:
        first, width = panels.first[panel], panels.first[panel + 1] - panels.first[panel]
        height = panels.row_start[panel + 1] - panels.row_start[panel]
        block, rows = at(L, panels.offset[panel]), at(panels.rows, panels.row_start[panel])
        own = at(Y, (first + shift[panel]) * _GROUP)
        for top in range(0, height, TILE_COLUMNS):
            depth = min(top, width)
            tile_product(_GROUP, depth, own, _GROUP, at(block, top), height, at(change, 0))
            for i in range(top, min(top + TILE_COLUMNS, height)):
                target = at(Y, (rows[i] + shift[owner[rows[i]]]) * _GROUP)
                for lane in range(0, _GROUP, LANES):
                    known = load(at(change, (i - top) * _GROUP + lane), LANES)
                    for j in range(depth, min(i, width)):
                        known = multiply_add(
                            load(at(own, j * _GROUP + lane), LANES), spread(block[j * height + i]), known
                        )
                    store(at(target, lane), LANES, multiply_add(known, spread(-1.0), load(at(target, lane), LANES)))


@kernel()
def _overlap(
    reach: Indices,
    starts: Indices,
    Y: Vector,
    others: Indices,
    other_starts: Indices,
    Z: Vector,
    out: Vector,
    tile: Vector,
) -> None:
    """``out = Z'Y``, over the panels that both reach."""
    for k in range(out.size):
        at(out, k)[0] = 0.0
    i = j = 0
    while i < reach.size and j < others.size:
        if reach[i] != others[j]:
            i, j = (i + 1, j) if reach[i] < others[j] else (i, j + 1)
            continue
        top, other_top = starts[i], other_starts[j]
        while i < reach.size and j < others.size and reach[i] == others[j] and starts[i] - top < _DEEPEST:
            i, j = i + 1, j + 1
        for left in range(0, _GROUP, TILE_COLUMNS):
            right, total = at(Z, other_top * _GROUP + left), at(out, left * _GROUP)
            tile_product(_GROUP, starts[i] - top, at(Y, top * _GROUP), _GROUP, right, _GROUP, at(tile, 0))
            for k in range(tile.size):
                total[k] += at(tile, k)[0]

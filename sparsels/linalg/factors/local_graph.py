"""A pattern's graph, numbered breadth first. In a mesh's own order, an analysis may wait mostly for memory."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sparsels.linalg.arrays import Indices, Mask, Sparse
from sparsels.linalg.factors.native import at, prefetch
from sparsels.linalg.jit import kernel

_AHEAD = 8  # nodes of the queue whose lists are asked for early


class LocalGraph(NamedTuple):
    """Each node is its own neighbour too. Crowded nodes come last, and the search does not pass through them."""

    starts: Indices
    neighbours: Indices
    sources: Indices  # the entry of the lower triangle behind each link
    unknowns: Indices  # the caller's number of each node
    widest_level: int  # of the search; each level is a separator
    least_bandwidth: int  # in any order, since r steps reach at most 2r times the half-bandwidth


def local_graph(lower: Sparse, is_crowded: Mask) -> LocalGraph:
    size, kind = lower.shape[0], np.int32 if lower.nnz < 2**31 else np.int64
    rows = sp.csc_array((np.arange(lower.nnz, dtype=kind), lower.indices, lower.indptr), lower.shape).tocsr()
    halves = [part for half in (lower, rows) for part in (half.indptr.astype(np.int64), half.indices.astype(np.int32))]
    links, crowded = 2 * lower.nnz - size, np.flatnonzero(is_crowded)
    graph = np.zeros(size + 1, np.int64), np.empty(links, np.int32), np.empty(links, kind), np.empty(size, np.int32)
    numbers, last = np.full(size, -1, np.int32), np.arange(size - crowded.size, size)
    numbers[crowded], graph[-1][last] = last, crowded
    return LocalGraph(*graph, *_search(*halves, rows.data, size - crowded.size, numbers, *graph))


@kernel()
def _search(
    column_starts: Indices,
    below: Indices,
    row_starts: Indices,
    before: Indices,
    row_sources: Indices,
    ordinary: int,
    numbers: Indices,
    starts: Indices,
    neighbours: Indices,
    sources: Indices,
    unknowns: Indices,
) -> tuple[int, int]:
    found = links = seed = level_end = component = radius = widest = bandwidth = 0
    for node in range(numbers.size):
        if node == found and node < ordinary:
            while numbers[seed] >= 0:
                seed += 1
            numbers[seed], unknowns[node], found, component, radius = node, seed, node + 1, node, 0
        if node == level_end:
            widest, bandwidth = max(widest, found - node), max(bandwidth, (found - component - 1) // max(2 * radius, 1))
            level_end, radius = found, radius + 1
        if node + 2 * _AHEAD < found:
            soon, later = unknowns[node + _AHEAD], unknowns[node + 2 * _AHEAD]
            prefetch(at(column_starts, later))
            prefetch(at(row_starts, later))
            prefetch(at(below, column_starts[soon]))
            prefetch(at(before, row_starts[soon]))
            prefetch(at(row_sources, row_starts[soon]))
        unknown, first = unknowns[node], links
        for entry in range(column_starts[unknown], column_starts[unknown + 1]):
            at(neighbours, links)[0], at(sources, links)[0] = at(below, entry)[0], entry
            links += 1
        for entry in range(row_starts[unknown], row_starts[unknown + 1] - 1):
            at(neighbours, links)[0], at(sources, links)[0] = at(before, entry)[0], at(row_sources, entry)[0]
            links += 1
        for link in range(first, links):
            other = at(neighbours, link)
            number = at(numbers, other[0])
            if number[0] < 0:
                number[0], unknowns[found], found = found, other[0], found + 1
            other[0] = number[0]
        starts[node + 1] = links
    return widest, bandwidth

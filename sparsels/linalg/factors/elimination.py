"""Find a fill-reducing order and count the factor's entries, without computing the factor."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sparsels.linalg.arrays import Indices
from sparsels.linalg.factors import cholmod
from sparsels.linalg.factors.base import no_limit
from sparsels.linalg.factors.pattern import Pattern, inverse
from sparsels.linalg.jit import Kernel, kernel
from sparsels.linalg.memory import fits

# Nested dissection takes 1.5e-6 s an entry and saves 1e-11 s an operation: from here five factorisations repay it.
_DISSECTION_FLOPS_PER_ENTRY = 3e4
_MOST_GAIN = 5.0  # of dissection, in operations; 1.5 to 2.5 on the 3-D meshes of `python -m benchmarks.factors`
_NO_SEPARATORS = 0.3  # of the unknowns, in the longest column: under 0.1 on those meshes, and 0.5 on a random graph


class Elimination(NamedTuple):
    """An order of pivots in which every subtree is a range. Arrays follow that order."""

    order: Indices
    parent: Indices  # a later column that has, or is, every row below this one's diagonal; the size at a root
    counts: Indices  # the entries in each column of the factor, with the diagonal

    @property
    def entries(self) -> float:
        """Those of the factor."""
        return float(self.counts.sum())

    @property
    def flops(self) -> float:
        """Those of one factorisation."""
        return float(np.square(self.counts, dtype=np.float64).sum())


def eliminate(pattern: Pattern, most_flops: float = np.inf, check_time: Callable[[], None] = no_limit) -> Elimination:
    """By minimum fill or degree, or nested dissection where that pays. A hopeless order is not improved."""
    best = _greedily(pattern, check_time)
    has_hope = best.flops < _MOST_GAIN * most_flops and fits(4.0 * best.entries)
    has_hope = has_hope and best.counts.max() < _NO_SEPARATORS * pattern.size
    if has_hope and best.flops > _DISSECTION_FLOPS_PER_ENTRY * pattern.lower.nnz and cholmod.is_available():
        order = cholmod.nested_dissection(pattern.lower, check_time)
        if order is not None:
            best = min(best, count_fill(pattern, order, check_time), key=lambda found: found.flops)
    return best


def count_fill(pattern: Pattern, order: Indices, check_time: Callable[[], None] = no_limit) -> Elimination:
    """The elimination in an order with the same fill as `order`, in time about proportional to the matrix's entries."""
    size = pattern.size
    if pattern.is_compiled:
        starts, neighbours, _, unknowns, *_ = pattern.local
    else:
        starts, neighbours, unknowns = pattern.graph.indptr, pattern.graph.indices, np.arange(size)
    links = starts.astype(np.int64, copy=False), neighbours.astype(np.int32, copy=False)

    def run(loop: Kernel, *arrays: Indices) -> Indices:
        check_time()
        if pattern.is_compiled or pattern.is_large:
            return np.asarray(loop(*arrays))
        return np.array(loop.interpreted(*(array.tolist() for array in arrays)), np.int32)

    def filled(length: int, value: int) -> Indices:
        return np.full(length, value, np.int32)

    order = inverse(unknowns)[order].astype(np.int32, copy=False)
    parent = run(_elimination_tree, *links, order, inverse(order), filled(size, size), filled(size, size))
    moved, parent = _in_postorder(parent, partial(run, _postorder))
    order = order[moved]
    work = np.arange(size + 1, dtype=np.int32), filled(size, -1), filled(size + 1, 0)
    counts = run(_column_counts, *links, order, inverse(order), parent, *work)[:size]
    return Elimination(unknowns[order].astype(np.int64), parent, counts)


def library_order(pattern: Pattern) -> Indices:
    """By minimum degree, with no kernel of ours."""
    order = cholmod.fill_reducing_order(pattern.lower, "amd") if cholmod.is_available() else None
    return _multiple_minimum_degree(pattern) if order is None else order


def _greedily(pattern: Pattern, check_time: Callable[[], None]) -> Elimination:
    """A pattern that is too small to load the compiler for goes to a library."""
    if not pattern.is_compiled:
        return count_fill(pattern, library_order(pattern), check_time)
    from sparsels.linalg.factors.minimum_fill import minimum_fill

    ordinary = pattern.size - int(np.count_nonzero(pattern.is_crowded))
    nodes, parent, counts = minimum_fill(pattern.local, ordinary, check_time)
    order = pattern.local.unknowns[nodes].astype(np.int64)
    if ordinary < pattern.size:
        return count_fill(pattern, order, check_time)
    moved, parent = _in_postorder(parent, _postorder)
    return Elimination(order[moved], parent, counts[moved])


def _in_postorder(parent: Indices, postorder: Callable[..., Indices]) -> tuple[Indices, Indices]:
    """The columns with children just before their parent, and the tree in that order."""
    place = postorder(parent, np.ones(parent.size + 1, np.int32), np.zeros(parent.size + 1, np.int32))
    moved = inverse(place[:-1])
    return moved, place[parent[moved]]


def _multiple_minimum_degree(pattern: Pattern) -> Indices:
    """SuperLU's order. SciPy offers it only with a factorisation, so ask for one that drops everything."""
    from scipy.sparse.linalg import spilu

    crowded = pattern.is_crowded
    rest = np.flatnonzero(~crowded)
    if not rest.size:
        return np.arange(pattern.size)
    lower = pattern.lower[rest][:, rest] if crowded.any() else pattern.lower
    values = np.full(lower.nnz, 1e-12)
    values[lower.indptr[:-1]] = 1.0
    matrix = sp.csc_array((values, lower.indices.astype(np.int32), lower.indptr.astype(np.int32)), lower.shape)
    options = {"SymmetricMode": True, "Equil": False, "RowPerm": "NOROWPERM"}
    found = spilu(matrix, 0.5, 1, "basic", "MMD_AT_PLUS_A", 0.0, relax=1, panel_size=1, options=options)
    return np.concatenate([rest[inverse(found.perm_c)], np.flatnonzero(crowded)])


@kernel()
def _elimination_tree(
    starts: Indices, neighbours: Indices, order: Indices, rank: Indices, parent: Indices, shortcut: Indices
) -> Indices:
    for row in range(len(order)):
        for link in range(starts[order[row]], starts[order[row] + 1]):
            node = rank[neighbours[link]]
            while node < row:
                above = shortcut[node]
                shortcut[node] = row
                if above > row:
                    parent[node] = row
                node = above
    return parent


@kernel()
def _postorder(parent: Indices, sizes: Indices, place: Indices) -> Indices:
    """Each node's place when children come just before their parent. The last node is a root above all."""
    size = len(parent)
    for node in range(size):
        sizes[parent[node]] += sizes[node]
    place[size] = sizes[size] = size
    for node in range(size - 1, -1, -1):  # once a node is placed, `sizes` holds where its next child ends
        end = sizes[parent[node]]
        sizes[parent[node]] = end - sizes[node]
        place[node] = sizes[node] = end - 1
    return place


@kernel()
def _column_counts(
    starts: Indices,
    neighbours: Indices,
    order: Indices,
    rank: Indices,
    parent: Indices,
    merged: Indices,
    latest: Indices,
    counts: Indices,
) -> Indices:
    """After Gilbert, Ng and Peyton: a row of the factor is a union of paths, counted at their ends and meetings."""
    for column in range(len(order)):
        for link in range(starts[order[column]], starts[order[column] + 1]):
            row = rank[neighbours[link]]
            if row >= column:
                counts[column] += 1
                meeting = latest[row]
                latest[row] = column
                if meeting >= 0:
                    while merged[meeting] != meeting:
                        merged[meeting] = merged[merged[meeting]]
                        meeting = merged[meeting]
                    counts[meeting] -= 1
        counts[parent[column]] -= 1
        merged[column] = parent[column]
    for column in range(len(order)):
        counts[parent[column]] += counts[column]
    return counts

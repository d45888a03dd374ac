"""Find a fill-reducing order and count the factor's entries, without computing the factor."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sparsels.linalg.arrays import Indices
from sparsels.linalg.factors import cholmod
from sparsels.linalg.factors.pattern import Pattern, inverse
from sparsels.linalg.jit import Kernel, kernel, worth_compiling
from sparsels.linalg.memory import fits

_MOST_INTERPRETED = 120_000  # entries; the interpreter takes a tenth of a second over these
_DISSECTION_FLOPS_PER_ENTRY = 1e4  # above this, nested dissection repays its own time within a few factorisations


class Elimination(NamedTuple):
    """An order of pivots in which every subtree of the elimination tree is a range. Arrays follow that order."""

    order: Indices
    parent: Indices  # the matrix's size at a root
    counts: Indices  # the entries in each column of the factor, with the diagonal

    @property
    def entries(self) -> float:
        """Those of the factor."""
        return float(self.counts.sum())

    @property
    def flops(self) -> float:
        """Those of one factorisation."""
        return float(np.square(self.counts, dtype=np.float64).sum())


def eliminate(pattern: Pattern, most_flops: float = np.inf) -> Elimination:
    """By minimum degree, or nested dissection where that pays. A hopeless order is not improved."""
    order = cholmod.fill_reducing_order(pattern.lower, "amd") if cholmod.is_available() else None
    if order is None:
        return count_fill(pattern, _multiple_minimum_degree(pattern))
    best = count_fill(pattern, order)
    has_hope = best.flops < 10 * most_flops and fits(4.0 * best.entries)
    if has_hope and best.flops > _DISSECTION_FLOPS_PER_ENTRY * pattern.lower.nnz:
        order = cholmod.fill_reducing_order(pattern.lower, "metis")
        if order is not None:
            best = min(best, count_fill(pattern, order), key=lambda found: found.flops)
    return best


def count_fill(pattern: Pattern, order: Indices) -> Elimination:
    """The elimination in an order with the same fill as `order`, in time about proportional to the matrix's entries."""
    size, graph = pattern.size, pattern.graph
    compiled = worth_compiling(size) or pattern.lower.nnz + 4 * size > _MOST_INTERPRETED

    def run(loop: Kernel, *arrays: Indices) -> Indices:
        if compiled:
            return np.asarray(loop(*(array.astype(np.int64, copy=False) for array in arrays)))
        return np.array(loop.interpreted(*(array.tolist() for array in arrays)))

    links = (graph.indptr.astype(np.int64), graph.indices.astype(np.int64))
    parent = run(_elimination_tree, *links, order, inverse(order), np.full(size, size), np.full(size, size))
    place = run(_postorder, parent, np.ones(size + 1, np.int64), np.zeros(size + 1, np.int64))
    moved = inverse(place[:size])
    order, parent = order[moved].astype(np.int64), place[parent[moved]]
    work = np.arange(size + 1), np.full(size, -1), np.zeros(size + 1, np.int64)
    return Elimination(order, parent, run(_column_counts, *links, order, inverse(order), parent, *work)[:size])


def _multiple_minimum_degree(pattern: Pattern) -> Indices:
    """SuperLU's order. SciPy offers it only with a factorisation, so ask for one that drops everything."""
    from scipy.sparse.linalg import spilu

    crowded = pattern.degrees > max(16.0, 10.0 * pattern.size**0.5)  # these would make it take quadratic time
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

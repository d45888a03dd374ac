"""The pattern of a symmetric matrix, seen as a graph."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp

from sparsels.linalg.arrays import Indices, Mask, Sparse
from sparsels.linalg.factors.base import entry_columns
from sparsels.linalg.jit import kernels_at_hand, worth_compiling

if TYPE_CHECKING:
    from sparsels.linalg.factors.local_graph import LocalGraph

_LONG = 300  # neighbours; a list of fewer is read too quickly to matter
_MOST_INTERPRETED = 120_000  # entries; the interpreter takes a tenth of a second to count their fill


def inverse(order: Indices) -> Indices:
    """The place of each unknown in `order`."""
    rank = np.empty_like(order)
    rank[order] = np.arange(order.size, dtype=order.dtype)
    return rank


class Pattern:
    """A lower triangle in canonical CSC form with a full diagonal, and what follows from it."""

    def __init__(self, lower: Sparse) -> None:
        self.lower = lower
        self.size: int = lower.shape[0]
        self.is_large = lower.nnz + 4 * self.size > _MOST_INTERPRETED
        self.is_compiled = worth_compiling(self.size) or (self.is_large and kernels_at_hand())  # its analysis

    @cached_property
    def columns(self) -> Indices:
        """The column of each entry."""
        return entry_columns(self.lower)

    @cached_property
    def graph(self) -> Sparse:
        """Both triangles, as CSR."""
        lower = self.lower
        upper = sp.csr_array((np.ones(lower.nnz, np.int8), lower.indices, lower.indptr), lower.shape)
        return upper + upper.T

    @cached_property
    def degrees(self) -> Indices:
        """The number of neighbours of each unknown."""
        return np.asarray(np.diff(self.lower.indptr) + np.bincount(self.lower.indices, minlength=self.size) - 2)

    @cached_property
    def is_crowded(self) -> Mask:
        """The unknowns with so many neighbours that a search for an order would take quadratic time.

        AMD takes ten times the root of the size. The root itself will do where a full block of them is small.
        """
        is_long = self.degrees > max(_LONG, self.size**0.5)
        is_few = np.count_nonzero(is_long) ** 2 <= self.lower.nnz
        return np.asarray((is_long & is_few) | (self.degrees > max(16.0, 10.0 * self.size**0.5)))

    @cached_property
    def local(self) -> "LocalGraph":
        """The graph for kernels. This loads the compiler."""
        from sparsels.linalg.factors.local_graph import local_graph

        return local_graph(self.lower, self.is_crowded)

    @cached_property
    def cuthill_mckee(self) -> Indices:
        """The reverse Cuthill-McKee order."""
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        return np.asarray(reverse_cuthill_mckee(self.graph, symmetric_mode=True))

    def entries_in(self, order: Indices) -> tuple[Indices, Indices]:
        """The row and the column of each entry in the lower triangle of the reordered matrix."""
        rank = inverse(order)
        rows, columns = rank[self.lower.indices], rank[self.columns]
        return np.maximum(rows, columns), np.minimum(rows, columns)

"""The Hessian that the search sees: a dense matrix on the working set, with the constraint rows as penalties.

Each row gets a slack variable, which takes the row's limits as its bounds, so only a box is left. The slacks come
first, and the working set can grow behind them.
"""

import numpy as np
from scipy.linalg.blas import dgemm

from sparsels.linalg.arrays import Indices, Vector
from sparsels.linalg.matrix import symmetric_product

_FLAT = 1e-12  # of the largest curvature: what a variable without any is given, so that its step is long but finite


class Quadratic:
    """``G + ridge I + R'R``, where ``R = diag(weights) [-I, C]``. G is symmetric, and is not written to."""

    def __init__(self, G: Vector, ridge: float, C: Vector, weights: Vector) -> None:
        self.G, self.ridge, self.slacks = G if G.flags.c_contiguous else G.T, ridge, weights.size
        self.R = C
        self.curvature = self.diagonal = G.diagonal() + ridge  # without the penalties, and with
        if self.slacks:
            self.R = weights[:, None] * np.hstack([-np.eye(self.slacks), C])
            self.curvature = np.concatenate([np.zeros(self.slacks), self.curvature])
            self.diagonal = self.curvature + np.einsum("ij,ij->j", self.R, self.R)
        if not self.diagonal.all():
            self.diagonal = np.where(self.diagonal > 0, self.diagonal, _FLAT * self.diagonal.max() or 1.0)

    def block(self, rows: Indices, columns: Indices) -> Vector:
        """A new array. The two are the same object, or have no variable in common."""
        slacks = self.slacks
        if not slacks:
            block = self._entries(rows, columns)
        else:
            block = self._entries(np.maximum(rows - slacks, 0), np.maximum(columns - slacks, 0))
            block[rows < slacks], block[:, columns < slacks] = 0.0, 0.0
            block = dgemm(1.0, self.R[:, columns], self.R[:, rows], 1.0, block.T, trans_a=1, overwrite_c=1).T
        if rows is columns:
            block.reshape(-1)[:: rows.size + 1] = self.diagonal[rows]
        return block

    def _entries(self, rows: Indices, columns: Indices) -> Vector:
        """Twice as quick as indexing with both."""
        return self.G.take((rows * len(self.G))[:, None] + columns)

    def times(self, step: Vector) -> Vector:
        """``(G + ridge I) step``."""
        own = step[self.slacks :]
        product = symmetric_product(self.G, own)
        if self.ridge:
            product += self.ridge * own
        return np.concatenate([np.zeros(self.slacks), product]) if self.slacks else product

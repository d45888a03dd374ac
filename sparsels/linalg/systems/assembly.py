"""Lay out the saddle-point matrix for a factorisation, once, and refill its values at each step."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from sparsels.linalg.arrays import Indices, Mask, Sparse, Vector
from sparsels.linalg.systems.gram import entry_keys, weighted_gram

_SHORT_ROW = 8  # entries; folding such a row adds about as much as keeping it would
_DENSE_ROW, _DENSE_ROW_PER_ROOT = 200, 4.0  # entries, and times the root of the variables, as in AMD
_MANY_VARIABLES = 5000  # below this the ordering is quick, however many rows it has to take


def rows_to_fold(B: Sparse, fit_rows: int) -> Mask:
    """The rows that go into B'B. The others stay as rows of the factored matrix, so that a dense one fills nothing."""
    size = B.shape[1]
    lengths = np.diff(B.indptr)
    is_fit = np.arange(lengths.size) < fit_rows
    folded = is_fit & (lengths <= max(_DENSE_ROW, _DENSE_ROW_PER_ROOT * size**0.5))
    if fit_rows < size / 2 or _is_the_cheaper_side(lengths[:fit_rows], size):
        folded &= (lengths <= _SHORT_ROW) | (size <= _DENSE_ROW)
    elif np.count_nonzero(is_fit & ~folded) >= size / 2:
        folded = is_fit
    # Any ordering would start with a row of two entries; folding many at once is only quicker.
    return np.asarray(folded | (lengths <= 2) if size >= _MANY_VARIABLES else folded)


def _is_the_cheaper_side(lengths: Indices, size: int) -> bool:
    """Whether rows of these lengths fill B'B, and to eliminate the variables instead takes half the operations."""
    if size < _MANY_VARIABLES or np.square(lengths, dtype=np.float64).sum() < size**2:
        return False
    return float(lengths.sum()) ** 2 / size + lengths.size**3 / 3 < size**3 / 6


class Assembly:
    """The lower triangle of ``[[H + D + F' W F, K'], [K, -E]]``, for the folded rows F and the kept rows K of B."""

    def __init__(
        self, H: Sparse | None, B: Sparse, folded: Mask, max_seconds: float, check_time: Callable[[], None]
    ) -> None:
        self.size, self.folded, self.kept = B.shape[1], folded, np.flatnonzero(~folded)
        order = self.size + self.kept.size
        self._gram = weighted_gram(B if folded.all() else B[folded], order, max_seconds, check_time)
        K = B[self.kept].tocoo()
        # The upper triangle by rows is the lower one in the order of the keys, which their search needs to be quick.
        hessian = sp.triu(sp.coo_array((self.size, self.size)) if H is None else H, format="coo").T
        given = np.concatenate(
            [entry_keys(hessian.row, hessian.col, order), entry_keys(K.row + self.size, K.col, order)]
        )
        diagonal = entry_keys(np.arange(order), np.arange(order), order)
        keys = np.sort(np.concatenate([diagonal, given, self._gram.keys]), kind="stable")
        keys = keys[np.diff(keys, prepend=-1) > 0]
        check_time()
        self._gram.place_among(keys)
        self.diagonal = np.searchsorted(keys, diagonal)
        self._constants = constants = np.zeros(keys.size)
        constants[np.searchsorted(keys, given)] = np.concatenate([hessian.data, K.data])
        pointers = np.append(self.diagonal, keys.size).astype(np.int32)
        self.lower = sp.csc_array((np.ones(keys.size), (keys % order).astype(np.int32), pointers), shape=(order, order))

    def values(self, weights: Vector, check_time: Callable[[], None]) -> Vector:
        """The entries without D and E, for the `weights` W of the folded rows, as a new array."""
        return np.asarray(self._constants + (self._gram.values(weights, check_time) if weights.size else 0.0))

    def detach(self, values: Vector, unused: Mask) -> None:
        """Zero the rows and columns of the `unused` unknowns."""
        if unused.any():
            values[unused[self.lower.indices] | np.repeat(unused, np.diff(self.lower.indptr))] = 0.0

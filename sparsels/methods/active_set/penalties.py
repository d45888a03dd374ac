"""The constraint rows, by the method of multipliers. Heavy penalties make it converge in a few steps on one factor."""

import math

import numpy as np

from sparsels.form.form import Form
from sparsels.linalg.arrays import EPS, Vector
from sparsels.linalg.matrix import dense_or_empty
from sparsels.methods.active_set.search import Search, Start

# A penalty's curvature, over the objective's. A shift cuts the miss by at least this, and the factor loses as much.
_FIRST, _RAISE, _MOST = 1e2, 1e2, 1e10
_SOFT = 0.1  # for coordinate descent, whose steps a penalty shortens; 0.01 to 1 did alike on kernel duals
_CONTRACTION = 0.1  # of the miss, that a shift must reach
_NEAR = 0.05  # of a row's terms. A larger miss means that the working set cannot meet the row, and tells nothing
_NOISY = 1e-10  # of the terms; a miss that stalls below it does so from rounding


class Penalties:
    """`weights` and `multipliers` are in the form's units. `is_stuck` says that shifts have stopped working."""

    def __init__(self, form: Form, multipliers: Vector) -> None:
        self._form, self._strength, self._last_miss = form, _FIRST, math.inf
        self.C = dense_or_empty(form.C, form.size)
        self.weights = _even_weights(self.C, form.curvature) * _FIRST**0.5 if multipliers.size else multipliers
        self.multipliers, self.is_stuck = multipliers, False

    @property
    def softening(self) -> float:
        return _SOFT / self._strength

    def estimate(self, x: Vector) -> Vector:
        """The multipliers that the penalties exert at x."""
        values = self.C @ x
        return self.multipliers + self.weights**2 * (values - self._slacks(values))

    def with_slacks(self, start: Start, x: Vector) -> tuple[Start, Vector, Vector]:
        """The arguments of a `Search`, whose variables are part of x."""
        self._last_miss, self.is_stuck = math.inf, False
        if not self.weights.size:
            return start, self.weights, self.weights
        values, zeros = self.C @ x, np.zeros(self.weights.size)
        slacks = Start(self._form.row_lb, self._form.row_ub, self._slacks(values), zeros, zeros)
        start = Start(*map(np.concatenate, zip(slacks, start, strict=True)))
        return start, self.multipliers / self.weights, self.weights * (values - slacks.x)

    def shift(self, search: Search, *, is_complete: bool) -> bool:
        """Move the multipliers, at the search's minimum. Returns whether it should go on.

        `is_complete` says that no variable is waiting to join the working set.
        """
        if not self.weights.size:
            return False
        miss = float(np.abs(search.miss).max())
        terms = float((np.abs(search.quadratic.R) @ (np.abs(search.x) + np.abs(search.moved))).max())
        if miss > _NEAR * terms and not is_complete:
            return False
        search.shift_multipliers()
        self.adopt(search)
        is_slow, self._last_miss = miss > _CONTRACTION * self._last_miss, miss
        self.is_stuck = is_slow and is_complete and miss > _NOISY * terms
        return not is_slow and miss > EPS * terms

    def adopt(self, search: Search) -> None:
        """Take the search's multipliers. Where a slack is free, one is rounding error, and must be exactly zero."""
        self.multipliers = np.where(search.free[: self.weights.size], 0.0, search.multipliers * self.weights)

    def strengthen(self) -> bool:
        """Raise the penalties, if they can be."""
        self._strength, self.weights = _RAISE * self._strength, _RAISE**0.5 * self.weights
        return self._strength <= _MOST

    def _slacks(self, values: Vector) -> Vector:
        return np.asarray(np.clip(values + self.multipliers / self.weights**2, self._form.row_lb, self._form.row_ub))


def _even_weights(C: Vector, curvature: Vector) -> Vector:
    """Those that make a typical entry of each row as large as the length of its column.

    The typical entry, not the largest: one very short column must not weaken a sum to one.
    """
    sizes = np.abs(C) / np.sqrt(np.where(curvature > 0, curvature, curvature.max() or 1.0))
    logs = np.log(sizes, where=sizes > 0, out=np.zeros(C.shape))
    return np.asarray(np.exp(-logs.sum(axis=1) / np.maximum(np.count_nonzero(sizes, axis=1), 1)))

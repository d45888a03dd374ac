"""Many right-hand sides for one dense or small matrix: the work that they share, ahead of the compiled loop.

Damping becomes extra rows. A constraint row becomes a heavily weighted equation, with a bounded slack variable unless
it is an equality; the loop shifts the equation's target until it holds.
"""

from typing import NamedTuple

import numpy as np

from sparsels.form.form import Form
from sparsels.linalg.arrays import EPS, Indices, Vector
from sparsels.linalg.jit import DISABLED
from sparsels.linalg.matrix import DenseMatrix, SparseMatrix, dense_or_empty
from sparsels.linalg.memory import LINE_BYTES, aligned_empty, fits
from sparsels.linalg.warm_up import is_warming_up, warm_up
from sparsels.methods.active_set import pivoting
from sparsels.methods.active_set.kernels import solve_each
from sparsels.methods.active_set.start import Splitting

# Where the loop, with its set-up, breaks even with one solve after another, on random matrices.
_FEWEST_COLUMNS, _FEWEST_IF_TINY, _TINY_ENTRIES = 4, 8, 20_000
_VARIABLES_PER_COLUMN = 256  # each right-hand side pays for this many columns of the Gram matrix
_HIGHEST_RANK, _HIGHEST_SPARSE_RANK = 2000, 768  # beyond, a step for each free variable loses to whole factorisations
_MOST_WRITTEN_OUT = 1 << 22  # entries, 32 MB, of a matrix that is not dense
_LEAST_DENSITY = 0.05  # from here up, dense products are quicker than sparse ones
_MOST_PIVOTED = 64  # variables; each step factors afresh, which beyond this takes as long as the compiler
_ROW_WEIGHT = 32.0  # each shift cuts a row's miss by about its square, which the Gram matrix loses in accuracy


class Guesses(NamedTuple):
    """What the judge is offered, with one problem in each row."""

    x: Vector
    residual: Vector
    rows: Vector
    steps: Indices


def suits(form: Form, count: int) -> bool:
    """Whether the loop is the quickest way to solve a least-squares form for `count` right-hand sides."""
    variables, rows = form.size + form.row_lb.size, form.b.size + form.row_lb.size
    entries, rank = variables * rows, variables if form.ridge else min(variables, rows)
    fewest = max(_FEWEST_IF_TINY if entries < _TINY_ENTRIES else _FEWEST_COLUMNS, variables / _VARIABLES_PER_COLUMN)
    if form.A is None or not (form.size and form.b.size) or count < fewest or form.precision > EPS:
        return False
    is_dense = isinstance(form.A, DenseMatrix) or (
        isinstance(form.A, SparseMatrix) and form.A.entries.nnz >= _LEAST_DENSITY * entries
    )
    if is_dense and form.row_lb.size <= _HIGHEST_SPARSE_RANK:
        return rank <= _HIGHEST_RANK and fits(8.0 * 4 * variables * (variables + rows))
    return rank <= _HIGHEST_SPARSE_RANK and variables * max(variables, rows) <= _MOST_WRITTEN_OUT


class ColumnSolver:
    """Solves `form` for any b. It is not changed by use, so threads may share it."""

    def __init__(self, form: Form) -> None:
        self._form = form
        size, C = form.size, dense_or_empty(form.C, form.size)
        damping = np.sqrt(form.ridge) * np.eye(size if form.ridge else 0, size)
        # Rows of zeros make each row of Z whole cache lines, which saves the loop a fifth of its time.
        damping = np.pad(damping, ((0, -(form.b.size + len(damping) + len(C)) % (LINE_BYTES // 8)), (0, 0)))
        fit = np.vstack([dense_or_empty(form.A, size), damping])
        self._units, self._row_weights = _scales(np.sqrt(form.curvature), np.abs(C))
        self._slack = form.row_lb < form.row_ub
        slacks = -_ROW_WEIGHT * np.eye(C.shape[0])[:, self._slack]
        rows = np.hstack([self._row_weights[:, None] * C / self._units, slacks])
        stacked = np.vstack([np.pad(fit / self._units, ((0, 0), (0, slacks.shape[1]))), rows])
        # Variables, such as slacks, that occur in one row and nowhere else.
        self._costless = np.argwhere((rows != 0) & (np.count_nonzero(stacked, axis=0) == 1)).tolist()
        self._Z = aligned_empty(stacked.T.shape)
        self._Z[:] = stacked.T
        self._G = self._Z @ stacked
        self._lb = self._scaled_limits(form.lb, form.row_lb)
        self._ub = self._scaled_limits(form.ub, form.row_ub)
        targets = np.where(self._slack, 0.0, form.row_lb) * self._row_weights
        self._tail = np.concatenate([np.zeros(damping.shape[0]), targets])
        is_tall = stacked.shape[0] >= stacked.shape[1]
        self._splitting = (
            Splitting(self._Z, self._G, self._lb, self._ub) if is_tall and Splitting.suits(self._G) else None
        )

    def solve(self, b: Vector, max_iter: int | None = None) -> Guesses:
        """Solve for each row of the C-ordered array `b`."""
        form, (variables, length) = self._form, self._Z.shape
        rows, count = form.row_lb.size, b.shape[0]
        limit = 50 + 20 * variables if max_iter is None else max_iter
        if self._splitting is not None and not rows and _does_without_kernel(variables):
            x = self._splitting.start(b, self._tail, compiled=False)
            targets = np.pad(b, ((0, 0), (0, self._tail.size)))  # without rows the tail is damping's zeros
            y, steps = pivoting.pivot_each(self._Z, self._G, self._lb, self._ub, targets, x, limit)
        else:
            x, y, steps = self._start(b), aligned_empty((count, length)), np.empty(count, np.int64)
            solve_each(self._Z, self._G, self._lb, self._ub, self._tail, rows, limit, b, (x, y, steps))
        multipliers = y[:, length - rows :] * self._row_weights
        for row, j in self._costless:
            # Where such a variable could give way, the multiplier is rounding error, and must be exactly zero.
            slope = multipliers[:, row] * self._Z[j, length - rows + row]
            multipliers[np.where(slope > 0, x[:, j] > self._lb[j], x[:, j] < self._ub[j]), row] = 0.0
        return Guesses(x[:, : form.size] / self._units, y[:, : form.b.size], multipliers, steps)

    def _start(self, b: Vector) -> Vector:
        if self._splitting is None:
            return np.zeros((b.shape[0], self._lb.size))
        return self._splitting.start(b, self._tail)

    def _scaled_limits(self, of_variables: Vector, of_rows: Vector) -> Vector:
        return np.concatenate([of_variables * self._units, (of_rows * self._row_weights / _ROW_WEIGHT)[self._slack]])


def _does_without_kernel(variables: int) -> bool:
    """Whether to pivot under NumPy for now. The first call with an empty cache starts the compiler."""
    if variables > _MOST_PIVOTED or DISABLED:
        return variables <= _MOST_PIVOTED
    warm_up("unmixing")
    return is_warming_up("unmixing")


def _scales(lengths: Vector, magnitudes: Vector) -> tuple[Vector, Vector]:
    """Units for the variables and weights for the rows, given the lengths of the columns and ``|C|``.

    A row is weighted for its typical entry, not its largest: a nearly black spectrum must not weaken a sum to one.
    """
    lengths = np.where(lengths > 0, lengths, lengths.max() or 1.0)
    typical = np.array([np.median(row[row > 0]) if row.any() else 1.0 for row in magnitudes / lengths])
    weights = 1.0 / _power_of_two(typical)
    units = _power_of_two(np.maximum(lengths, (weights[:, None] * magnitudes).max(axis=0, initial=0.0)))
    return units, _ROW_WEIGHT * weights


def _power_of_two(sizes: Vector) -> Vector:
    """The next power of two. Scaling by it is exact, so a variable at a bound stays there."""
    return np.asarray(np.ldexp(1.0, np.frexp(sizes)[1]))

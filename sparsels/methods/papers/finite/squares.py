"""Write an objective as a sum of squares, and rows with limits as equations with slack variables."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack, solve_triangular

from sparsels.form.form import Form
from sparsels.linalg.arrays import EPS, Sparse, Vector
from sparsels.linalg.matrix import Matrix, SparseMatrix, stack
from sparsels.linalg.memory import require_memory
from sparsels.linalg.structure import has_entries
from sparsels.methods.run import Run

_LEAST_PIVOT = 64 * EPS  # for each variable, where the diagonal is 1: LAPACK's own threshold, with a margin of 64
_BYTES_PER_ENTRY = 60  # of a Cholesky factor, with its working copies


class Squares(NamedTuple):
    """The objective is ``1/2 |Ex - f|^2 + linear'x``, up to a constant and the hinges of the form's first rows."""

    E: Matrix
    f: Vector
    linear: Vector | None  # the part of c that no square can absorb


def entries_refusal(form: Form) -> str | None:
    """Products alone serve least squares in a box, and nothing that needs slack columns or a factor of H."""
    is_plain = form.is_sum_of_squares and form.C is None and not form.hinged
    if is_plain or has_entries(form.A, form.H, form.C):
        return None
    return "it needs the entries of the matrices, and one is an operator"


def as_squares(form: Form) -> Squares:
    """A above a square root of ``H + ridge I``."""
    if form.A is not None and form.is_sum_of_squares and not form.ridge:
        return Squares(form.A, form.b, None)
    hessian = form.ridge * sp.eye_array(form.size, format="csr")
    root, target = _completed_square(hessian if form.H is None else hessian + form.H.sparse, form.c)
    E = stack([*([] if form.A is None else [form.A]), SparseMatrix(root, form.counter)])
    return Squares(E, np.concatenate([form.b, target]), _unabsorbed(form.c, root, target))


def may_lack_optimum(run: Run, squares: Squares) -> bool:
    """Whether an undecided run has met no feasible point, or has an objective that could fall for ever."""
    return not (run.judge.decided or run.out_of_iterations) and (squares.linear is not None or not run.judge.feasible)


def with_slacks(form: Form, rows: Matrix, lower: Vector, upper: Vector) -> Form:
    """Least squares in a box for ``rows x - s = 0`` with ``lower <= s <= upper``. Equalities get no slack."""
    ranged = lower < upper
    if ranged.any():
        slacks = sp.eye_array(lower.size, format="csc")[:, np.flatnonzero(ranged)]
        rows = SparseMatrix(sp.hstack([rows.sparse, -slacks], format="csr"), form.counter)
    lb, ub = np.concatenate([form.lb, lower[ranged]]), np.concatenate([form.ub, upper[ranged]])
    return Form(lb=lb, ub=ub, counter=form.counter, A=rows, b=np.where(ranged, 0.0, upper))


def slack_start(x: Vector, rows: Matrix, lower: Vector, upper: Vector) -> Vector:
    """`x` with the slacks that suit it best, in the order of `with_slacks`."""
    ranged = lower < upper
    return np.concatenate([x, np.clip(rows.dot(x), lower, upper)[ranged]]) if ranged.any() else x


def lower_targets(form: Form, f: Vector) -> Vector:
    """Lower limits to go with the upper limits `f`: a hinged row may fall short for free."""
    return np.where(np.arange(f.size) < form.hinged, -np.inf, f)


def _completed_square(hessian: Sparse, c: Vector | None) -> tuple[Sparse, Vector]:
    """R and f with ``R'R = hessian`` and, as far as the rank allows, ``R'f = -c``: Cholesky's method with pivots."""
    size, diagonal = hessian.shape[0], hessian.diagonal()
    curved = np.flatnonzero(diagonal > 0)
    roots, descent = np.sqrt(diagonal[curved]), np.zeros(curved.size) if c is None else -c[curved]
    spread = sp.csr_array((roots, curved, np.arange(curved.size + 1)), shape=(curved.size, size))
    if not curved.size or hessian.count_nonzero() == curved.size:
        return spread, descent / roots
    require_memory(_BYTES_PER_ENTRY * float(curved.size) ** 2, "a dense Cholesky factor of H", 'use method="auto"')
    block = hessian[curved][:, curved].toarray() / roots / roots[:, None]
    factor, order, rank, _ = lapack.dpstrf(block, tol=_LEAST_PIVOT * curved.size)
    R, order = np.triu(factor[:rank]), order - 1
    target = solve_triangular(R[:, :rank], (descent / roots)[order[:rank]], trans="T", check_finite=False)
    root = sp.csr_array(R) @ spread[order]
    root.sort_indices()
    return root, target


def _unabsorbed(c: Vector | None, root: Sparse, target: Vector) -> Vector | None:
    if c is None:
        return None
    rest, terms = c + target @ root, np.abs(c) + np.abs(target) @ abs(root)
    rest[np.abs(rest) <= _LEAST_PIVOT * (1 + target.size) * terms] = 0.0
    return np.asarray(rest) if rest.any() else None

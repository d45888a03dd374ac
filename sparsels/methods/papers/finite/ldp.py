"""Algorithm LDP of Lawson and Hanson (23.27): the shortest z with ``G z >= h``, through NNLS."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sparsels.form.form import Form
from sparsels.linalg.arrays import MatrixLike, Vector
from sparsels.linalg.matrix import Counter, DenseMatrix, Matrix, SparseMatrix
from sparsels.methods.papers.finite.nnls import Lift, Nnls
from sparsels.methods.run import Run

_LEAST_RESIDUAL = 1e-13  # of the terms that cancel in it: a few hundred roundings


class LeastDistance(NamedTuple):
    z: Vector | None  # None if the inequalities are inconsistent
    u: Vector  # nonnegative, with ``G'u = z``; or else with ``G'u = 0`` and ``h'u > 0``


def least_distance(run: Run, G: MatrixLike, h: Vector, lift: Lift, guess: Vector | None) -> LeastDistance:
    """`guess` is the u of a similar problem."""
    count, size = G.shape
    lengths = np.sqrt((G * G).sum(axis=1))
    if not (h > 0).any():
        return LeastDistance(np.zeros(size), np.zeros(count))
    # The residual has length 1 / sqrt(1 + |z|^2), so z must be measured in a unit near its own length.
    unit = float((h[lengths > 0] / lengths[lengths > 0]).max(initial=0.0)) or float(h.max())
    E, f = _stacked(G.T, h / unit), np.eye(1, size + 1, size)[0]
    form = Form(lb=np.zeros(count), ub=np.full(count, np.inf), counter=E.counter, A=E, b=f)

    def lift_multipliers(u: Vector) -> Vector:
        r = E.dot(u) - f
        return lift(-unit * r[:-1] / r[-1] if r[-1] < 0 else np.zeros(size))

    start = np.zeros(count) if guess is None else guess / (np.linalg.norm(E.dot(guess)) or 1.0)
    nnls = Nnls(run, form, start)
    nnls.solve(lift_multipliers)
    u, r = nnls.x, nnls.residual
    if np.linalg.norm(r) <= _LEAST_RESIDUAL * (E.column_norms @ u):
        return LeastDistance(None, u)
    square = r @ r  # equal to -r[-1] by (23.32), and more accurate
    return LeastDistance(unit * r[:-1] / square, unit * u / square)


def _stacked(rows: MatrixLike, last: Vector) -> Matrix:
    if sp.issparse(rows):
        return SparseMatrix(sp.vstack([rows, sp.csr_array(last[None, :])], format="csr"), Counter())
    return DenseMatrix(np.vstack([rows, last]), Counter())

"""Prove curvature for a matrix that is diagonally dominant only after scaling, as a discrete Laplacian is."""

import numpy as np

from sparsels.form.form import Form
from sparsels.linalg.arrays import EPS, Vector, magnitudes

_ROWS_AT_ONCE = 50_000  # bounds the temporary copy of the entries


def scaled_dominance(form: Form, u: Vector) -> Vector | None:
    """m such that ``H + ridge I`` is at least ``diag(m)``, if the guess `u` shows a nonnegative one.

    For positive u, ``2 |x_i x_j| <= x_i^2 u_j / u_i + x_j^2 u_i / u_j`` gives ``m_i = H_ii - sum |H_ij| u_j / u_i``,
    summed off the diagonal. A rough solution of ``H u = diag(H)`` serves where no entry off the diagonal is positive.
    """
    if form.H is None or form.H.sparse is None or not (u.min() > 0 and u.max() < np.inf):
        return None
    H, sums = form.H.sparse, np.empty(u.size)
    for start in range(0, u.size, _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        sums[rows] = magnitudes(H[rows]) @ u
    sums *= (1.0 + EPS * (8 + form.H.longest_line[0])) / u
    modulus = 2.0 * np.maximum(form.H.diagonal, 0.0) - sums + form.ridge
    return modulus if modulus.min() >= 0 else None

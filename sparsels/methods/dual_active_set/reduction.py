"""The change of variables that turns a small problem into a least-distance problem.

A step is ``P e + Z y``. P meets the equality rows when they are missed by e, and Z spans what they leave free, scaled
so that ``Z'HZ = I``. Least squares gets Z from a QR factor of A, which does not square its condition. Where the
Hessian is singular on that space, a small proximal term is added to it.
"""

import numpy as np
from scipy.linalg import lapack, qr

from sparsels.errors import Breakdown
from sparsels.form.form import Form
from sparsels.linalg.arrays import Indices, Vector
from sparsels.linalg.matrix import dense_or_empty
from sparsels.methods.dual_active_set.least_distance import WorkingSet

# The norm of an inverse factor, where the largest curvature is 1. A round of refinement multiplies the error
# by EPS times the condition of what was factored, so these leave it about three digits.
_WORST_QR, _WORST_CHOLESKY = 1e13, 3e6
# Proximal terms on that scale. Smaller ones converge sooner, but let rounding push x along flat directions.
_PROXIMAL_QR, _PROXIMAL_CHOLESKY = 1e-12, 1e-9
_ACCURATE = 100.0  # a Cholesky factor this well conditioned leaves twelve digits without refinement
_REACH = 1e4  # how far c alone may carry one proximal step, in typical limits; small Netlib LPs then take 2 to 4 rounds
_DEPENDENT = 1e-12  # a row of which the equalities leave only this share is a combination of them


class Reduction:
    """Limits are counted through the bounds, then the rows. It serves any form with the same matrices and equalities.

    Threads may share it: use changes only `left_over`, where each may leave its last working set and that set's age.
    """

    def __init__(self, form: Form) -> None:
        C = dense_or_empty(form.C, form.size)
        self.is_equality = form.row_lb == form.row_ub
        self.equalities: Indices = self.is_equality.nonzero()[0]
        units = form.curvature**-0.5 if np.count_nonzero(form.curvature) == form.size else form.units
        if self.equalities.size:
            independent, self.P, free = _eliminated(C[self.equalities], units)
            self.equalities = self.equalities[independent]
            free[_lengths(free) <= _DEPENDENT * units] = 0.0
            C = C * (_lengths(C @ free) > _DEPENDENT * _lengths(C * units))[:, None]
        else:
            free = np.zeros((form.size, form.size))
            free.reshape(-1)[:: form.size + 1] = units
        inverse, condition = _inverse_factor(form, free, units)
        self.is_proximal, self.is_accurate = condition == np.inf, form.H is not None and condition <= _ACCURATE
        self.Z = free @ inverse
        self.normals = np.concatenate([self.Z, C @ self.Z])
        lengths = _lengths(self.normals)
        self.scales = 1.0 / (lengths + (lengths == 0))  # they give the normals unit length
        self.normals *= self.scales[:, None]
        self.side_scales = np.concatenate([self.scales, self.scales])
        self.left_over: dict[int, tuple[WorkingSet, int]] = {}

    def limits(self, form: Form) -> tuple[Vector, Vector]:
        """The lower and upper limits, with none for the equalities that P meets."""
        lower, upper = np.concatenate([form.lb, form.row_lb]), np.concatenate([form.ub, form.row_ub])
        if self.equalities.size:
            lower[form.size + self.equalities], upper[form.size + self.equalities] = -np.inf, np.inf
        return lower, upper


def _lengths(rows: Vector) -> Vector:
    return np.asarray(np.sqrt(np.vecdot(rows, rows)))


def _eliminated(E: Vector, units: Vector) -> tuple[Indices, Vector, Vector]:
    """The independent rows of E, their right inverse, and a basis of the null space that is orthonormal in `units`."""
    lengths = _lengths(E * units)
    lengths += lengths == 0
    Q, R, order = qr((E * units).T / lengths, pivoting=True, check_finite=False)
    rank = np.count_nonzero(np.abs(R.diagonal()) > _DEPENDENT)
    Q *= units[:, None]
    inverse = Q[:, :rank] @ _inverted(R[:rank, :rank]).T / lengths[order[:rank]]
    return order[:rank], inverse, np.ascontiguousarray(Q[:, rank:])


def _inverse_factor(form: Form, free: Vector, units: Vector) -> tuple[Vector, float]:
    """The inverse of R, where R'R is the Hessian on `free`, and about R's condition: infinite with a proximal term."""
    if form.H is None:
        fit = dense_or_empty(form.A, form.size) @ free
        matrix = _triangle(np.concatenate([fit, form.ridge**0.5 * free]) if form.ridge else fit)
        R, worst, proximal = matrix, _WORST_QR, _PROXIMAL_QR
    else:
        matrix = free.T @ dense_or_empty(form.H, form.size) @ free
        R, worst, proximal = _cholesky(matrix), _WORST_CHOLESKY, _PROXIMAL_CHOLESKY
    curvature, inverse = float(np.maximum.reduce(form.curvature * units * units)), _inverted(R)
    if (condition := (curvature * np.vdot(inverse, inverse)) ** 0.5) <= worst:
        return inverse, condition
    shift, identity = max(proximal * curvature, _linear_shift(form, units)) or 1.0, np.eye(len(R))
    if form.H is None:
        R = _triangle(np.concatenate([matrix, shift**0.5 * identity]))
    else:
        R = _cholesky(matrix + shift * identity)
    inverse = _inverted(R)
    if not np.isfinite(inverse).all():
        raise Breakdown("H is indefinite by more than the proximal term")
    return inverse, np.inf


def _linear_shift(form: Form, units: Vector) -> float:
    """The proximal term that holds a step along c to `_REACH`."""
    if form.c is None:
        return 0.0
    row_units = _lengths(dense_or_empty(form.C, form.size) * units)
    sizes = np.abs(np.concatenate([form.lb / units, form.ub / units, form.row_lb / row_units, form.row_ub / row_units]))
    sizes = sizes[(sizes > 0) & (sizes < np.inf)]
    return float(np.abs(form.c * units).max() / (_REACH * (np.median(sizes) if sizes.size else 1.0)))


def _triangle(matrix: Vector) -> Vector:
    """The square R of a QR factorisation."""
    order = matrix.shape[1]
    R = np.zeros((order, order))
    if matrix.size:
        R[: len(matrix)] = np.triu(lapack.dgeqrf(matrix, lwork=32 * order)[0][:order])
    return R


def _cholesky(matrix: Vector) -> Vector:
    """The upper factor; zero if there is none."""
    R, failed = lapack.dpotrf(matrix) if matrix.size else (matrix, 0)
    return np.zeros_like(R) if failed else np.asarray(R)


def _inverted(R: Vector) -> Vector:
    """The inverse of an upper triangle; NaN if there is none."""
    inverse, failed = lapack.dtrtri(R) if R.size else (R, 0)
    return np.full_like(R, np.nan) if failed else np.asarray(inverse)

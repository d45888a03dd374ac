"""Other ways to write a problem down, so that each peer gets the one that suits it."""

import numpy as np
import scipy.sparse as sp

from sparsels import LeastSquares, QuadraticProgram

_DENSE_ADVANTAGE = 100  # about how many multiplications BLAS does in the time of one in SciPy's sparse product


def plain(problem):
    """The same problem without weights or two-sided rows, which not every peer takes."""
    parts = {} if isinstance(problem, tuple) else dict(vars(problem))
    weights, blocks = parts.pop("weights", None), parts.pop("constraints", ())
    if weights is None and not blocks:
        return problem
    if weights is not None:
        parts.update(A=sp.diags_array(np.sqrt(weights)) @ problem.A, b=np.sqrt(weights) * problem.b)
    for matrix, lb, ub in blocks:
        matrix, equal = sp.csr_array(matrix), lb == ub
        _append_rows(parts, "eq", matrix[equal], ub[equal])
        for sign, limit in ((1, ub), (-1, lb)):
            limited = ~equal & np.isfinite(limit)
            _append_rows(parts, "ub", sign * matrix[limited], sign * limit[limited])
    return type(problem)(**parts | {"row_names": None})


def quadratic(problem, dense=False):
    """(H, c). Least squares gives its normal equations."""
    if isinstance(problem, QuadraticProgram):
        H = sp.csr_array((problem.size,) * 2) if problem.H is None else problem.H
        return as_dense(H) if dense else sp.csr_array(H), np.array(problem.c)
    A = problem.A
    if sp.issparse(A) and _DENSE_ADVANTAGE * np.square(np.diff(A.indptr), dtype=float).sum() > _dense_work(A):
        A = A.toarray()
    gram = A.T @ A
    if problem.damp:
        gram = gram + problem.damp**2 * sp.eye_array(problem.size)
    return as_dense(gram) if dense else sp.csr_array(gram), -(problem.b @ A)


def with_residuals(problem: LeastSquares):
    """The QP in (x, r) with A x - r = b. It spares a wide A its large normal equations."""
    m, n = problem.A.shape
    lb, ub = problem.bounds
    parts = {"A_eq": sp.hstack([sp.csr_array(problem.A), -sp.eye_array(m)], format="csr"), "b_eq": problem.b}
    for kind in ("eq", "ub"):
        if (rows := getattr(problem, f"A_{kind}")) is not None:
            widened = sp.hstack([sp.csr_array(rows), sp.csr_array((rows.shape[0], m))])
            _append_rows(parts, kind, widened, getattr(problem, f"b_{kind}"))
    H = sp.diags_array(np.r_[np.full(n, problem.damp**2), np.ones(m)])
    bounds = np.r_[lb, np.full(m, -np.inf)], np.r_[ub, np.full(m, np.inf)]
    return QuadraticProgram(H, np.zeros(n + m), bounds=bounds, **parts)


def as_dense(matrix):
    return matrix.toarray() if sp.issparse(matrix) else matrix


def _dense_work(A):
    return float(A.shape[0]) * A.shape[1] ** 2


def _append_rows(parts, kind, rows, side):
    if side.size:
        if parts.get(f"A_{kind}") is not None:
            rows, side = sp.vstack([sp.csr_array(parts[f"A_{kind}"]), rows]), np.r_[parts[f"b_{kind}"], side]
        parts.update({f"A_{kind}": rows, f"b_{kind}": side})

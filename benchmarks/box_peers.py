"""The peers that take bounds alone. All of the iterative ones get their columns scaled to unit length."""

import numpy as np
import scipy.linalg
import scipy.optimize
import scipy.sparse as sp

from benchmarks.audit import ACCURACY
from benchmarks.formulations import as_dense, quadratic
from sparsels import Inequalities, QuadraticProgram

_NNLS_STEPS = 50  # for each variable; SciPy's own limit of 3 is too few for similar columns


def lbfgsb(problem, tolerance, optimum):
    """Stopped the moment that it is close enough to the known optimum."""
    scale = _jacobi_scale(problem)
    lb, ub = (side / scale for side in problem.bounds)

    def scaled_objective(z):
        value, gradient = _value_and_gradient(problem, scale * z)
        return value, scale * gradient

    def stop_when_close(intermediate_result):
        if intermediate_result.fun - optimum <= 0.999 * ACCURACY * abs(optimum):
            raise StopIteration

    found = scipy.optimize.minimize(
        scaled_objective,
        np.clip(0.0, lb, ub),
        jac=True,
        method="L-BFGS-B",
        bounds=scipy.optimize.Bounds(lb, ub),
        callback=stop_when_close,
        options={"ftol": 0, "gtol": 0, "maxiter": 10**9, "maxfun": 10**9},
    )
    return scale * found.x


def lsq_linear(problem, tolerance, optimum):
    scale = _jacobi_scale(problem)
    A, b = problem.A @ sp.diags_array(scale), problem.b
    if problem.damp:
        A, b = sp.vstack([A, sp.diags_array(problem.damp * scale)], format="csr"), np.r_[b, np.zeros(problem.size)]
    bounds = tuple(side / scale for side in problem.bounds)
    return scale * scipy.optimize.lsq_linear(A, b, bounds, tol=tolerance, lsmr_tol="auto", max_iter=10**6).x


def blls(problem, tolerance, optimum):
    """GALAHAD's BLLS with iterative subproblems, which it preconditions with the diagonal itself."""
    from galahad import blls

    options = blls.initialize()
    options.update(direct_subproblem_solve=False, stop_d=tolerance, maxit=10**6)
    A, (m, n) = sp.coo_array(problem.A), problem.A.shape
    blls.load(n, m, "coordinate", A.nnz, A.row.astype(np.int64), A.col.astype(np.int64), 0, None, options)
    lb, ub = (np.array(side) for side in problem.bounds)
    start = np.clip(0.0, lb, ub), np.zeros(n)
    x = blls.solve(n, m, A.nnz, A.data, np.array(problem.b), problem.damp**2, lb, ub, *start, np.ones(m), np.zeros(n))[
        0
    ]
    x = np.array(x)
    blls.terminate()
    return x


def nnls(problem, tolerance, optimum):
    if isinstance(problem, tuple):
        A, B = problem
        return np.column_stack([scipy.optimize.nnls(A, b)[0] for b in np.ascontiguousarray(B.T)])
    return scipy.optimize.nnls(as_dense(problem.A), problem.b, maxiter=_NNLS_STEPS * problem.size)[0]


def nnls_cholesky(problem, tolerance, optimum):
    """NNLS on the Cholesky factor of the normal equations."""
    H, c = quadratic(problem, dense=True)
    R = scipy.linalg.cholesky(H, check_finite=False)
    target = scipy.linalg.solve_triangular(R, -c, trans="T", check_finite=False)
    return scipy.optimize.nnls(R, target, maxiter=_NNLS_STEPS * problem.size)[0]


def nnls_qr(problem, tolerance, optimum):
    """The same loop after reducing A to its triangular factor."""
    A, B = problem
    Q, R = np.linalg.qr(A)
    return nnls((R, Q.T @ B), tolerance, optimum)


def _jacobi_scale(problem):
    if isinstance(problem, QuadraticProgram):
        diagonal = problem.H.diagonal()
    else:
        diagonal = getattr(problem, "damp", 0) ** 2 + sum(
            _column_squares(A) for A in (problem.A, problem.A_eq) if A is not None
        )
    return 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1.0))


def _column_squares(A):
    return np.bincount(A.indices, A.data**2, A.shape[1]) if sp.issparse(A) else np.einsum("ij,ij->j", A, A)


def _value_and_gradient(problem, x):
    if isinstance(problem, QuadraticProgram):
        product = problem.H @ x
        return x @ (0.5 * product + problem.c) + problem.offset, product + problem.c
    residual = problem.A @ x - problem.b
    if isinstance(problem, Inequalities):
        np.maximum(residual, 0.0, out=residual)
    value, gradient = 0.5 * residual @ residual, residual @ problem.A
    if problem.A_eq is not None:  # of `Inequalities`, where these rows are squares too
        misfit = problem.A_eq @ x - problem.b_eq
        return value + 0.5 * misfit @ misfit, gradient + misfit @ problem.A_eq
    if ridge := getattr(problem, "damp", 0) ** 2:
        return value + 0.5 * ridge * (x @ x), gradient + ridge * x
    return value, gradient

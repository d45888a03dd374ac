"""Checks that share no code with the library: dense arithmetic on the caller's data."""

import itertools
import os
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from sparsels import Inequalities, LeastSquares
from sparsels.linalg.factors.choose import available_backends


def require_cholmod():
    """Skip without CHOLMOD, or fail where SPARSELS_REQUIRE_CHOLMOD says that it must be there."""
    if "cholmod" not in available_backends():
        (pytest.fail if os.environ.get("SPARSELS_REQUIRE_CHOLMOD") else pytest.skip)("CHOLMOD is not installed")


def dense(matrix):
    if sp.issparse(matrix):
        return matrix.toarray()
    if hasattr(matrix, "matvec"):
        return np.column_stack([matrix.matvec(unit) for unit in np.eye(matrix.shape[1])])
    return np.asarray(matrix)


def as_operator(matrix):
    return LinearOperator(matrix.shape, matvec=lambda x: matrix @ x, rmatvec=lambda y: matrix.T @ y, dtype=float)


def model(problem):
    """1/2 |(Ax - b) hinged|^2 + 1/2 x'Hx + c'x + offset to minimise, with lower <= Cx <= upper and lb <= x <= ub."""
    n = problem.size
    m = SimpleNamespace(A=np.zeros((0, n)), b=np.zeros(0), hinged=0, H=np.zeros((n, n)), c=np.zeros(n), offset=0.0)
    m.sign, (m.lb, m.ub), blocks = 1.0, problem.bounds, [(np.zeros((0, n)), np.zeros(0), np.zeros(0))]
    if isinstance(problem, Inequalities):
        m.A, m.b, m.hinged = dense(problem.A), problem.b, problem.b.size
        if problem.b_eq is not None:
            m.A, m.b = np.vstack([m.A, dense(problem.A_eq)]), np.r_[m.b, problem.b_eq]
    else:
        if isinstance(problem, LeastSquares):
            roots = np.ones(problem.b.size) if problem.weights is None else np.sqrt(problem.weights)
            m.A, m.b, m.H = roots[:, None] * dense(problem.A), roots * problem.b, problem.damp**2 * np.eye(n)
        else:
            m.sign = -1.0 if problem.maximize else 1.0
            m.c, m.offset = m.sign * problem.c, m.sign * problem.offset
            m.H = m.H if problem.H is None else m.sign * dense(problem.H)
        if problem.b_ub is not None:
            blocks.append((problem.A_ub, np.full(problem.b_ub.size, -np.inf), problem.b_ub))
        if problem.b_eq is not None:
            blocks.append((problem.A_eq, problem.b_eq, problem.b_eq))
        blocks += problem.constraints
    matrices, lower, upper = zip(*blocks, strict=True)
    m.C, m.lower, m.upper = np.vstack([dense(C) for C in matrices]), np.concatenate(lower), np.concatenate(upper)
    return m


def residual(m, x):
    r = m.A @ x - m.b
    r[: m.hinged] = r[: m.hinged].clip(min=0)
    return r


def value(m, x):
    return 0.5 * residual(m, x) @ residual(m, x) + 0.5 * x @ m.H @ x + m.c @ x + m.offset


def stacked_rows(multipliers):
    return np.r_[multipliers.ub, multipliers.eq, multipliers.constraints]


def support(weights, lower, upper):
    """The largest value of weights'v for lower <= v <= upper."""
    return weights[weights > 0] @ upper[weights > 0] + weights[weights < 0] @ lower[weights < 0]


def assert_optimal(problem, result, tol=1e-6):
    """Feasibility, stationarity with the reported multipliers, complementarity and the bracket, for data near 1."""
    assert result.status == "optimal", result.message
    m, x = model(problem), result.x
    rows, bounds = m.sign * stacked_rows(result.multipliers), m.sign * result.multipliers.bounds
    assert (m.lb <= x).all()
    assert (x <= m.ub).all()
    activity, row_size = m.C @ x, 1 + np.abs(m.C) @ np.abs(x)
    assert (np.maximum(m.lower - activity, activity - m.upper) <= 0.01 * tol * row_size).all()
    gradient = m.A.T @ residual(m, x) + m.H @ x + m.c
    terms = np.abs(m.A.T) @ (np.abs(m.A) @ np.abs(x) + np.abs(m.b)) + np.abs(m.H) @ np.abs(x) + np.abs(m.c)
    size = 1 + (terms + np.abs(m.C.T) @ np.abs(rows)).max(initial=0)
    assert np.abs(gradient + m.C.T @ rows + bounds).max(initial=0) <= tol * size
    slack = support(rows, m.lower, m.upper) - rows @ activity + support(bounds, m.lb, m.ub) - bounds @ x
    assert abs(slack) <= tol * (1 + abs(value(m, x)))
    rounding = 1e-15 * np.abs(x) @ np.abs(m.H) @ np.abs(x)  # of this check's own arithmetic
    assert abs(m.sign * value(m, x) - result.objective) <= 1e-10 * (1 + abs(result.objective)) + rounding
    assert result.lower_bound <= result.objective <= result.upper_bound


def assert_farkas(problem, result, tol=1e-9):
    """The certificate combines the constraints into 0 <= a negative number."""
    assert result.status == "infeasible", result.message
    m, rows, bounds = model(problem), stacked_rows(result.certificate), result.certificate.bounds
    assert np.abs(m.C.T @ rows + bounds).max(initial=0) <= tol * (np.abs(m.C.T) @ np.abs(rows)).max(initial=0)
    assert support(rows, m.lower, m.upper) + support(bounds, m.lb, m.ub) < 0


def assert_ray(problem, result, tol=1e-9):
    """x is feasible, and stays so along the certificate while the objective falls in a straight line."""
    assert result.status == "unbounded", result.message
    m, x, ray = model(problem), result.x, result.certificate
    activity, change = np.r_[m.C @ x, x], np.r_[m.C @ ray, ray]
    lower, upper = np.r_[m.lower, m.lb], np.r_[m.upper, m.ub]
    assert (np.maximum(lower - activity, activity - upper) <= 1e-7 * (1 + np.abs(x).max())).all()
    assert (change[np.isfinite(upper)] <= tol).all()
    assert (change[np.isfinite(lower)] >= -tol).all()
    assert np.abs(m.H @ ray).max() <= tol * np.abs(m.H).max()
    assert m.c @ ray < 0


def enumerated_optimum(A, b, lb, ub):
    """The least 1/2 |Ax - b|^2 in a box, from every pattern of lower, free and upper."""
    best = np.inf
    for pattern in map(np.array, itertools.product((-1, 0, 1), repeat=A.shape[1])):
        x = np.where(pattern < 0, lb, np.where(pattern > 0, ub, 0.0))
        if np.isfinite(x).all():
            x[pattern == 0] = np.linalg.lstsq(A[:, pattern == 0], b - A @ x)[0]
            best = min(best, 0.5 * np.sum((A @ x.clip(lb, ub) - b) ** 2))
    return best

"""Seeded random problems over shapes, ranks, units, bounds and budgets, against Clarabel and exact arithmetic."""

from itertools import pairwise

import clarabel
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

from sparsels import Inequalities, LeastSquares, QuadraticProgram, estimate_bounds
from tests.exact.claims import Case

KINDS = ("least squares", "qp", "maximum", "inequalities", "rows")
BUDGETS = (0, 1, 3, 12, 25, 60, 200, 600)


def random_matrix(rng, m, n):
    rank = rng.integers(1, min(m, n) + 1) if rng.random() < 0.4 else min(m, n)
    A = rng.integers(-3, 4, (m, rank)) @ rng.integers(-3, 4, (rank, n)) * (rng.random(n) < 0.95) * 1.0
    if rank == min(m, n) and rng.random() < 0.5:
        A = rng.standard_normal((m, n)) * (rng.random((m, n)) < 0.7) * 10 ** rng.uniform(-3, 0, (m, 1))
    return np.abs(A) if rng.random() < 0.3 else A


def random_bounds(rng, n):
    lb = rng.integers(-2, 2, n) * 1.0
    ub = lb + rng.integers(0, 4, n)
    open_below, open_above = rng.choice([0, 0, 0.3, 1], 2)
    return np.where(rng.random(n) < open_below, -np.inf, lb), np.where(rng.random(n) < open_above, np.inf, ub)


def reference_point(A, b, ridge, c, hinged, lb, ub, G, h):
    """Clarabel's x for 1/2 |t|^2 + 1/2 ridge |x|^2 + c'x, with t = Ax - b or, hinged, t >= Ax - b."""
    m, n = A.shape
    identity = np.eye(n, n + m)
    rows = np.vstack([np.c_[A, -np.eye(m)], np.c_[G, np.zeros((len(G), m))], identity, -identity])
    side = np.r_[b, h, ub, -lb]
    rows, side, equalities = rows[np.isfinite(side)], side[np.isfinite(side)], 0 if hinged else m
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-11
    cones = [clarabel.ZeroConeT(equalities), clarabel.NonnegativeConeT(side.size - equalities)]
    P = sp.csc_matrix(np.diag(np.r_[np.full(n, ridge), np.ones(m)]))
    solution = clarabel.DefaultSolver(P, np.r_[c, np.zeros(m)], sp.csc_matrix(rows), side, cones, settings).solve()
    return np.clip(solution.x[:n], lb, ub)


def random_case(seed, kind):
    """The problem in odd units, its objective with the size of that's terms, and a nearly optimal feasible x."""
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    m, n = rng.integers(1, 25, 2)
    A, (lb, ub) = random_matrix(rng, m, n), random_bounds(rng, n)
    inside = np.clip(rng.standard_normal(n), lb, ub)
    b = A @ inside + rng.choice([0, 1e-3, 3, 3]) * rng.standard_normal(m)
    quadratic = kind in ("qp", "maximum")
    ridge = rng.choice([0, 0, 1e-4, 1.0]) if kind != "inequalities" else 0.0
    c = rng.standard_normal(n) * (quadratic and rng.random() < 0.5)
    G = rng.standard_normal((rng.integers(1, 6) * (kind == "rows"), n))
    h = G @ inside + rng.random(len(G))
    best = reference_point(A, b, ridge, c, kind == "inequalities", lb, ub, G, h - 1e-8)

    # Powers of two change the units without rounding.
    unit = 2.0 ** rng.integers(-40, 40) * 2.0 ** (rng.integers(-8, 8, n) * (not ridge))
    gain = 2.0 ** rng.integers(-40, 40)
    A, b, c, G, ridge = gain * A / unit, gain * b, gain**2 * c / unit, G / unit, ridge * (gain / unit[0]) ** 2
    wrap, bounds = rng.choice([np.asarray, sp.csr_array, aslinearoperator]), (lb * unit, ub * unit)
    sign = -1 if kind == "maximum" else 1
    if quadratic:
        H, linear = sign * (A.T @ A + ridge * np.eye(n)), sign * (c - A.T @ b)
        problem = QuadraticProgram(wrap(H), linear, offset=sign * b @ b / 2, maximize=sign < 0, bounds=bounds)
    elif kind == "inequalities":
        problem = Inequalities(wrap(A), b, bounds=bounds)
    else:
        problem = LeastSquares(wrap(A), b, damp=ridge**0.5, bounds=bounds, A_ub=G, b_ub=h)

    def objective(x):
        residual = A @ x.astype(np.longdouble) - b
        residual = np.maximum(residual, 0) if kind == "inequalities" else residual
        terms = np.linalg.norm(np.abs(A) @ np.abs(x) + np.abs(b))
        size = terms * (terms if quadratic else np.linalg.norm(residual) + 1e-14 * terms) + np.abs(c) @ np.abs(x)
        return float(residual @ residual / 2 + ridge * (x @ x) / 2 + c @ x), float(size + ridge * (x @ x))

    return problem, objective, best * unit if (G @ (best * unit) <= h).all() else inside * unit


def check(seed, kind, method):
    problem, objective, reference = random_case(seed, kind)
    feasible_value, reference_size = objective(reference)
    brackets = []
    for budget in BUDGETS:
        found = estimate_bounds(problem, method=method, max_products=budget, rel_gap=1e-6)
        lower, upper = (-found.upper, -found.lower) if kind == "maximum" else (found.lower, found.upper)
        assert found.products <= budget
        assert lower <= upper
        assert lower <= feasible_value + 1e-15 * reference_size
        assert (problem.bounds[0] <= found.x).all() and (found.x <= problem.bounds[1]).all()
        if upper < np.inf:
            value, size = objective(found.x)
            allowance = 1e-11 * size + (1e-7 * value if kind == "rows" else 0)  # what the judge may add
            assert value - 1e-13 * size <= upper <= value + allowance
        if upper < np.inf and kind == "rows":
            assert (problem.A_ub @ found.x - problem.b_ub <= 1e-7 * (1 + np.abs(problem.A_ub) @ np.abs(found.x))).all()
        brackets.append((lower, upper))
    return brackets


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(15))
def test_dual_bracket_is_true_and_narrows(seed, kind):
    for (lower, upper), (later_lower, later_upper) in pairwise(check(seed, kind, "dual")):
        assert later_upper <= upper
        assert later_lower >= min(lower, later_upper)


@pytest.mark.parametrize("kind", KINDS[:3])
@pytest.mark.parametrize("seed", range(15))
def test_chan_bracket_is_true(seed, kind):
    check(seed, kind, "chan")


@pytest.mark.parametrize("seed", [*range(36), 121, 139, 480, 481, 499])  # the last are barely unbounded or infeasible
def test_no_budget_gives_a_false_bracket_by_exact_arithmetic(seed):
    case = Case.seeded(seed)
    spent = case.check_estimate(200).products
    for budget in sorted({*range(min(spent, 12)), *range(12, spent, 16)}):
        case.check_estimate(budget)
    for keywords in ({"rel_gap": 0.5, "threshold": 0.0}, {"rel_gap": 0.0, "max_products": 3000}):
        bounds = estimate_bounds(case.problem, **keywords)
        case.check_bracket(bounds.lower, bounds.upper)

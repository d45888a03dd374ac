"""Small seeded problems of every kind, and what an independent solver makes of them."""

import clarabel
import numpy as np
import scipy.sparse as sp
from scipy.optimize import LinearConstraint

from sparsels import Inequalities, LeastSquares, QuadraticProgram
from tests.support import model

KINDS = ("box", "inequalities", "free inequalities", "rows", "qp", "box qp", "lp")


def random_problem(kind, seed, spread=0.0):
    """Integer data make ties and dependence common. `spread` changes the units by up to that power of ten,
    which multiplies the optimum by the factor that is returned too."""
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    n, whole = rng.integers(1, 9), rng.random() < 0.5

    def draw(*shape):
        return rng.integers(-2, 3, shape).astype(float) if whole else rng.standard_normal(shape)

    def matrix(rows):
        rank = rng.integers(1, n + 1)
        return draw(rows, rank) @ draw(rank, n) if rng.random() < 0.3 else draw(rows, n) * (rng.random((rows, n)) < 0.8)

    def limits(centre):
        side = rng.integers(0, 5, centre.size)
        low, high = centre - abs(draw(centre.size)), centre + abs(draw(centre.size))
        return np.where(side < 3, low, -np.inf), np.where((side == 2) | (side == 3), high, np.inf)

    scaling = np.random.default_rng(seed)
    units, factor = 10 ** scaling.uniform(-spread, spread, n), 10 ** scaling.uniform(-spread, spread)
    inside, A = draw(n), matrix(rng.integers(1, 13))
    lb, ub = (np.zeros(n), np.full(n, np.inf)) if rng.random() < 0.3 else limits(inside)
    inside, b = inside.clip(lb, ub), draw(len(A)) if rng.random() < 0.7 else A @ inside
    keywords = {} if kind == "free inequalities" else {"bounds": (lb / units, ub / units)}
    if kind in ("rows", "qp", "lp"):
        C = matrix(rng.integers(1, 8))
        centre = C @ inside if rng.random() < 0.8 else draw(len(C))
        equal, row_units = rng.random(len(C)) < 0.3, 10 ** scaling.uniform(-spread, spread, len(C))
        low, high = (row_units * np.where(equal, centre, limit) for limit in limits(centre))
        keywords["constraints"] = LinearConstraint(row_units[:, None] * C * units, low, high)
    A, b = factor * A * units, factor * b
    if "inequalities" in kind:
        split = len(A) if rng.random() < 0.6 else rng.integers(len(A) + 1)
        return Inequalities(A[:split], b[:split], A_eq=A[split:], b_eq=b[split:], **keywords), factor**2
    if kind in ("box", "rows"):
        weights = abs(draw(len(A))) if rng.random() < 0.2 else None
        return LeastSquares(sp.csr_array(A), b, weights=weights, **keywords), factor**2
    return QuadraticProgram(None if kind == "lp" else A.T @ A, factor**2 * draw(n) * units, **keywords), factor**2


def reference(problem):
    """Clarabel's status and optimum; None where it is unsure. Residuals are variables of their own."""
    m = model(problem)
    n, k = problem.size, len(m.A)
    fit_lower = np.where(np.arange(k) < m.hinged, -np.inf, m.b)
    rows = np.block([[m.A, -np.eye(k)], [m.C, np.zeros((len(m.C), k))], [np.eye(n), np.zeros((n, k))]])
    lower, upper = np.r_[fit_lower, m.lower, m.lb], np.r_[m.b, m.upper, m.ub]
    equal = lower == upper
    above, below = np.isfinite(upper) & ~equal, np.isfinite(lower) & ~equal
    G, h = (
        sp.csc_matrix(np.vstack([rows[equal], rows[above], -rows[below]])),
        np.r_[upper[equal], upper[above], -lower[below]],
    )
    cones = [clarabel.ZeroConeT(int(equal.sum())), clarabel.NonnegativeConeT(int(above.sum() + below.sum()))]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    P, q = sp.csc_matrix(sp.triu(sp.block_diag([m.H, sp.eye_array(k)]))), np.r_[m.c, np.zeros(k)]
    if (
        clarabel.DefaultSolver(0 * P, 0 * q, G, h, cones, settings).solve().status
        == clarabel.SolverStatus.PrimalInfeasible
    ):
        return "infeasible", np.inf
    solution = clarabel.DefaultSolver(P, q, G, h, cones, settings).solve()
    if solution.status == clarabel.SolverStatus.DualInfeasible:
        return "unbounded", -np.inf
    sure = solution.status == clarabel.SolverStatus.Solved and np.abs(solution.x).max() < 1e6
    return "optimal" if sure else None, solution.obj_val + m.offset

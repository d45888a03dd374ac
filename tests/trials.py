"""Seeded random problems of every kind, and the check of an answer against Clarabel's.

A trial is a problem with data near 1, which the reference solver can be trusted with, and a copy in other units, which
is what sparsels gets.
"""

import dataclasses
from typing import NamedTuple

import clarabel
import numpy as np
import scipy.sparse as sp
from scipy.optimize import LinearConstraint

import sparsels
from tests import support

KINDS = ("box", "conditioned", "inequalities", "box_qp", "constrained", "qp", "lp")
METHODS = ("auto", "newton", "interior", "gradient", "lawson-hanson", "han", "popescu", "ubi")


class Trial(NamedTuple):
    kind: str
    plain: object
    scaled: object
    x_unit: np.ndarray  # plain x = x_unit * scaled x
    row_unit: np.ndarray  # scaled rows = row_unit * plain rows
    objective_unit: float  # scaled objective = objective_unit * plain objective


def _matrix(rng, rows, columns, integer):
    matrix = rng.integers(-3, 4, (rows, columns)).astype(float) if integer else rng.standard_normal((rows, columns))
    matrix *= rng.random((rows, columns)) < rng.choice([0.3, 0.6, 1.0])
    if rng.random() < 0.15:
        matrix = np.abs(matrix)
    if columns > 1 and rng.random() < 0.3:
        matrix[:, -1] = matrix[:, 0] * rng.choice([1, -1, 2, 0])
    if rows > 2 and rng.random() < 0.3:
        matrix[-1] = matrix[0] + rng.choice([0, 1]) * matrix[1]
    return matrix


def _limits(rng, centre, integer, styles):
    """Limits around `centre`: 0 none, 1 lower, 2 upper, 3 both, 4 equal; about half of them touch it."""
    style = rng.choice(styles, centre.size)
    below, above = (rng.integers(0, 2, centre.size) * (1 if integer else 2 * rng.random(centre.size)) for _ in range(2))
    lower = np.where(style == 4, centre, np.where(style % 2 == 1, centre - below, -np.inf))
    return lower, np.where(style == 4, centre, np.where(style >= 2, centre + above, np.inf))


def _ill_conditioned(rng, rows, columns):
    rank = min(rows, columns)
    left, right = (np.linalg.qr(rng.standard_normal((size, rank)))[0] for size in (rows, columns))
    return left * np.logspace(0, -rng.uniform(3, 11), rank) @ right.T


def make_trial(seed):
    rng = np.random.default_rng(seed)
    kind, integer = KINDS[seed % len(KINDS)], rng.random() < 0.5
    largest = rng.choice([4, 9, 30])
    n, m, p = (int(size) for size in rng.integers(1, largest + 1, 3))
    centre = rng.integers(-2, 3, n) * rng.choice([0.0, 1.0, 1.0])
    lb, ub = _limits(rng, centre, integer, [[0], [1], [3], [0, 1, 2, 3, 3, 4]][rng.integers(4)])
    A = _ill_conditioned(rng, m, n) if kind == "conditioned" else _matrix(rng, m, n, integer)
    b = A @ centre + rng.choice([0, 1e-4, 1, 1, 1]) * (rng.integers(-3, 4, m) if integer else rng.standard_normal(m))
    c = _matrix(rng, 1, n, integer)[0]
    C = _matrix(rng, p if kind in ("constrained", "qp", "lp") else 0, n, integer)
    middle = C @ centre + (rng.random() < 0.25) * rng.integers(-2, 3, len(C))
    lower, upper = _limits(rng, middle, integer, [[2], [4], [1, 2, 3, 4], [0, 1, 2, 2, 3, 4]][rng.integers(4)])
    weights = rng.integers(0, 4, m).astype(float) if rng.random() < 0.2 else None
    damp, maximize, form = 0.3 * (rng.random() < 0.15), rng.random() < 0.2, rng.choice(["dense", "sparse", "sparse"])
    equalities = int(rng.integers(0, m)) * (rng.random() < 0.4)

    def build(x_unit, row_unit, root):
        def matrix(entries):
            return sp.csr_array(entries) if form == "sparse" else entries

        limits = {"bounds": (lb / x_unit, ub / x_unit)}
        if len(C):
            rows = matrix(row_unit[:, None] * C * x_unit)
            limits["constraints"] = LinearConstraint(rows, row_unit * lower, row_unit * upper)
        fit, target = root * A * x_unit, root * b
        if kind == "inequalities":
            rest = {"A_eq": matrix(fit[:equalities]), "b_eq": target[:equalities]} if equalities else {}
            return sparsels.Inequalities(matrix(fit[equalities:]), target[equalities:], **rest, **limits)
        if kind in ("box", "conditioned", "constrained"):
            return sparsels.LeastSquares(matrix(fit), target, weights=weights, damp=damp * root * x_unit[0], **limits)
        sign = -(root**2) if maximize else root**2
        H = None if kind == "lp" else matrix(sign * (A.T @ A) * np.outer(x_unit, x_unit))
        return sparsels.QuadraticProgram(H, sign * c * x_unit, maximize=bool(maximize), **limits)

    # Powers of two change the units without changing a digit of the problem.
    spread, overall = rng.choice([0, 0, 8, 20]), rng.choice([0, 0, 50])
    x_unit = 2.0 ** (rng.integers(-spread, spread + 1, n) * (damp == 0) + rng.integers(-overall, overall + 1))
    row_unit, root = 2.0 ** rng.integers(-spread, spread + 1, len(C)), 2.0 ** rng.integers(-overall, overall + 1)
    plain = build(np.ones(n), np.ones(len(C)), 1.0)
    return Trial(kind, plain, build(x_unit, row_unit, root), x_unit, row_unit, root**2)


def reference(problem):
    """Clarabel's status, and the objective (as a minimum) at its point."""
    m = support.model(problem)
    n, fit = m.c.size, m.b.size
    rows = np.block([[m.A, -np.eye(fit)], [m.C, np.zeros((len(m.C), fit))], [np.eye(n), np.zeros((n, fit))]])
    lower = np.r_[np.where(np.arange(fit) < m.hinged, -np.inf, m.b), m.lower, m.lb]
    upper = np.r_[m.b, m.upper, m.ub]
    equal = lower == upper
    above, below = ~equal & np.isfinite(upper), ~equal & np.isfinite(lower)
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-10
    answer = clarabel.DefaultSolver(
        sp.csc_matrix(sp.triu(sp.block_diag([sp.coo_array(m.H), sp.eye_array(fit)]))),
        np.r_[m.c, np.zeros(fit)],
        sp.csc_matrix(np.vstack([rows[equal], rows[above], -rows[below]])),
        np.r_[upper[equal], upper[above], -lower[below]],
        [clarabel.ZeroConeT(int(equal.sum())), clarabel.NonnegativeConeT(int(above.sum() + below.sum()))],
        settings,
    ).solve()
    x = np.clip(answer.x[:n], m.lb, m.ub)
    status = {"Solved": "optimal", "PrimalInfeasible": "infeasible", "DualInfeasible": "unbounded"}
    moderate = np.abs(x).max() < 1e7
    found = status.get(str(answer.status), "unsure")
    return "unsure" if found == "optimal" and not moderate else found, support.value(m, x)


def in_plain_units(trial, result):
    def converted(multipliers, factor):
        bounds, rows = multipliers.bounds / trial.x_unit, multipliers.constraints * trial.row_unit
        return dataclasses.replace(multipliers, bounds=factor * bounds, constraints=factor * rows)

    certificate = result.certificate
    if result.status == "infeasible":
        certificate = converted(certificate, 1.0)
    elif result.status == "unbounded":
        certificate = certificate * trial.x_unit / np.abs(certificate * trial.x_unit).max()
    values = {
        name: getattr(result, name) / trial.objective_unit for name in ("objective", "lower_bound", "upper_bound")
    }
    multipliers = converted(result.multipliers, 1 / trial.objective_unit)
    return dataclasses.replace(
        result, x=result.x * trial.x_unit, multipliers=multipliers, certificate=certificate, **values
    )


def check(trial, result, known):
    """Raise AssertionError for a false status or a false bracket. `known` is the `reference`."""
    result, m, (status, best) = in_plain_units(trial, result), support.model(trial.plain), known
    lower, upper = sorted([m.sign * result.lower_bound, m.sign * result.upper_bound])
    assert ((m.lb <= result.x) & (result.x <= m.ub)).all(), "x is outside its bounds"
    if result.status == "infeasible":
        support.assert_farkas(trial.plain, result)
    elif result.status == "unbounded":
        support.assert_ray(trial.plain, result)
    if status == "optimal":
        slack = 1e-7 * (1 + abs(best))
        assert result.status not in ("infeasible", "unbounded"), f"{result.status}, but the optimum is {best}"
        assert lower <= best + slack, f"lower bound {lower} above the optimum {best}"
        assert result.status != "optimal" or m.sign * result.objective <= best + slack, f"{result.objective} > {best}"
        # Without rows x is feasible for certain, and may well beat the reference on an ill-conditioned problem.
        assert not len(m.C) or upper >= best - 10 * slack, f"upper bound {upper} below the optimum {best}"
    elif status == "infeasible":
        excess = np.maximum(m.lower - m.C @ result.x, m.C @ result.x - m.upper).max()
        assert upper == np.inf or excess < 1e-10, f"{result.status} with upper bound {upper}, but it is infeasible"
    elif status == "unbounded" and result.status != "infeasible" and np.abs(result.x).max() < 1e6:
        assert lower == -np.inf, f"lower bound {lower}, but the problem is unbounded"
        assert result.status != "optimal", "optimal, but the problem is unbounded"
    if upper < np.inf and result.status != "unbounded":
        with np.errstate(all="ignore"):
            terms = np.abs(m.A) @ np.abs(result.x)
            size = np.abs(result.x) @ np.abs(m.H) @ np.abs(result.x) + terms @ np.abs(support.residual(m, result.x))
            slack = 1e-7 * (1 + abs(upper)) + 1e-13 * size
            assert not abs(support.value(m, result.x) - upper) > slack, "x does not attain the upper bound"
    if result.status == "optimal" and trial.kind != "conditioned":
        support.assert_optimal(trial.plain, result, tol=1e-4)


def check_estimate(trial, known, max_products):
    """Raise AssertionError for a false bracket from `estimate_bounds`; otherwise say whether it is finite."""
    bounds = sparsels.estimate_bounds(trial.scaled, max_products=max_products)
    m, (status, best) = support.model(trial.plain), known
    lower, upper = sorted(m.sign * limit / trial.objective_unit for limit in (bounds.lower, bounds.upper))
    assert bounds.products <= max_products
    if status == "optimal":
        assert lower <= best + 1e-7 * (1 + abs(best)), f"lower bound {lower} above the optimum {best}"
        assert not len(m.C) or upper >= best - 1e-6 * (1 + abs(best)), f"upper bound {upper} below the optimum {best}"
    elif status == "unbounded":
        assert np.isinf(lower), f"lower bound {lower}, but the problem is unbounded"
    return "finite" if np.isfinite([lower, upper]).all() else "infinite"


def solve_with(trial, method, **keywords):
    """The result, or None if the method refuses this kind of problem."""
    try:
        return sparsels.solve(trial.scaled, method=method, **keywords)
    except sparsels.InvalidProblem as error:
        if "cannot take" not in str(error):
            raise
        return None

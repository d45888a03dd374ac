"""The range-space method, and multigrid on least squares, each run alone."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve

from benchmarks import unseen_structured
from sparsels import LeastSquares, QuadraticProgram, datasets, solve
from sparsels.api.explain import explain
from sparsels.linalg.factors.choose import analyse
from sparsels.linalg.factors.half_solves import HalfSolves
from sparsels.linalg.jit import compiler_loaded
from sparsels.plan.routes import mesh

SIDE = 50


def gradient(side):
    eye, line = sp.eye_array(side), sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(side - 1, side))
    return sp.vstack([sp.kron(line, eye), sp.kron(eye, line)], format="csr")


def bumps(side):
    t = np.linspace(0, 1, side)
    return np.outer(np.sin(9 * t), np.cos(11 * t)).ravel()


def assert_stationary(problem, result, tol=1e-9):
    """The multipliers balance the gradient, have the right signs, and press only where x touches."""
    assert result.status == "optimal", result.message
    x, (lb, ub), forces = result.x, problem.bounds, result.multipliers
    if isinstance(problem, LeastSquares):
        slope = problem.A.T @ (problem.A @ x - problem.b) + problem.damp**2 * x
        terms = abs(problem.A).T @ (abs(problem.A) @ abs(x) + abs(problem.b))
    else:
        slope, terms = problem.H @ x + problem.c, abs(problem.H) @ abs(x)
    if problem.b_ub is not None:
        slack = problem.b_ub - problem.A_ub @ x
        assert slack.min() >= -1e-12 and forces.ub.min() >= 0 and forces.ub @ slack <= tol * abs(result.objective)
        slope += problem.A_ub.T @ forces.ub
    if problem.b_eq is not None:
        assert problem.A_eq @ x == pytest.approx(problem.b_eq, abs=1e-9)
        slope += problem.A_eq.T @ forces.eq
    assert ((lb <= x) & (x <= ub)).all()
    assert np.abs(slope[x != np.where(slope > 0, lb, ub)]).max() <= tol * terms.max()


def free_plate():
    laplacian = gradient(SIDE).T @ gradient(SIDE)
    return sp.csr_array(laplacian @ laplacian), np.full(SIDE**2, 1e-4)


def weights_of_a_handle():
    rng, lb, ub = np.random.default_rng(0), np.zeros(SIDE**2), np.ones(SIDE**2)
    first, *others = rng.choice(SIDE**2, 6, replace=False)
    lb[first], ub[others] = 1.0, 0.0
    A = sp.diags_array(10 ** rng.uniform(-1, 1, SIDE**2)) @ gradient(SIDE).T @ gradient(SIDE)
    return LeastSquares(A, np.zeros(SIDE**2), bounds=(lb, ub))


CONTACTS = {
    "plate": lambda: datasets.plate(scale=0.04),
    "floating plate": lambda: QuadraticProgram(*free_plate(), bounds=(bumps(SIDE), None)),
    "contact as rows, and a volume": lambda: QuadraticProgram(
        *free_plate(), A_ub=-2 * sp.eye_array(SIDE**2), b_ub=-bumps(SIDE), A_eq=np.ones((1, SIDE**2)), b_eq=[1000.0]
    ),
    "uneven rows and fixed variables": weights_of_a_handle,
    "vector unknowns": lambda: unseen_structured.truss(scale=0.03),
}


@pytest.mark.parametrize("name", CONTACTS)
def test_contacts_are_found_with_one_factor(name, only, monkeypatch):
    only(mesh.RANGE_SPACE)
    monkeypatch.setattr(mesh.range_space, "_BUDGET", 1e3)  # a factor this small is worth only a few contacts
    monkeypatch.setattr(mesh.range_space, "_MOST", 1e3)
    problem = CONTACTS[name]()
    result = solve(problem, tol=1e-10)
    assert [name for name, _ in result.route] == ["range-space"] and result.iterations <= 25
    assert_stationary(problem, result, 1e-6)


def test_a_wide_contact_is_handed_over():
    H, load = free_plate()
    problem = QuadraticProgram(H, load, bounds=(1e-3 * np.minimum(bumps(SIDE), 0.0) ** 3, None))
    result = solve(problem)
    assert result.method != "range-space"
    assert_stationary(problem, result, 1e-6)


def test_half_solves_give_the_inverse_between_rows():
    rng, size = np.random.default_rng(0), SIDE**2
    K = sp.csc_array(free_plate()[0] + 0.01 * sp.eye_array(size))
    lower = sp.tril(K, format="csc")
    with compiler_loaded():
        factor = analyse(lower, definite=True, backend="ldl")
    factor.factor(lower.data)
    N = sp.vstack(
        [sp.eye_array(size, format="csr")[rng.choice(size, 40)], sp.random_array((9, size), density=0.01, rng=rng)],
        format="csr",
    )
    expected, solves = N @ spsolve(K, N.T.toarray()), HalfSolves(*factor.parts)
    assert solves.extend(N[:21]) == pytest.approx(expected[:21, :21], abs=1e-10)
    assert solves.extend(N[21:]) == pytest.approx(expected[21:], abs=1e-10)


def slopes(**keywords):
    rng, G = np.random.default_rng(0), gradient(110)
    weights = sp.diags_array(10 ** rng.uniform(-0.5, 0.5, G.shape[0]))
    return LeastSquares(weights @ G, weights @ (G @ bumps(110) + 0.01 * rng.standard_normal(G.shape[0])), **keywords)


def held_at_one_edge():
    """No curvature can be proven, and the terms of Hx are thousands of times the load."""
    lb = np.where(np.arange(110**2) < 110, 1.0, -np.inf)
    return QuadraticProgram(gradient(110).T @ gradient(110), 1e-4 * bumps(110), bounds=(lb, np.abs(lb)))


LAPLACIANS = {
    "fixed variables": held_at_one_edge,
    "anchored": lambda: datasets.poisson(scale=0.04),
    "singular and free": slopes,
    "singular in a box": lambda: slopes(bounds=(0, 1.5)),
    "damped": lambda: slopes(damp=0.01, bounds=(0, None)),
}


@pytest.mark.parametrize("name", LAPLACIANS)
def test_hessians_like_a_laplacian(name, only):
    problem = LAPLACIANS[name]()
    assert explain(problem).route == "multilevel"
    only(mesh.MULTILEVEL)
    result = solve(problem, tol=1e-10)
    assert [name for name, _ in result.route] == ["multilevel"] and result.iterations <= 15
    assert_stationary(problem, result, 1e-6)


def test_the_interior_method_starts_far_enough_inside_under_an_even_load():
    """A Jacobi step is a millionth of the way to the floor. From there the path took three times the iterations."""
    plate = datasets.plate(scale=0.06)
    problem = QuadraticProgram(plate.H, 5 * plate.c, bounds=(-0.2, None))
    result = solve(problem, method="interior", tol=1e-6)
    assert_stationary(problem, result, tol=1e-7)
    assert result.iterations <= 12

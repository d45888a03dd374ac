"""The dual active-set route, and `Solver`."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import lsq_linear

from sparsels import Inequalities, InvalidProblem, LeastSquares, QuadraticProgram, datasets, lp, lsq, qp, solve
from sparsels.api.solver import Solver
from sparsels.form.standard_form import standard_form
from sparsels.methods.dual_active_set import columns, least_distance, reduction


def random_limits(rng, size):
    """Small integers, so that vertices are degenerate; the last equality repeats the others."""
    x, G, E = rng.integers(-2, 3, size), rng.integers(-2, 3, (2 * size, size)), rng.integers(-2, 3, (size // 3, size))
    E = np.vstack([E, E.sum(axis=0)])
    bounds = (x - rng.integers(0, 3, size), x + rng.integers(0, 3, size))
    return {"A_ub": G, "b_ub": G @ x + rng.integers(0, 3, 2 * size), "A_eq": E, "b_eq": E @ x, "bounds": bounds}


def assert_kkt(result, gradient, A_ub, b_ub, A_eq, b_eq, bounds):
    x, m = result.x, result.multipliers
    assert result.success
    assert (A_ub @ x <= b_ub + 1e-11).all() and (bounds[0] <= x).all() and (x <= bounds[1]).all()
    np.testing.assert_allclose(A_eq @ x, b_eq, atol=1e-11)
    np.testing.assert_allclose(gradient + m.ub @ A_ub + m.eq @ A_eq + m.bounds, 0, atol=1e-7)
    assert (m.ub >= 0).all() and abs(m.ub @ (A_ub @ x - b_ub)) < 1e-8
    assert abs(m.bounds @ (x - np.where(m.bounds > 0, bounds[1], bounds[0]))) < 1e-8


@pytest.mark.parametrize("kind", ["definite", "singular", "linear", "tall", "wide"])
def test_degenerate_problems_are_solved_directly(kind):
    routes = []
    for seed in range(20):
        rng = np.random.default_rng(seed)
        size = int(rng.integers(3, 16))
        limits, c = random_limits(rng, size), 5 * rng.standard_normal(size)
        B = rng.standard_normal(({"definite": size + 2, "tall": size + 2, "linear": 0}.get(kind, size // 2), size))
        if kind in ("tall", "wide"):
            b = 5 * rng.standard_normal(len(B))
            result = lsq(B, b, **limits)
            assert_kkt(result, (B @ result.x - b) @ B, **limits)
        else:
            result = qp(B.T @ B if len(B) else None, c, **limits)
            assert_kkt(result, B @ result.x @ B + c, **limits)
        routes.append(result.method)
    assert routes.count("dual-active-set") >= 18


def test_rows_do_not_square_the_condition():
    A = np.vstack([np.ones(3), 1e-9 * np.eye(3)])
    result = lsq(A, A @ [1, 2, 3], A_ub=[[0, -1, 1]], b_ub=[0])
    assert result.method == "dual-active-set"
    np.testing.assert_allclose(result.x, [1, 2.5, 2.5], rtol=1e-5)


def test_a_conflict_through_equalities_gives_a_farkas_vector():
    A_ub, b_ub, A_eq, b_eq = np.array([[1.0, 0, 1], [0, 1, -1]]), np.array([1.0, 1]), np.array([[1.0, 1, 0]]), [3.0]
    result = lp([1, 1, 1], A_ub=A_ub, b_ub=b_ub, A_eq=A_eq, b_eq=b_eq)
    farkas = result.certificate
    assert (result.status, result.route[0][0] if result.route else "dual-active-set") == (
        "infeasible",
        "dual-active-set",
    )
    np.testing.assert_allclose(farkas.ub @ A_ub + farkas.eq @ A_eq, 0, atol=1e-14)
    assert (farkas.ub >= 0).all() and farkas.ub @ b_ub + farkas.eq @ b_eq < -0.1


def test_the_factor_follows_additions_and_removals():
    rng = np.random.default_rng(0)
    normals = rng.standard_normal((60, 12))
    normals /= np.linalg.norm(normals, axis=1)[:, None]
    working, room, v = least_distance.empty_set(12), rng.random(120), 30 * rng.standard_normal(12)
    y, outcome, steps = least_distance.project.interpreted(working, normals, room, np.zeros(120), v, 500)
    count = working.size[0]
    Q, W = working.Q[:count], np.vstack([normals, -normals])[working.members[:count]]
    assert outcome == least_distance.SOLVED and steps > count
    np.testing.assert_allclose(Q @ Q.T, np.eye(count), atol=1e-13)
    np.testing.assert_allclose(working.T[:count, :count] @ W, Q, atol=1e-12)
    np.testing.assert_allclose(y + v + working.multipliers[:count] @ W, 0, atol=1e-11)


@pytest.mark.parametrize("kind", ["normal", "uniform", "close fit", "damped and wide", "dependent"])
def test_pivoting_finds_the_minimum_in_a_box_or_leaves_it_to_another_route(kind):
    routes = []
    for seed in range(10):
        rng, damp = np.random.default_rng(seed), 0.5 * (kind == "damped and wide")
        A = (rng.random if kind == "uniform" else rng.standard_normal)((8 if damp else 30, 12))
        A[:, 0] = A[:, 1] if kind == "dependent" else A[:, 0]
        lb, ub = np.r_[-np.inf, -np.inf, np.zeros(10)], np.r_[np.full(6, np.inf), np.ones(6)]
        b = A @ rng.random(12) + (1e-7 if kind == "close fit" else 3.0) * rng.standard_normal(len(A))
        result = lsq(A, b, damp=damp, bounds=(lb, ub))
        best = lsq_linear(np.vstack([A, damp * np.eye(12)]), np.r_[b, np.zeros(12)], (lb, ub), "bvls", tol=1e-14)
        assert result.success and result.objective <= best.cost * (1 + 1e-7)
        routes.append([name for name, _ in result.route])
    assert all(route[0] == "pivoting" for route in routes)
    assert routes.count(["pivoting"]) in (range(1) if kind == "dependent" else range(9, 11))


def test_a_first_small_call_loads_no_compiler():
    script = (
        "import sys, sparsels; result = sparsels.qp([[2, 1], [1, 2]], [-1, -1], A_ub=[[1, 1]], b_ub=[0.5])\n"
        "print(result.status, 'numba' in sys.modules or 'llvmlite' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == ["optimal", "False"]


def example(kind, rng):
    """A problem's class and its keywords, with new vectors for each `rng`."""
    fixed = np.random.default_rng(0)
    A, G, E = (fixed.standard_normal((rows, 6)) for rows in (9, 5, 2))
    vectors = {"b_eq": 0.1 * rng.standard_normal(2), "bounds": (-1 - rng.random(6), 1 + rng.random(6))}
    if kind is Inequalities:
        return {"A": A, "A_eq": E}, {**vectors, "b": rng.standard_normal(9) - 2}
    matrices, vectors["b_ub"] = {"A_ub": sp.csr_array(G), "A_eq": E}, np.append(rng.random(4) + 0.5, np.inf)
    if kind is LeastSquares:
        return {**matrices, "A": A, "weights": fixed.random(9)}, {**vectors, "b": 9 * rng.standard_normal(9)}
    return {**matrices, "H": -A.T @ A, "maximize": True}, {**vectors, "c": 9 * rng.standard_normal(6)}


@pytest.mark.parametrize("kind", [LeastSquares, QuadraticProgram, Inequalities])
def test_a_solver_keeps_each_new_vector_and_agrees_with_another_method(kind):
    rng = np.random.default_rng(1)
    matrices, vectors = example(kind, rng)
    solver = Solver(kind(**matrices, **vectors))
    for names in [[name] for name in vectors] + [list(vectors)]:
        changes = {name: value for name, value in example(kind, rng)[1].items() if name in names}
        vectors |= changes
        result, fresh = solver.solve(**changes), solve(kind(**matrices, **vectors), method="interior")
        assert result.success and result.objective == pytest.approx(fresh.objective, rel=1e-7)
    assert pickle.loads(pickle.dumps(solver)).solve().objective == pytest.approx(result.objective, rel=1e-9)


def test_a_solver_keeps_its_face_through_many_solves_and_a_change_of_bounds():
    rng = np.random.default_rng(0)
    F, limits = rng.standard_normal((14, 10)), random_limits(rng, 10)
    solver = Solver(QuadraticProgram(F.T @ F, np.zeros(10), **limits))
    for count in range(50):
        c, (lb, ub) = 30 * rng.standard_normal(10), limits["bounds"]
        lifted = (np.where(rng.random(10) < 0.5, -1e3, lb), ub) if count % 7 == 6 else (lb, ub)
        result = solver.solve(c=c, bounds=(np.where(lifted[0] == -1e3, -np.inf, lb), ub))
        assert_kkt(result, F.T @ (F @ result.x) + c, **limits | {"bounds": lifted})
        assert result.method == "dual-active-set"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"b": [9, 9], "b_ub": [np.nan]}, r"b_ub\[0\] is NaN"),
        ({"b_ub": [-np.inf]}, r"b_ub\[0\] is -inf"),
        ({"b": [1, 2, 3]}, "b has 3 entries, but needs 2"),
        ({"c": [1, 1]}, "has no c to replace; it has b, bounds, b_ub"),
        ({"b_eq": [1]}, "has no b_eq"),
        ({"b": [9, 9], "bounds": (1, 0)}, "is above"),
        ({"b": [9, 9], "x0": [0]}, "x0 has 1 entries"),
    ],
)
def test_bad_data_leaves_a_solver_as_it_was(changes, message):
    solver = Solver(LeastSquares(np.eye(2), [2, 1], A_ub=[[1, 1]], b_ub=[1]))
    solver.solve().x[:] = np.nan
    with pytest.raises(InvalidProblem, match=message):
        solver.solve(**changes)
    np.testing.assert_allclose(solver.solve().x, [1, 0], atol=1e-12)


def test_a_solver_goes_on_after_an_infeasible_step():
    solver = Solver(LeastSquares(np.eye(2), [2, 1], A_eq=[[1, 1]], b_eq=[1], bounds=(0, 3)))
    assert solver.solve(b_eq=[7]).status == "infeasible"
    np.testing.assert_allclose(solver.solve(b_eq=[5]).x, [3, 2])


def test_a_control_loop_factors_once(monkeypatch):
    calls, eliminated = [], reduction._eliminated
    monkeypatch.setattr(reduction, "_eliminated", lambda *arguments: calls.append(1) or eliminated(*arguments))
    family = datasets.control(0.02)
    solver = Solver(family[0])
    results = [solver.solve(b_eq=problem.b_eq) for problem in family]
    assert len(calls) == 1 and all(result.success for result in results)
    assert results[-1].objective == pytest.approx(solve(family[-1], method="interior").objective, rel=1e-7)


def test_many_columns_share_the_reduction_and_the_steps(monkeypatch):
    monkeypatch.setattr(columns, "is_warming_up", lambda sample: True)  # the same steps, without the compiler
    rng = np.random.default_rng(0)
    A, B, limits = rng.standard_normal((12, 7)), 9 * rng.standard_normal((10, 12)), random_limits(rng, 7)
    form = standard_form(LeastSquares(A, B[0], damp=0.5, **limits))
    assert columns.suits(form)
    X, residuals, _, _ = columns.DualColumnSolver(form, A, np.vstack([limits["A_ub"], limits["A_eq"]])).solve(B)
    np.testing.assert_allclose(X, [lsq(A, b, damp=0.5, method="lawson-hanson", **limits).x for b in B], atol=1e-7)
    np.testing.assert_allclose(residuals, X @ A.T - B, atol=1e-12)


def test_new_vectors_are_presolved_as_the_first_were():
    solver = Solver(QuadraticProgram([[1]], [-1], A_ub=[[0], [1]], b_ub=[1, 2]))
    assert "row 0" in solver.solve(b_ub=[-7e-18, 2]).message
    assert "row 0" not in solver.solve(b_ub=[0, 0.5]).message
    solver = Solver(Inequalities([[0], [1]], [-3, 5], A_eq=[[1], [0]], b_eq=[1, 4]))
    assert solver.solve(b_eq=[7, 2]).objective == pytest.approx((9 + 1 + 1 + 4) / 2)
    assert solver.solve(b=[-1, 9]).objective == pytest.approx((1 + 4) / 2)

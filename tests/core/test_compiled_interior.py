"""The compiled interior method, and the rule for when a process loads it."""

import numpy as np
import pytest
import scipy.sparse as sp

from sparsels import LeastSquares, QuadraticProgram, Solver, estimate_bounds, solve
from sparsels.linalg import warm_up
from sparsels.linalg.matrix import Counter, SparseMatrix
from sparsels.linalg.systems.compiled import CompiledSystem, analyse
from sparsels.plan.routes import compiled, small
from tests.support import assert_farkas, assert_optimal, assert_ray

SIZE = 200


def sparse(rng, rows, columns=SIZE):
    return sp.random_array((rows, columns), density=2 / columns, rng=rng, format="csr") + sp.eye_array(rows, columns)


def limits(rng):
    """Free, one-sided, boxed and fixed variables, a repeated equality, and many limits met at one point."""
    x, G, E = rng.integers(-2, 3, SIZE), sparse(rng, 120), sparse(rng, 40)
    E, lb = sp.vstack([E, E[[0]]]), np.where(np.arange(SIZE) < 5, -np.inf, x - rng.integers(0, 3, SIZE))
    ub = np.where(np.arange(SIZE) < 10, np.inf, x + rng.integers(0, 3, SIZE))
    return {"A_ub": G, "b_ub": G @ x + rng.integers(0, 2, 120), "A_eq": E, "b_eq": E @ x, "bounds": (lb, ub)}


def example(kind, seed=0):
    rng = np.random.default_rng(seed)
    c, F = rng.standard_normal(SIZE) * (np.arange(SIZE) >= 10), sparse(rng, 60)
    if kind == "least squares":
        return LeastSquares(sparse(rng, 150), rng.standard_normal(150), damp=0.1 * seed, **limits(rng))
    if kind == "separable":
        return LeastSquares(2 * sp.eye_array(60, SIZE), rng.standard_normal(60), **limits(rng))
    return QuadraticProgram(F.T @ F if kind == "quadratic" else None, c, **limits(rng))


def steps(result):
    return [name for name, _ in result.route]


@pytest.mark.parametrize("kind", ["linear", "quadratic", "least squares", "separable"])
@pytest.mark.parametrize("seed", range(3))
def test_each_objective_ends_on_its_face(kind, seed):
    problem = example(kind, seed)
    result = solve(problem)
    assert_optimal(problem, result)
    assert steps(result) == ["compiled-interior"] and result.method == "interior"
    pressed = np.abs(result.multipliers.bounds) > 1e-6
    assert pressed.any() and ((result.x == problem.bounds[0]) | (result.x == problem.bounds[1]))[pressed].all()
    assert result.history[-2].objective == pytest.approx(result.objective, rel=1e-3, abs=1e-3)


def test_a_conflict_and_a_ray_are_proven():
    keywords = limits(np.random.default_rng(0))
    conflict = QuadraticProgram(None, np.ones(SIZE), **keywords | {"b_eq": keywords["b_eq"] + np.eye(41)[0]})
    loose = QuadraticProgram(None, np.ones(SIZE), A_ub=keywords["A_ub"], b_ub=keywords["b_ub"])
    for problem, check in ((conflict, assert_farkas), (loose, assert_ray)):
        check(problem, result := solve(problem))
        assert steps(result) == ["compiled-interior"]


def test_limits_and_callbacks_see_each_iteration():
    problem, states = example("quadratic"), []
    optimum = solve(problem).objective
    stopped = solve(problem, callback=lambda state: states.append(state) or state.iteration == 4)
    assert [state.iteration for state in states] == [1, 2, 3, 4]
    limited, timed = solve(problem, max_iter=3), solve(problem, time_limit=0)
    assert (stopped.status, limited.status, timed.status) == ("stopped", "iteration_limit", "time_limit")
    assert limited.iterations == 3 and steps(limited) == ["compiled-interior"]
    assert all(result.lower_bound <= optimum <= result.upper_bound for result in (stopped, limited, timed))


@pytest.mark.parametrize("lost", [(0, 100), (100, 0), (100, 100)])
def test_a_solve_goes_on_from_an_estimate_by_either_route(lost, monkeypatch):
    problem = example("quadratic")
    whole = solve(problem)
    monkeypatch.setattr(compiled, "_iterations_lost", lost[0])
    estimate = estimate_bounds(problem, rel_gap=1e-3)
    monkeypatch.setattr(compiled, "_iterations_lost", lost[1])
    result = solve(problem, x0=estimate)
    assert_optimal(problem, result)
    assert steps(result) == ["compiled-interior" if lost[1] else "interior"] and result.iterations < whole.iterations


def test_a_solver_starts_from_the_last_face(monkeypatch):
    monkeypatch.setattr(small, "_WORTH_PREPARING", 0.0)
    problem = example("least squares", seed=2)
    solver = Solver(problem)
    assert solver.solve().iterations > 5
    result = solver.solve(b=problem.b + 1e-6)
    assert result.success and result.iterations == 0


@pytest.mark.parametrize("has_cholmod", [True, False])
def test_the_system_is_solved_with_held_unknowns_and_hard_rows(has_cholmod, monkeypatch):
    if not has_cholmod:
        monkeypatch.setattr("sparsels.linalg.factors.cholmod.is_available", lambda: False)
    rng = np.random.default_rng(0)
    F, B = sparse(rng, 70, 50), sp.vstack([sparse(rng, 20, 50), np.ones((1, 50))], format="csr")
    H = sp.csr_array(F.T @ F).sorted_indices()
    matrices = SparseMatrix(H, Counter()), SparseMatrix(B, Counter())
    system = CompiledSystem(*matrices, analyse(*matrices))
    D, E, rhs = rng.random(50), rng.random(21) * (np.arange(21) % 2), rng.standard_normal(71)
    D[22::9], E[1] = np.inf, np.inf
    system.shift[:], system.allowed[:] = 1e-6, 1e-12
    system.update(D, E)
    kept = np.isfinite(np.r_[D, E])
    K = sp.block_array([[H, B.T], [B, None]]).toarray() + np.diag(np.where(kept, np.r_[D, -E], 0))
    solution = system.solved(rhs, insists=True)
    assert system.error <= 1 and not solution[~kept].any()
    np.testing.assert_allclose(solution[kept], np.linalg.solve(K[kept][:, kept], rhs[kept]), atol=1e-8)


def test_kernels_are_loaded_once_they_repay_it_and_never_waited_for(monkeypatch, tmp_path):
    started, problem = [], example("linear")
    monkeypatch.delenv(warm_up.WAIT)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(warm_up, "_compiled", set())
    monkeypatch.setattr(warm_up, "warm_up", started.append)
    monkeypatch.setattr(compiled, "_iterations_lost", 0)
    first = solve(problem)
    assert steps(first) == ["interior"] and not started
    for _ in range(40 // first.iterations + 1):
        assert steps(solve(problem)) == ["interior"]
    assert set(started) == {"interior"}
    warm_up.mark_compiled("interior")
    warm_up._compiled.clear()  # as if another process had done it
    assert steps(solve(problem)) == ["compiled-interior"]

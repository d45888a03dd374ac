"""The multigrid system and the multilevel method."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator, spsolve

from sparsels import InvalidProblem, QuadraticProgram, datasets, solve
from sparsels.form.standard_form import standard_form
from sparsels.judge.dominance import scaled_dominance
from sparsels.judge.judge import Judge
from sparsels.linalg.matrix import Counter
from sparsels.linalg.multigrid.cycles import Preconditioner
from sparsels.linalg.multigrid.hierarchy import build_levels
from sparsels.linalg.operator_matrix import as_linear_map
from sparsels.linalg.systems.amg import AmgSystem
from sparsels.methods import multilevel
from sparsels.methods.run import Run

SMALL, LARGE = 40, 180  # sides of grids, on either side of where kernels are compiled


def laplacian(side):
    line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    return sp.csr_array(sp.kronsum(line, line))


def wrap(matrix):
    return None if matrix is None else as_linear_map("A", matrix, Counter())


def wavy_load(side):
    t = np.linspace(0, 1, side)
    return np.outer(np.sin(7 * t), np.cos(9 * t)).ravel() / side**2


def diagonals(size):
    rng = np.random.default_rng(0)
    return np.zeros(size), np.where(wavy_load(int(size**0.5)) > 0, np.inf, 0.0), 10 ** rng.uniform(-12, 6, size)


@pytest.mark.parametrize("side", [SMALL, LARGE])
def test_few_cycles_whatever_the_diagonal(side):
    H, rhs = laplacian(side), np.ones(side**2)
    system = AmgSystem(wrap(H), None, lambda: None)
    for D in diagonals(side**2):
        system.update(D, np.zeros(0))
        dx, free = system.step(rhs, 1e-8), np.isfinite(D)
        assert system.steps <= 22 and not dx[~free].any()
        residual = (H @ dx - rhs)[free] + D[free] * dx[free]
        assert np.linalg.norm(residual / np.sqrt(4 + D[free])) < 1e-8 * side


@pytest.mark.parametrize("side", [SMALL, LARGE])
def test_the_cycle_is_symmetric(side):
    levels, (u, v) = build_levels(wrap(laplacian(side)), lambda: None), np.random.default_rng(0).random((2, side**2))
    for D in diagonals(side**2):
        cycle = Preconditioner(levels, D)
        assert u @ cycle(v) == pytest.approx(v @ cycle(u), rel=1e-11)


def test_least_squares_with_a_dense_row_and_changing_weights():
    rng, n = np.random.default_rng(0), 3000
    B = sp.vstack([sp.diags_array([1.0, -1.0], offsets=[0, 1], shape=(n - 1, n)), np.ones((1, n))], format="csr")
    system, bottom, D = AmgSystem(None, wrap(B), lambda: None), rng.standard_normal(n), np.full(n, 1e-4)
    for E in (np.ones(n), np.where(np.arange(n) % 9 == 1, np.inf, 1 + rng.random(n))):
        system.update(D, E)
        dx, dy = system.solve(np.zeros(n), bottom, 1e-13)
        np.testing.assert_allclose(dy, (B @ dx - bottom) / E, atol=1e-10)
        assert np.abs(D * dx + B.T @ dy).max() < 1e-8
        assert system._levels[0].matrix.sparse.nnz <= 3 * n


def test_a_matrix_that_cannot_coarsen_has_no_dense_level():
    diagonal = np.arange(1.0, 20_001)
    system = AmgSystem(wrap(sp.diags_array(diagonal, format="csr")), None, lambda: None)
    system.update(np.zeros(diagonal.size), np.zeros(0))
    np.testing.assert_allclose(system.step(diagonal, 1e-12), 1.0)
    assert len(system._levels) == 1 and system.precondition._inverse is None


def test_a_random_graph_does_not_fill_its_coarse_levels():
    n = 5000
    links = sp.random_array((n, n), density=3 / n, rng=np.random.default_rng(0))
    links = sp.csr_array(links + links.T)
    H = sp.csr_array(sp.diags_array(links.sum(axis=1)) - links)
    assert sum(level.matrix.sparse.nnz for level in build_levels(wrap(H), lambda: None)) < 3 * H.nnz


def test_an_operator_is_refused():
    with pytest.raises(InvalidProblem, match="needs the entries"):
        AmgSystem(wrap(aslinearoperator(laplacian(3))), None, lambda: None)


def test_scaled_dominance_is_a_true_lower_bound():
    H = laplacian(8)
    form = standard_form(QuadraticProgram(H, np.ones(64)))
    modulus = scaled_dominance(form, spsolve(H, np.ones(64)))
    assert modulus.min() > 0 and -1e-14 < np.linalg.eigvalsh(H.toarray() - np.diag(modulus))[0] < 1e-10
    assert scaled_dominance(form, np.random.default_rng(0).random(64)) is None
    assert scaled_dominance(form, -spsolve(H, np.ones(64))) is None


def obstacle_problems():
    H, load = laplacian(LARGE), wavy_load(LARGE)
    floating = H - sp.diags_array(H.sum(axis=1))
    return {
        "torsion": lambda: datasets.torsion(0.07),
        "three dimensions": lambda: datasets.obstacle_3d(0.16),
        "irregular mesh": lambda: datasets.irregular_mesh(0.16),
        "one-sided": lambda: QuadraticProgram(H, load, bounds=(0, None)),
        "singular": lambda: QuadraticProgram(floating, load + 0.1 / LARGE**2, bounds=(0, None)),
        "odd units": lambda: QuadraticProgram(1e-20 * H, 1e20 * load, bounds=(0, None)),
    }


@pytest.mark.parametrize("name", obstacle_problems())
def test_obstacle_problems_take_few_iterations(name):
    problem = obstacle_problems()[name]()
    form = standard_form(problem)
    run = Run(form, Judge(form, 1e-9))
    assert multilevel.suits(form)
    with np.errstate(all="ignore"):
        multilevel.minimize(run)
    assert run.judge.status == "optimal" and run.iteration <= 12
    # Exact active-set steps from the answer find the true minimiser.
    H, c, (lb, ub), x = problem.H, problem.c, problem.bounds, run.judge.best.x
    exact = x.copy()
    for _ in range(10):
        trial = exact - (H @ exact + c) / H.diagonal()
        free = (trial > lb) & (trial < ub)
        exact = np.clip(trial, lb, ub)
        exact[free] -= spsolve(H[free][:, free], (H @ exact + c)[free])
        if np.abs(np.clip(exact - (H @ exact + c) / H.diagonal(), lb, ub) - exact).max() < 1e-13 * np.abs(x).max():
            break
    else:
        pytest.fail("the answer's face is far from the optimal one")
    optimum = exact @ (0.5 * (H @ exact) + c)
    assert x @ (0.5 * (H @ x) + c) == pytest.approx(optimum, rel=1e-9)
    assert run.judge.lower_bound <= optimum and ((lb <= x) & (x <= ub)).all()


def test_only_matrices_like_a_laplacian_suit():
    H, load = laplacian(LARGE), wavy_load(LARGE)
    for other in (H @ H, abs(H), H + 4 * sp.eye_array(LARGE**2), aslinearoperator(H)):
        assert not multilevel.suits(standard_form(QuadraticProgram(other, load)))


@pytest.mark.parametrize("side", [SMALL, LARGE])
def test_global_random_state_is_neither_read_nor_changed(side):
    problem, answers = QuadraticProgram(laplacian(side), wavy_load(side), bounds=(0, 1)), []
    for seed in (1, 2):
        np.random.seed(seed)  # noqa: NPY002
        result = solve(problem, linear_solver="amg")
        assert (result.status, result.linear_solver) == ("optimal", "amg")
        assert np.random.random() == np.random.RandomState(seed).random()  # noqa: NPY002
        answers.append(result.x)
    assert np.array_equal(*answers)

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

from sparsels import Gradient, Inequalities, InvalidProblem, LeastSquares, QuadraticProgram, solve
from sparsels.form.form import Form
from sparsels.form.standard_form import standard_form
from sparsels.judge.judge import Judge
from sparsels.linalg.matrix import Counter, DenseMatrix
from sparsels.methods import gradient, newton
from sparsels.methods.run import Run
from tests.support import as_operator, assert_optimal, assert_ray, enumerated_optimum

ITERATIVE = [(newton, "cg"), (newton, "lsqr"), (gradient, "auto")]
every_way = pytest.mark.parametrize(("method", "solver"), [(newton, "auto"), (newton, "ldl"), *ITERATIVE])


def run_alone(method, form, solver="auto", tol=1e-9, x0=None, **settings):
    """The method by itself, with nothing to finish its proof."""
    run = Run(form, Judge(form, tol, x0), x0=x0, linear_solver=solver, **settings)
    with np.errstate(all="ignore"):
        method.minimize(run)
    return run


@every_way
def test_small_boxes_against_enumeration(method, solver):
    rng = np.random.default_rng(0)
    for _ in range(60):
        A, b = rng.integers(-3, 4, (3, 3)).astype(float), rng.integers(-5, 6, 3).astype(float)
        lb, ub = -rng.integers(0, 3, 3).astype(float), rng.integers(0, 3, 3).astype(float)
        judge = run_alone(method, standard_form(LeastSquares(A, b, bounds=(lb, ub))), solver).judge
        assert judge.status == "optimal"
        assert judge.best.objective == pytest.approx(enumerated_optimum(A, b, lb, ub), rel=1e-8, abs=1e-20)


@every_way
@pytest.mark.parametrize("seed", range(5))
def test_every_kind_of_term_at_once(method, solver, seed):
    rng, counter = np.random.default_rng(seed), Counter()
    A, b, root, c = (rng.standard_normal(shape) for shape in [(30, 15), 30, (4, 15), 15])
    lb, ub = rng.choice([-np.inf, 0.0], 15), rng.choice([np.inf, 0.2], 15)
    matrices = {"A": DenseMatrix(A, counter), "H": DenseMatrix(root.T @ root, counter)}
    form = Form(lb=lb, ub=ub, counter=counter, b=b, hinged=22, c=c, ridge=0.01, **matrices)
    judge = run_alone(method, form, solver, tol=1e-12).judge
    x, residual = judge.best.x, A @ judge.best.x - b
    residual[:22] = residual[:22].clip(min=0)
    slope = A.T @ residual + root.T @ root @ x + 0.01 * x + c
    assert judge.status == "optimal"
    np.testing.assert_allclose((x - slope).clip(lb, ub), x, atol=1e-5)


@every_way
@pytest.mark.parametrize(("s", "t"), [(-66, 66), (66, -66), (66, 66), (-66, -66)])
def test_units_do_not_matter(method, solver, s, t):
    rng = np.random.default_rng(1)
    A, b, columns = rng.standard_normal((40, 20)), rng.standard_normal(40), 2.0 ** (s + rng.integers(-20, 20, 20))
    plain = run_alone(method, standard_form(LeastSquares(A, b, bounds=(0, None))), solver)
    scaled = run_alone(method, standard_form(LeastSquares(A * columns, b * 2.0**t, bounds=(0, None))), solver)
    assert scaled.judge.status == "optimal"
    assert abs(scaled.iteration - plain.iteration) <= 2
    np.testing.assert_allclose(scaled.judge.best.x * columns / 2.0**t, plain.judge.best.x, atol=1e-7)


@pytest.mark.parametrize("solver", ["auto", "cg"])
@pytest.mark.parametrize("seed", range(10))
def test_newton_finds_a_ray(seed, solver):
    rng = np.random.default_rng(seed)
    root = rng.integers(-2, 3, (4, 12)).astype(float)
    root[:, -1] = -root[:, :5].sum(axis=1)
    c = rng.standard_normal(12)
    c[-1] = -c[:5].sum() - 1
    problem = QuadraticProgram(root.T @ root, c, bounds=(0, None))
    assert run_alone(newton, standard_form(problem), solver).judge.status == "unbounded"
    assert_ray(problem, solve(problem, method="newton", linear_solver=solver))


@pytest.mark.parametrize(("method", "solver"), ITERATIVE)
def test_downward_curvature_is_named(method, solver):
    form = standard_form(QuadraticProgram(as_operator(np.array([[1.0, 2], [2, 1]])), [1, -1], bounds=(-5, 5)))
    with pytest.raises(InvalidProblem, match="not convex"):
        run_alone(method, form, solver)


def test_newton_polishes_a_point_just_inside_the_bounds():
    rng = np.random.default_rng(2)
    form = standard_form(LeastSquares(rng.standard_normal((80, 50)), rng.standard_normal(80), bounds=(0, None)))
    exact = run_alone(newton, form).judge.best.x
    run = run_alone(newton, form, x0=exact + 1e-7 * rng.random(50))
    assert run.judge.status == "optimal"
    assert run.iteration <= 2
    np.testing.assert_allclose(run.judge.best.x, exact, rtol=1e-10)


def test_acceleration_saves_most_of_the_steps():
    H = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(30, 30))
    problem = QuadraticProgram(H, np.full(30, -0.01), bounds=(0, 1))
    quick, plain = (solve(problem, method=Gradient(accelerated=choice)) for choice in (True, False))
    assert_optimal(problem, quick)
    assert_optimal(problem, plain)
    assert 5 * quick.iterations < plain.iterations


@pytest.mark.parametrize("solver", ["lsqr", "cg"])
@pytest.mark.parametrize(("name", "optimum"), [("illc1033", 1881016.678377), ("well1850", 1358246.839406)])
def test_public_least_squares(public_data, name, optimum, solver):
    A, b = (scipy.io.mmread(public_data / "lsq" / f"{name}{end}.mtx") for end in ("", "_rhs1"))
    judge = run_alone(newton, standard_form(LeastSquares(A, b, bounds=(0, None))), solver, tol=1e-8).judge
    assert judge.status == "optimal"
    assert judge.best.objective == pytest.approx(optimum, rel=1e-11)


def test_consistent_inequalities_are_met():
    rng = np.random.default_rng(3)
    A = rng.standard_normal((200, 30))
    b = A @ rng.standard_normal(30) + 0.01 * rng.random(200)
    judge = run_alone(newton, standard_form(Inequalities(A, b)), "cg").judge
    assert judge.status == "optimal"
    assert (A @ judge.best.x - b).max() < 1e-12 * np.linalg.norm(b)

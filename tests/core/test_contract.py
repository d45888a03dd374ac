"""One contract for every method, linear solver and matrix form."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import LinearConstraint

import sparsels
from sparsels import Gradient, Inequalities, InvalidProblem, LeastSquares, QuadraticProgram, solve
from tests.support import as_operator, assert_farkas, assert_optimal, assert_ray, model, value

FORMS = {"dense": np.asarray, "csr": sp.csr_array, "csc_matrix": sp.csc_matrix, "operator": as_operator}
LINEAR_SOLVERS = ["auto", "cholmod", "banded", "ldl", "lsqr", "cg", "amg"]
BOX_KINDS = ["nnls", "box", "free", "weighted", "box_qp", "concave", "inequalities"]
ROW_KINDS = ["constrained", "qp", "lp"]
TAKES = {
    "auto": BOX_KINDS + ROW_KINDS,
    "interior": BOX_KINDS + ROW_KINDS,
    "newton": BOX_KINDS,
    "gradient": BOX_KINDS,
    "lawson-hanson": ["nnls", "box", "free", "weighted", "constrained"],
    "han": ["free", "lp"],
    "popescu": ["nnls", "box", "free", "inequalities"],
    "ubi": ["nnls", "qp", "lp"],
}


def build(kind, form=np.asarray):
    rng = np.random.default_rng(7)
    n = 12
    A = rng.standard_normal((30, n)) * (rng.random((30, n)) < 0.5)
    b, c, inside = rng.standard_normal(30), rng.standard_normal(n), 0.2 * rng.random(n)
    G, E, R = (rng.standard_normal((rows, n)) for rows in (6, 2, 3))
    box = (np.r_[-np.inf, np.full(n - 1, -0.1)], np.r_[np.full(n - 2, 0.25), np.inf, 0.2])
    rows = {"A_ub": form(G), "b_ub": G @ inside + 0.05, "A_eq": form(E), "b_eq": E @ inside}
    ranges = LinearConstraint(R, R @ inside - 0.1, R @ inside + 0.1)
    builders = {
        "nnls": lambda: LeastSquares(form(A), b, bounds=(0, None)),
        "box": lambda: LeastSquares(form(A), b, bounds=box),
        "free": lambda: LeastSquares(form(A), b),
        "weighted": lambda: LeastSquares(form(A), b, weights=np.arange(30) % 4, damp=0.5, bounds=box),
        "box_qp": lambda: QuadraticProgram(form(A.T @ A), 3 * c, offset=2.0, bounds=box),
        "concave": lambda: QuadraticProgram(form(-A.T @ A), 3 * c, maximize=True, bounds=box),
        "inequalities": lambda: Inequalities(form(A), b, A_eq=form(E), b_eq=[1, -1], bounds=box),
        "constrained": lambda: LeastSquares(form(A), b, bounds=box, constraints=ranges, **rows),
        "qp": lambda: QuadraticProgram(form(A.T @ A), 3 * c, bounds=(0, None), constraints=[ranges], **rows),
        "lp": lambda: QuadraticProgram(None, c, maximize=True, bounds=(0, 1), **rows),
    }
    return builders[kind]()


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("method", "kind"), [(method, kind) for method, kinds in TAKES.items() for kind in kinds])
def test_every_method_on_every_form(method, kind, form):
    problem = build(kind, FORMS[form])
    try:
        result = solve(problem, method=method)
    except InvalidProblem as refusal:
        assert form == "operator"
        assert method in ("lawson-hanson", "han", "popescu", "ubi")
        assert "these can: 'auto'" in str(refusal)
        return
    assert_optimal(problem, result, tol=1e-4 if method == "gradient" or form == "operator" else 1e-6)
    assert result.objective == pytest.approx(solve(build(kind)).objective, rel=3e-8)
    assert method in ("auto", result.method)


@pytest.mark.parametrize("linear_solver", LINEAR_SOLVERS)
@pytest.mark.parametrize(("method", "kind"), [(m, kind) for m in ("auto", "interior", "newton") for kind in TAKES[m]])
def test_every_linear_solver(method, kind, linear_solver, request):
    if linear_solver == "cholmod":
        request.getfixturevalue("cholmod")
    problem = build(kind, sp.csr_array)
    result = solve(problem, method=method, linear_solver=linear_solver)
    assert_optimal(problem, result, tol=1e-4 if linear_solver in ("lsqr", "cg", "amg") else 1e-6)
    assert linear_solver in ("auto", result.linear_solver) or result.method == "lagrangian"


@pytest.mark.parametrize("kind", BOX_KINDS)
def test_steepest_descent(kind):
    problem = build(kind)
    assert_optimal(problem, solve(problem, method=Gradient(accelerated=False)), tol=1e-4)


@pytest.mark.parametrize("kind", BOX_KINDS + ROW_KINDS)
@pytest.mark.parametrize("method", ["auto", "interior"])
def test_a_variable_at_a_bound_equals_it(method, kind):
    problem = build(kind, sp.csr_array)
    x = solve(problem, method=method).x
    for bound in problem.bounds:
        assert not ((np.abs(x - bound) < 1e-6) & (x != bound)).any()


@pytest.mark.parametrize("kind", BOX_KINDS + ROW_KINDS)
def test_a_warm_start_at_the_solution_needs_next_to_no_work(kind):
    problem = build(kind, sp.csr_array)
    again = solve(problem, x0=solve(problem))
    assert_optimal(problem, again)
    assert again.iterations <= 1


@pytest.mark.parametrize("kind", ROW_KINDS)
def test_a_bare_vector_warm_starts_a_problem_with_rows(kind):
    problem = build(kind)
    cold = solve(problem)
    warm = solve(problem, x0=cold.x)
    assert_optimal(problem, warm)
    assert warm.iterations < cold.iterations


@pytest.mark.parametrize(("method", "kind"), [(m, k) for m in ("interior", "newton", "gradient") for k in TAKES[m]])
def test_a_callback_sees_true_states_and_can_stop(method, kind):
    problem, states = build(kind), []
    m, optimum = model(problem), solve(problem).objective
    result = solve(problem, method=method, tol=1e-30, callback=lambda state: states.append(state) or True)
    assert result.status == "stopped"
    (state,) = states
    assert state.objective == pytest.approx(m.sign * value(m, state.x))
    for seen in (state, result):
        assert seen.lower_bound - 1e-12 <= optimum <= seen.upper_bound + 1e-12


@pytest.mark.parametrize("form", FORMS)
def test_an_infeasible_problem_gives_the_least_violation(form):
    rows = np.array([[1.0, 1.0], [-2.0, -2.0], [1.0, -1.0]])
    problem = LeastSquares(np.eye(2), [0, 0], A_ub=FORMS[form](rows), b_ub=[1, -6, 50])
    result = solve(problem)
    assert_farkas(problem, result)
    assert result.violations == pytest.approx([1.6, 0.8, 0], abs=1e-6)  # the sum of x is 2.6


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("rows", [{}, {"A_ub": [[1, -1, 1]], "b_ub": [-1]}])
def test_an_unbounded_problem_gives_a_ray(form, rows):
    H = np.array([[1.0, -1, 0], [-1, 1, 0], [0, 0, 2]])
    problem = QuadraticProgram(FORMS[form](H), [-1, 0, 1], bounds=(0, None), **rows)
    result = solve(problem)
    assert_ray(problem, result)
    assert result.lower_bound == -np.inf


def test_a_method_that_cannot_take_the_problem_names_those_that_can():
    with pytest.raises(InvalidProblem, match=r"constraint rows.*'interior'"):
        solve(build("qp"), method="gradient")


def test_a_factor_cannot_be_forced_on_an_operator():
    with pytest.raises(InvalidProblem, match="needs the entries"):
        solve(build("box", as_operator), linear_solver="ldl")


def test_progress_goes_to_standard_error(capsys):
    solve(build("qp"), progress=True)
    captured = capsys.readouterr()
    assert not captured.out
    assert "objective" in captured.err


def test_ctrl_c_keeps_the_best_point():
    def interrupt(state):
        raise KeyboardInterrupt

    problem = build("box")
    with pytest.raises(KeyboardInterrupt) as caught:
        solve(problem, method="interior", callback=interrupt)
    assert caught.value.result.status == "stopped"
    assert caught.value.result.objective < value(model(problem), np.zeros(problem.size))


@pytest.mark.parametrize("kind", BOX_KINDS + ROW_KINDS)
def test_verify_tells_a_solution_from_its_neighbours(kind):
    problem = build(kind)
    best = solve(problem)
    noise = np.random.default_rng(0).standard_normal(problem.size)
    verdict = sparsels.verify(problem, best.x * (1 + 1e-10 * noise))
    assert verdict.optimal
    assert verdict.lower_bound == pytest.approx(best.objective, rel=1e-6)
    poor = sparsels.verify(problem, best.x + 0.02 * noise)
    assert not poor.optimal
    assert poor.lower_bound - 1e-12 <= best.objective <= poor.upper_bound + 1e-12


def test_verify_refuses_a_better_objective_outside_the_bounds():
    verdict = sparsels.verify(LeastSquares(np.eye(2), [2, -1], bounds=(0, None)), [2, -1])
    assert (verdict.optimal, verdict.violation, verdict.objective) == (False, 1.0, 0.0)

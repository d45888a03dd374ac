"""The schedule with made-up routes, solves through a rewrite, and `explain`."""

import math
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import nnls

from sparsels import Inequalities, InvalidProblem, LeastSquares, QuadraticProgram, datasets, explain, solve
from sparsels.form.standard_form import standard_form
from sparsels.judge.judge import Judge
from sparsels.methods import interior
from sparsels.methods.run import Run, computing
from sparsels.plan.rewrites.base import Rewrite, solve_rewritten
from sparsels.plan.routes import catalog
from sparsels.plan.routes.base import Route
from sparsels.plan.schedule import Quotes, follow
from sparsels.plan.structure import Structure
from tests.support import as_operator

A, b = np.random.default_rng(0).standard_normal((30, 12)), np.random.default_rng(1).standard_normal(30)
X = nnls(A, b)[0]
PROBLEM = LeastSquares(A, b, bounds=(0, None))


def followed(*routes):
    form = standard_form(PROBLEM)
    run = Run(form, Judge(form, 1e-8))
    with computing(form):
        follow(run, routes)
    return run, [name for name, _ in run.route]


def route(name, seconds, minimize, **options):
    return Route(name, lambda structure, tol, ceiling: seconds, minimize, **options)


def finish(run):
    run.judge.offer(X)


def stall(run):
    pass


def crawl(run):
    for _ in run.iterations(10**6):
        run.charged += 0.01
        run.note(0.5 * X)


def test_the_cheapest_runs_and_a_stall_opens_the_fallbacks():
    routes = route("dear", 9, finish), route("fallback", 1, stall, fallback=True), route("cheap", 2, stall)
    run, names = followed(*routes, route("unfit", math.inf, finish), route("vain", 3, finish, superseded_by="cheap"))
    assert (names, run.judge.status) == (["cheap", "fallback", "dear"], "optimal")


def test_a_trial_that_gives_up_opens_the_fallbacks_only_if_nothing_else_is_left():
    routes = route("trial", 1, stall, is_trial=True), route("fallback", 2, finish, fallback=True)
    assert followed(*routes, route("next", 3, finish))[1] == ["trial", "next"]
    assert followed(*routes)[1] == ["trial", "fallback"]


@pytest.mark.parametrize("guess", [0.1, 1.0, 5.0])
def test_a_wrong_first_choice_costs_about_three_times_the_best_route_at_most(guess):
    seen = []
    run, names = followed(
        route("wrong", guess, crawl), route("right", 5.0, lambda run: seen.append(run.start()) or finish(run))
    )
    assert names == ["wrong", "right"]
    assert 0.9 * 5.0 <= run.charged <= 2.1 * 5.0
    assert seen[0] == pytest.approx(0.5 * X)


def test_a_route_that_is_about_to_finish_is_not_cut_short():
    def converge(run):
        for count in run.iterations(1000):
            run.charged += 0.01
            if run.judge.offer(X * (1 - 0.85**count), residual=A @ X - b):
                return

    alone = followed(route("converging", 0.1, converge))[0].charged
    assert followed(route("converging", 0.1, converge), route("rival", 0.7 * alone, finish))[1] == ["converging"]


def test_a_route_cut_short_is_taken_up_again():
    def slow(run):
        for _ in run.iterations(1000):
            run.charged += 0.01
            if run.charged > 3:
                return finish(run)

    run, names = followed(route("slow", 0.1, slow), route("stalls", 1.0, stall))
    assert (names, run.judge.status) == (["slow", "stalls", "slow"], "optimal")


def test_a_dear_price_is_asked_only_if_it_could_win():
    analysed = []

    def price(structure, tol, ceiling):
        return 2.0 if ceiling < 2.0 else analysed.append(ceiling) or 4.0

    assert followed(Route("factor", price, finish), route("quick", 1.0, finish))[1] == ["quick"]
    assert not analysed
    assert followed(Route("factor", price, finish), route("quick", 3.0, finish))[1] == ["quick"]
    assert len(analysed) == 1


def test_an_analysis_stays_with_the_matrices():
    form = standard_form(datasets.permuted_band(scale=0.02))
    for products in (range(1, 20), [0]):
        form = replace(form, b=form.b + 1.0)
        form.counter.products = 0
        assert Structure(form).is_chain
        assert form.counter.products in products


def test_a_first_quote_analyses_nothing():
    """Not even that of a fallback, which is asked whenever a route gives up."""
    form = standard_form(LeastSquares(np.random.default_rng(0).random((300, 4000)), np.ones(300), bounds=(0, None)))
    quotes = Quotes(Structure(form), catalog.ROUTES, 1e-8)
    quotes.stalled(quotes.cheapest()._replace(is_trial=False))
    assert any(route.fallback for route in quotes.prices)
    assert "sparse" not in vars(form.A)


def test_a_rough_answer_is_priced_below_an_exact_one():
    structure = Structure(standard_form(datasets.deblur(scale=0.05, matrix_free=True)))
    rough, exact = (
        min(Quotes(structure, catalog.ROUTES, tol).sharpened(1.0), key=lambda item: item[1])[1] for tol in (0.1, 1e-8)
    )
    assert rough < exact / 4


@pytest.mark.parametrize("columns", ["independent", "blurred", "rays"])
def test_a_probe_tells_alike_columns_from_independent_ones(columns):
    A = sp.random_array((3000, 200), density=0.1, rng=np.random.default_rng(0), format="csr")
    if columns == "blurred":
        A = A @ sp.diags_array([1.0] * 9, offsets=range(9), shape=(200, 200))
    elif columns == "rays":  # so many large eigenvalues that a few steps find none of the small ones
        A = datasets.tomography(scale=0.05).A
    structure = Structure(standard_form(LeastSquares(A, np.ones(A.shape[0]))))
    assert structure.is_well_conditioned == (columns == "independent") and structure.form.counter.products <= 10


@pytest.mark.parametrize("decades", [0, 4])
def test_the_probe_reads_a_dense_hessian_too(decades):
    Q = np.linalg.qr(np.random.default_rng(0).standard_normal((200, 200)))[0]
    H = (Q * 2 * np.logspace(0.3, -decades, 200)) @ Q.T
    assert Structure(standard_form(QuadraticProgram(H, np.ones(200)))).is_well_conditioned == (decades == 0)


@pytest.mark.parametrize("is_local", [True, False])
def test_a_probe_sizes_the_gram_matrix_of_many_samples(is_local):
    rng, rows, size = np.random.default_rng(0), 20_000, 2000
    columns = rng.integers(size - 3, size=(rows, 1)) + np.arange(4) if is_local else rng.integers(size, size=(rows, 4))
    A = sp.csr_array((rng.random(4 * rows), (np.repeat(np.arange(rows), 4), columns.ravel())), (rows, size))
    estimate = Structure(standard_form(LeastSquares(A, np.ones(rows)))).gram_entries
    assert estimate == pytest.approx((A.T @ A).nnz, rel=0.3)


def test_a_wrong_rewrite_costs_no_truth():
    def solve_another(run):
        solve_rewritten(run, Rewrite(run.form, replace(run.form, b=-run.form.b)), interior.minimize)

    run, _ = followed(route("wrong", 1, solve_another))
    assert run.judge.status is None
    assert run.judge.lower_bound <= 0.5 * np.sum((A @ X - b) ** 2) <= run.judge.upper_bound


REWRITTEN = {
    "write-out": LeastSquares(as_operator(A), b, bounds=(0, None)),
    "drop-huge-limits": LeastSquares(A, b, bounds=(0, 1e20)),
}


@pytest.mark.parametrize("name", REWRITTEN)
def test_callback_history_and_limits_work_through_a_rewrite(name):
    problem, states = REWRITTEN[name], []
    result = solve(problem, callback=states.append)
    assert result.success and result.x == pytest.approx(X, abs=1e-7)
    assert result.route[0][0] == name and len(result.route) > 1
    assert 0 < sum(seconds for _, seconds in result.route) <= result.seconds * 1.1
    assert states and [state.iteration for state in states] == sorted({state.iteration for state in states})
    assert states[-1].iteration <= result.iterations == result.history[-1].iteration
    for state in states:
        assert state.objective == pytest.approx(0.5 * np.sum((A @ state.x - b) ** 2))
    assert solve(problem, max_iter=0).status == "iteration_limit"
    assert solve(problem, time_limit=0).status == "time_limit"

    def interrupt(state):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as caught:
        solve(problem, callback=interrupt)
    assert caught.value.result.objective <= states[0].objective * (1 + 1e-12)


@pytest.mark.parametrize(
    "problem",
    [
        PROBLEM,
        *REWRITTEN.values(),
        QuadraticProgram(None, [1.0], bounds=(0, 1)),
        datasets.monotone_fit(scale=0.002),
        LeastSquares(A, b, bounds=(0, None), A_eq=np.ones((1, 12)), b_eq=[1]),
    ],
)
def test_explain_names_the_route_that_then_runs(problem):
    plan, steps = explain(problem), [name for name, _ in solve(problem).route]
    assert plan.route == steps[steps[0] == "drop-huge-limits"]
    assert 0 < plan.seconds <= min([seconds for _, seconds in plan.alternatives], default=math.inf)
    assert all(text in str(plan) for text in (*plan.structure, *plan.rewrites, plan.route))


@pytest.mark.parametrize("kind", [np.asarray, sp.csr_array])
def test_a_hinged_row_with_a_huge_limit_is_left_out_unless_it_matters(kind):
    plain = solve(Inequalities(A, b - 1))
    result = solve(Inequalities(kind(np.vstack([A, A[:5]])), np.r_[b - 1, np.full(5, 1e20)]))
    assert (result.status, result.route[0][0]) == ("optimal", "drop-huge-limits")
    assert result.objective == pytest.approx(plain.objective) and not result.violations[30:].any()
    clash = solve(Inequalities(kind([[1.0], [-1.0]]), [1e9, -3e9]))
    assert clash.success and clash.x == pytest.approx([2e9])


def test_explain_reports_structure_and_checks_its_input():
    plan = explain(LeastSquares(sp.eye_array(50), np.ones(50), bounds=(0, 1e30), A_eq=np.ones((1, 50)), b_eq=[1]))
    assert "the objective is diagonal" in plan.structure and "huge limits left out" in plan.rewrites
    assert "the objective is diagonal" not in explain(PROBLEM).structure
    with pytest.raises(InvalidProblem, match="tol"):
        explain(PROBLEM, tol=2)

"""Newton's method on the violated rows, by itself and as the plan's choice."""

import numpy as np
import pytest
import scipy.sparse as sp

from sparsels import Inequalities, solve
from sparsels.form.standard_form import standard_form
from sparsels.judge.judge import Judge
from sparsels.methods import violated_rows
from sparsels.methods.run import Run, computing


def classifier(rng, m, n):
    X = rng.standard_normal((m, 5)) @ rng.random((5, n)) + 0.5 * rng.standard_normal((m, n))
    return -np.sign(X @ rng.standard_normal(n) + 3 * rng.standard_normal(m))[:, None] * X, -np.ones(m)


def assert_stationary(problem, x):
    A, residual = sp.csr_array(problem.A), (problem.A @ x - problem.b).clip(min=0)
    if problem.b_eq is not None:
        A, residual = sp.vstack([A, problem.A_eq]), np.r_[residual, problem.A_eq @ x - problem.b_eq]
    squares = A.power(2).sum(axis=0).clip(min=1e-300)
    step = (x - residual @ A / squares).clip(*problem.bounds) - x
    assert np.sqrt(squares @ step**2) <= 1e-6 * np.linalg.norm(residual) + 1e-11


@pytest.mark.parametrize("wrap", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("bounds", [None, (0, None), (-0.1, 0.1)])
@pytest.mark.parametrize("kind", ["plain", "uneven", "repeated and empty columns", "equalities", "consistent"])
def test_it_ends_in_a_few_steps(kind, bounds, wrap):
    rng = np.random.default_rng(0)
    (A, b), rows = classifier(rng, 600, 30), {}
    if kind == "uneven":
        A = A * 10 ** rng.uniform(-6, 6, 30)
    elif kind == "repeated and empty columns":
        A = np.c_[A, A[:, :3], np.zeros(600)]
    elif kind == "equalities":
        rows = {"A_eq": rng.standard_normal((10, 30)), "b_eq": np.ones(10)}
    elif kind == "consistent":
        b = A @ rng.uniform(0, 0.1, 30) + 0.01 * rng.random(600)
    problem = Inequalities(wrap(A), b, bounds=bounds, **rows)
    form = standard_form(problem)
    with computing(form):
        violated_rows.minimize(run := Run(form, Judge(form, 1e-8)))
        assert run.judge.status == "optimal"
    assert run.iteration <= 25
    assert_stationary(problem, run.judge.best.x)


def test_the_plan_takes_it_for_a_tall_dense_classifier():
    problem = Inequalities(*classifier(np.random.default_rng(1), 8000, 100))
    result = solve(problem)
    assert [step for step, _ in result.route] == ["violated-rows"]
    assert result.success
    assert_stationary(problem, result.x)


@pytest.mark.parametrize("equalities", [0, 5, 6000])
def test_a_sample_of_the_rows_gives_a_good_start(equalities, monkeypatch):
    monkeypatch.setattr(violated_rows, "_FEWEST_SAMPLED", 0)
    rng = np.random.default_rng(0)
    rows = {"A_eq": 0.01 * rng.standard_normal((equalities, 20)), "b_eq": np.zeros(equalities)} if equalities else {}
    problem = Inequalities(*classifier(rng, 6000, 20), **rows)
    form = standard_form(problem)
    with computing(form):
        violated_rows._start_from_sample(trial := Run(form, Judge(form, 1e-8)))
        violated_rows.minimize(run := Run(form, Judge(form, 1e-8)))
        assert run.judge.status == "optimal"
    assert_stationary(problem, run.judge.best.x)
    origin, start, best = (point.objective for point in (run.judge.origin, trial.judge.best, run.judge.best))
    assert start - best < 0.15 * (origin - best)

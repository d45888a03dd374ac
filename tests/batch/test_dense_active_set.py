import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import nnls

from sparsels import LeastSquares, QuadraticProgram
from sparsels.form.standard_form import standard_form
from sparsels.judge.judge import Judge
from sparsels.methods.active_set import dense as dense_active_set
from sparsels.methods.run import Run
from tests.support import as_operator, enumerated_optimum


def minimized(A, b, x0=None, **keywords):
    form = standard_form(LeastSquares(A, b, **keywords))
    with np.errstate(all="ignore"):
        run = Run(form, Judge(form, 1e-8, x0), x0=x0)
        dense_active_set.minimize(run)
    return run


@pytest.mark.parametrize("shape", [(40, 20), (30, 30), (15, 60), (200, 100)])
@pytest.mark.parametrize("kind", ["standard_normal", "random"])
def test_nnls_agrees_with_scipy_in_few_steps(shape, kind):
    for seed in range(5):
        rng = np.random.default_rng(seed)
        A, b = getattr(rng, kind)(shape), getattr(rng, kind)(shape[0])
        run = minimized(A, b, bounds=(0, None))
        assert run.judge.decided
        np.testing.assert_allclose(A @ run.judge.best.x, A @ nnls(A, b)[0], atol=1e-11)
        assert run.iteration <= (12 if shape[0] > shape[1] else shape[1])


def test_small_integer_boxes_against_enumeration():
    rng = np.random.default_rng(0)
    for trial in range(300):
        A, b = rng.integers(-2, 3, (rng.integers(1, 5), 3)).astype(float), rng.integers(-4, 5, 4).astype(float)
        lb = rng.integers(-2, 2, 3).astype(float)
        ub, b = lb + rng.integers(0, 3, 3), b[: len(A)]
        x0 = rng.uniform(lb, ub) if trial % 2 else None
        best = minimized(A, b, x0, bounds=(lb, ub)).judge.best
        assert best.objective == pytest.approx(enumerated_optimum(A, b, lb, ub), abs=1e-12)


def test_refinement_recovers_what_the_gram_matrix_loses():
    A = np.vstack([np.ones(3), 1e-5 * np.eye(3)])
    run = minimized(A, A @ [1, 2, 3], bounds=(0, None))
    assert run.judge.decided
    np.testing.assert_allclose(run.judge.best.x, [1, 2, 3], rtol=1e-9)


def test_damping_weights_and_units():
    rng = np.random.default_rng(1)
    A, b, weights = rng.standard_normal((6, 9)), rng.standard_normal(6), rng.random(6)
    expected = nnls(np.vstack([np.sqrt(weights)[:, None] * A, 0.5 * np.eye(9)]), np.r_[np.sqrt(weights) * b, [0] * 9])[
        0
    ]
    run = minimized(sp.csr_array(1e-20 * A), 1e20 * b, weights=weights, damp=0.5e-20, bounds=(0, None))
    assert run.judge.decided
    np.testing.assert_allclose(1e-40 * run.judge.best.x, expected, atol=1e-12)


@pytest.mark.parametrize(
    "problem",
    [
        LeastSquares(sp.eye_array(5000), np.ones(5000)),
        LeastSquares(as_operator(np.eye(2)), [1, 1]),
        LeastSquares(np.eye(2), [1, 1], A_eq=[[1, 1]], b_eq=[1]),
        QuadraticProgram(np.eye(2), [1, 1]),
    ],
)
def test_what_it_does_not_suit(problem):
    assert not dense_active_set.suits(standard_form(problem))

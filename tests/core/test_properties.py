"""Seeded properties: against enumeration and Clarabel, under changes of units and order, and at every early stop."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from sparsels import lsq
from tests import trials
from tests.support import enumerated_optimum

METHODS = st.sampled_from(["auto", "newton", "interior", "gradient", "lawson-hanson", "popescu"])


@st.composite
def box_problems(draw):
    rows, columns = draw(st.integers(1, 5)), draw(st.integers(1, 4))
    A = draw(arrays(np.int64, (rows, columns), elements=st.integers(-4, 4), fill=st.nothing())).astype(float)
    b = draw(arrays(np.int64, rows, elements=st.integers(-9, 9), fill=st.nothing())).astype(float)
    lb = draw(arrays(float, columns, elements=st.sampled_from([-np.inf, -2.0, 0.0, 1.0])))
    ub = draw(arrays(float, columns, elements=st.sampled_from([1.0, 2.0, np.inf])))
    return A, b, lb, ub


@settings(max_examples=200)
@given(box_problems(), METHODS)
def test_matches_enumeration(problem, method):
    A, b, lb, ub = problem
    result = lsq(A, b, bounds=(lb, ub), method=method)
    assert result.success
    assert result.objective == pytest.approx(enumerated_optimum(*problem), rel=1e-7, abs=1e-20)


@settings(max_examples=200)
@given(box_problems(), METHODS, st.integers(0, 2**32))
def test_scaling_and_permutation_change_nothing(problem, method, seed):
    A, b, lb, ub = problem
    rng = np.random.default_rng(seed)
    rows, columns = rng.permutation(len(b)), rng.permutation(len(lb))
    units, factor = 2.0 ** rng.integers(-40, 41, len(lb)), 2.0 ** rng.integers(-40, 41)
    bounds = (lb / units)[columns], (ub / units)[columns]
    result = lsq((factor * A * units)[rows][:, columns], factor * b[rows], bounds=bounds, method=method)
    assert result.success
    assert result.objective / factor**2 == pytest.approx(enumerated_optimum(*problem), rel=1e-7, abs=1e-20)


@given(box_problems(), METHODS)
def test_every_early_stop_has_a_true_bracket(problem, method):
    A, b, lb, ub = problem
    optimum = enumerated_optimum(*problem)
    for max_iter in range(5):
        result = lsq(A, b, bounds=(lb, ub), method=method, max_iter=max_iter)
        assert ((lb <= result.x) & (result.x <= ub)).all()
        for record in result.history:
            assert record.lower_bound <= optimum * (1 + 1e-13) + 1e-25
            assert optimum <= record.upper_bound * (1 + 1e-13) + 1e-25


@pytest.mark.parametrize("method", trials.METHODS)
def test_a_slice_of_the_random_trials(method):
    undecided = []
    for seed in range(210 if method == "auto" else 70):
        trial = trials.make_trial(seed)
        result = trials.solve_with(trial, method, max_iter=300 if method == "gradient" else None)
        if result is not None:
            trials.check(trial, result, trials.reference(trial.plain))
            undecided += [seed] * (result.status not in ("optimal", "infeasible", "unbounded"))
    assert len(undecided) <= (0 if method == "auto" else 7)


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(160, id="an optimum of zero at the origin"),
        pytest.param(341, id="a ray along a variable that no row holds"),
        pytest.param(509, id="an empty row beside tiny variables"),
        pytest.param(746, id="a perfect fit with rows"),
        pytest.param(914, id="needlessly large multipliers"),
        pytest.param(1328, id="a ray that leaves the curved variables alone"),
        pytest.param(1565, id="a gradient that vanishes with free variables"),
        pytest.param(5613, id="a solution at the origin, with bounds that touch it"),
        pytest.param(6437, id="a bound from a multiple of the multipliers"),
        pytest.param(12081, id="a cone, which has no size of its own"),
        pytest.param(2412, id="bystanders in a Farkas vector"),
    ],
)
def test_trials_of_kinds_that_are_easy_to_get_wrong(seed):
    trial = trials.make_trial(seed)
    result = trials.solve_with(trial, "auto")
    assert result.status in ("optimal", "infeasible", "unbounded")
    trials.check(trial, result, trials.reference(trial.plain))


def test_a_variable_one_rounding_from_its_bound_is_put_on_it():
    trial = trials.make_trial(161)
    trials.check(trial, trials.solve_with(trial, "newton"), trials.reference(trial.plain))


@pytest.mark.parametrize("seed", [1377, 2567])
def test_an_estimate_takes_no_bound_from_a_far_point(seed):
    trial = trials.make_trial(seed)
    assert trials.check_estimate(trial, trials.reference(trial.plain), 3 + seed % 200) == "infinite"

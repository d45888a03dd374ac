"""Against exact arithmetic: no claim is false, and no verdict changes with how the problem is written down."""

import numpy as np
import pytest

import sparsels
from tests import trials
from tests.exact import families
from tests.exact.claims import Case, check_seed

SEEDS = range(70)


def in_other_units(rng, parts):
    columns, rows = (2.0 ** rng.integers(-30, 31, size) for size in parts["C"].shape[::-1])
    return families.rescaled(parts, columns, rows, 2.0 ** rng.integers(-30, 31)), lambda x: x / columns


def shifted(rng, parts):
    shift = rng.choice([1e3, 1.7e9]) * rng.choice([-1, 1], parts["c"].size)
    return families.shifted(parts, shift), lambda x: x + shift


def with_a_constant(rng, parts):
    large = rng.choice([1e6, 1e18])
    if parts["kind"] != "lsq":
        return parts | {"offset": large}, lambda x: x
    return parts | {"A": np.pad(parts["A"], ((0, 1), (0, 0))), "b": np.r_[parts["b"], large]}, lambda x: x


def with_a_loose_row(rng, parts):
    fixed = np.isfinite(parts["ub"] - parts["lb"])
    row = families.whole(rng, fixed.size) * fixed
    return families.with_row(parts, row, -np.inf, rng.choice([1e3, 1e13, 1e20])), lambda x: x


def beside_a_large_block(rng, parts):
    large, size = rng.choice([1e8, 1e15]), parts["c"].size
    parts = parts | {name: np.pad(parts[name], ((0, 0), (0, 1))) for name in "AC"}
    parts |= {"c": np.r_[parts["c"], 0], "lb": np.r_[parts["lb"], 0], "ub": np.r_[parts["ub"], np.inf]}
    return families.with_row(parts, np.eye(size + 1)[-1], large, np.inf), lambda x: np.r_[x, large]


@pytest.mark.parametrize("rewrite", [in_other_units, shifted, with_a_constant, with_a_loose_row, beside_a_large_block])
def test_no_verdict_changes(rewrite):
    seen = set()
    for seed in SEEDS:
        rng = np.random.default_rng(seed)
        parts = families.ordinary_parts(rng)
        plain, (other_parts, translate) = Case(families.assembled(**parts)), rewrite(rng, parts)
        other = Case(families.assembled(**other_parts))
        result = sparsels.solve(other.problem)
        other.check(result, 1e-8)
        assert result.status == plain.truth.status, seed
        seen.add(plain.truth.status)
        if plain.truth.status != "optimal":
            continue
        assert sparsels.verify(other.problem, result.x).optimal, seed
        # A point that is plainly wrong stays so. The shift of a QP adds a constant, which only its bracket must hold.
        wrong = np.clip(plain.truth.x.astype(float) + rng.choice([-0.5, 0.5], parts["c"].size), *plain.problem.bounds)
        is_wrong = plain.violation(wrong) > 1e-3 or plain.error(wrong) > 1e-3 * (1 + abs(plain.truth.value))
        if is_wrong and (rewrite is not shifted or parts["kind"] == "lsq"):
            assert not sparsels.verify(other.problem, translate(wrong)).optimal, seed
    assert seen == {"optimal", "infeasible", "unbounded"}


@pytest.mark.parametrize("family", range(len(families.FAMILIES)), ids=[f.__name__ for f in families.FAMILIES])
def test_no_false_claim(family):
    count = len(families.FAMILIES)
    outcomes = [outcome for seed in range(family, 8 * count, count) for outcome in check_seed(seed)]
    assert not [outcome for outcome in outcomes if outcome.fault]
    assert not [outcome for outcome in outcomes if outcome.way == "auto" and outcome.result == "undecided"]


def test_the_oracle_agrees_with_clarabel():
    for seed in range(60):
        problem = families.ordinary(np.random.default_rng(seed))
        truth, (status, value) = Case(problem).truth, trials.reference(problem)
        assert status in (truth.status, "unsure") or (status, truth.status) == ("unbounded", "infeasible")
        assert status != "optimal" or value == pytest.approx(float(truth.value), abs=1e-7)


def test_the_checks_catch_a_false_claim():
    case = Case(sparsels.LeastSquares([[1], [1]], [0, 2]))
    with pytest.raises(AssertionError, match="lower bound"):
        case.check_bracket(np.nextafter(1, 2), 2)
    with pytest.raises(AssertionError, match="called optimal"):
        case.check_optimal(np.array([1.001]), 1e-8, 1e-8)

import numpy as np
import pytest

from sparsels.linalg.fused import fused, pick
from sparsels.linalg.threads import limited_threads


def _halved(x):
    return 0.5 * x


@fused("vector", "mask", "sum", "max")
def _step(x, limit, factor):
    moved = pick(x > limit, limit, _halved(x) * factor)
    return moved, moved > 0, moved * moved, moved


@pytest.mark.parametrize("size", [0, 100, 300_001])
@pytest.mark.parametrize("threads", [1, None])
def test_a_fused_step_is_its_formula_at_any_size(size, threads):
    x = np.random.default_rng(0).standard_normal(size)
    expected = np.where(x > 1, 1, 1.5 * x)
    with limited_threads(threads):
        moved, positive, square, largest = _step(x, np.broadcast_to(1.0, size), 3, out=(x,))
    assert moved is x
    assert (moved == expected).all()
    assert (positive == (expected > 0)).all()
    assert square == pytest.approx(expected @ expected)
    assert largest == expected.max(initial=0)


def test_a_compiled_step_refuses_a_vector_of_another_length():
    with pytest.raises(ValueError, match="length"):
        _step(np.zeros(50_000), np.zeros(40_000), 1.0)


@fused("vector", "vector", "vector", "mask", "mask")
def _every_operation(x, y, chosen):
    least, signed = np.minimum(x, y) / np.sqrt(np.abs(y)), np.sign(x) * chosen - np.maximum(-x, y) ** 2
    tests = (np.isnan(x) | np.isinf(y)) ^ (np.isfinite(x) & ~chosen)
    return least, signed, pick(x != y, 1.0, x), tests, (x <= y) & ((x >= 0) | (y == 1))


def test_a_loop_gives_numpy_s_bits_for_special_values_and_any_layout():
    rng = np.random.default_rng(0)
    x, y = rng.choice([0.0, 1.0, -0.3, 1e300, 1e-310, np.inf, -np.inf, np.nan], (40_003, 2)).T
    chosen, strided = rng.random(x.size) < 0.5, np.empty(2 * x.size)[::2]
    with np.errstate(all="ignore"):
        expected = _every_operation.formula(x, y, chosen)
    for out in ((), (strided,)):
        for found, wanted in zip(_every_operation(x, y, chosen, out=out), expected, strict=True):
            np.testing.assert_array_equal(found, wanted)
    np.testing.assert_array_equal(strided, expected[0])


def test_a_formula_that_branches_is_refused():
    with pytest.raises(TypeError, match="cannot branch"):
        fused("vector")(lambda x: x if x > 0 else -x)(np.zeros(50_000))


def test_a_short_step_keeps_its_bits_when_it_gets_a_loop():
    step, x = fused("vector", "mask", "sum", "max")(_step.formula), np.random.default_rng(0).standard_normal(777)
    by_numpy = step(x, 1.0, 3.0)
    step._seconds_lost = np.inf
    for found, wanted in zip(step(x, 1.0, 3.0), by_numpy, strict=True):
        np.testing.assert_array_equal(found, wanted)
    assert step._loops

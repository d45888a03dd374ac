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

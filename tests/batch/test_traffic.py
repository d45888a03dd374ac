"""What a solve with a distributed matrix puts on the wire, between real worker processes and this one."""

import dask
import dask.array as da
import numpy as np
import pytest
import scipy.sparse as sp
from distributed.comm.tcp import TCP

from sparsels import Inequalities, LeastSquares, distribute, estimate_bounds, solve
from sparsels.batch import block_products
from sparsels.linalg.jit import FEWEST_COMPILED_ENTRIES
from tests.batch.helpers import optimum
from tests.support import assert_optimal

pytestmark = pytest.mark.xdist_group("cluster")

M, N = 200_000, 6
RNG = np.random.default_rng(0)
WHOLE = RNG.standard_normal((M, N)) + 0.5
B, WEIGHTS = WHOLE @ [1, -1, 2, -2, 3, 0.5] + RNG.standard_normal(M), RNG.random(M)
SUM = {"A_eq": np.ones((1, N)), "b_eq": [2.0]}

# The problem, its method, and the vectors of length m that it may move.
CASES = {
    "nonnegative": (lambda A: LeastSquares(A, B, bounds=(0, None)), "auto", 2),
    "free": (lambda A: LeastSquares(A, B), "auto", 2),
    "weights": (lambda A: LeastSquares(A, B, weights=WEIGHTS, damp=30.0, bounds=(-1, 1)), "auto", 3),
    "inequalities": (lambda A: Inequalities(A, B - 1), "auto", 2),
    "inequalities and equations": (lambda A: Inequalities(A, B, bounds=(None, 1), **SUM), "gradient", 2),
    "gradient": (lambda A: LeastSquares(A, B, bounds=(0, None)), "gradient", 2),
    "newton": (lambda A: LeastSquares(A, B, bounds=(0, None)), "newton", 2),
    "a row beside free variables": (lambda A: LeastSquares(A, B, **SUM), "auto", 3),
}


@pytest.fixture
def vectors_sent(monkeypatch):
    """Counts in vectors of length m. The scheduler is in this process and passes on all that comes and goes."""
    sizes, write = [], TCP.write

    async def counted(*arguments, **keywords):
        sizes.append(size := await write(*arguments, **keywords))
        return size

    monkeypatch.setattr(TCP, "write", counted)
    return lambda: sum(sizes) / (8 * M)


@pytest.fixture(scope="module")
def A(shared_client):
    shared_client.wait_for_workers(2, timeout=120)
    with distribute(np.split(WHOLE, 4), shared_client) as matrix:
        yield matrix


@pytest.mark.parametrize("case", CASES)
def test_a_solve_sends_b_and_fetches_one_residual(case, A, vectors_sent):
    build, method, allowed = CASES[case]
    result = solve(build(A), method=method)
    assert result.products > 4 * allowed
    # What goes out is written twice, by the client and by the scheduler; the residual comes back in one write.
    assert 3 <= vectors_sent() < 2 * allowed
    assert_optimal(build(WHOLE), result)


def test_an_estimate_moves_few_vectors(A, vectors_sent):
    estimate = estimate_bounds(LeastSquares(A, B, bounds=(0, None)))
    assert vectors_sent() < 10
    assert 0.98 * estimate.upper <= estimate.lower <= optimum(LeastSquares(WHOLE, B)) <= estimate.upper


@pytest.mark.parametrize("lazy", [lambda A: da.from_array(A, (100, 4)), lambda A: [dask.delayed(A[:90]), A[90:]]])
def test_lazy_blocks_with_opposite_columns(lazy, client):
    whole = np.hstack([WHOLE[:300], -WHOLE[:300]])  # no slope can be tilted, for x may grow along a pair at no cost
    with distribute(lazy(whole), client) as A:
        result = solve(LeastSquares(A, B[:300], bounds=(0, None)))
    assert_optimal(LeastSquares(whole, B[:300], bounds=(0, None)), result)
    assert result.x.max() < 10


def test_the_compiled_fit_agrees_with_numpy():
    rows, x = FEWEST_COMPILED_ENTRIES // N + 1, np.arange(N) - 2.0
    residual = WEIGHTS[:rows] * (WHOLE[:rows] @ x) - B[:rows]
    residual[:1000] = residual[:1000].clip(min=0)
    part = block_products.Part(sp.csr_array(WHOLE[:rows]), WEIGHTS[:rows], B[:rows], 1000)
    expected = [*(WEIGHTS[:rows] * residual) @ WHOLE[:rows], residual @ residual]
    np.testing.assert_allclose(block_products.fit(x, [part]), expected)

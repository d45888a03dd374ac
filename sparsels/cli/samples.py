"""What `sparsels compile` solves. Numba compiles a kernel for the types that it meets, so only a solve can tell them.

Every generator in `sparsels.datasets` takes part, so a route that comes with a benchmark problem needs no entry here.
`python -m benchmarks.latency compiled` lists the kernels that other problems still compile.
"""

import contextlib
import inspect
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

import sparsels
from sparsels import datasets
from sparsels.form.standard_form import standard_form
from sparsels.judge.judge import Judge
from sparsels.linalg.bands.cholesky import WIDEST_BAND, padded_width
from sparsels.linalg.columns import Columns
from sparsels.linalg.factors.base import no_limit
from sparsels.linalg.gram import scan
from sparsels.linalg.jit import SHORTEST_COMPILED
from sparsels.methods.active_set import column_sweeps
from sparsels.methods.run import Run, computing
from sparsels.plan.routes.compiled import expect_many_solves

_SCALES = (0.15, 0.4)  # of the benchmark problems: kernels take over at some size, and change their types at another
_ITERATIONS = 30  # enough for a method to meet each of its kernels
_FORCED: tuple[dict[str, Any], ...] = (
    {"method": "gradient"},
    {"method": "interior", "linear_solver": "ldl", "max_iter": 2},
    {"method": "newton", "linear_solver": "cg", "max_iter": 2},
    {"linear_solver": "amg", "max_iter": 2},
)


def all_samples() -> Iterator[tuple[str, Callable[[], object]]]:
    """Each sample's name, and the call that builds and solves it."""
    yield from FIRST_CALLS.items()
    for name in datasets.__all__:
        generator = getattr(datasets, name)
        parameters = inspect.signature(generator).parameters
        if "scale" in parameters:
            yield name, partial(_solve_generated, generator)
        if "matrix_free" in parameters:
            yield f"{name}, as an operator", partial(_solve_generated, partial(generator, matrix_free=True))
    for generator in (datasets.signal, datasets.torsion):
        yield f"{generator.__name__}, by each method", partial(_solve_by_each_method, generator)
    for width in sorted({padded_width(width) for width in range(1, WIDEST_BAND + 1)}):
        yield f"a band of half-width {width}", partial(_solve_band, width)
    yield "a banded operator, and a sparse matrix with a full Gram matrix", _solve_others
    yield "two-sided limits on differences", _solve_ramps
    for order in "CF":
        yield f"a dense matrix in {order} order", partial(_solve_dense, order)
    yield "many right-hand sides for a sparse matrix", _solve_sparse_columns


def _solve_generated(generator: Callable[[float], Any]) -> None:
    for scale in _SCALES:
        problem = generator(scale)
        if isinstance(problem, tuple | list):  # a batch, or a family of small problems
            return
        sparsels.solve(problem, tol=1e-6)
        sparsels.estimate_bounds(problem)


def _solve_by_each_method(generator: Callable[[float], Any]) -> None:
    problem = generator(_SCALES[0])
    for keywords in _FORCED:
        with contextlib.suppress(sparsels.InvalidProblem):  # the method does not take this problem
            sparsels.solve(problem, **{"max_iter": _ITERATIONS, **keywords})


def _solve_band(width: int) -> None:
    size = SHORTEST_COMPILED
    H = sp.diags_array([-1.0, 3.0, -1.0], offsets=[-width, 0, width], shape=(size, size))
    sparsels.qp(H, np.cos(np.arange(size)), bounds=(0, 1), method="interior", linear_solver="banded", max_iter=1)


def _solve_others() -> None:
    size = SHORTEST_COMPILED
    band = sparsels.operators.Banded([np.linspace(1.0, 2.0, size), np.ones(size - 1)], [0, 1], (size, size))
    sparsels.nnls(band, np.cos(np.arange(size)))
    A = sp.random_array((6000, 1000), density=0.04, rng=np.random.default_rng(0), format="csr")
    Columns.of_sparse(A).gram()


def _solve_ramps() -> None:
    size = 2 * SHORTEST_COMPILED
    change, wave = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(size - 1, size)), np.sin(np.arange(size) / 9.0)
    ramps = {"A_ub": sp.vstack([change, -change]), "b_ub": np.full(2 * size - 2, 0.1)}
    sparsels.lsq(sp.eye_array(size), wave, bounds=(-0.9, 0.9), tol=1e-6, **ramps)


def _solve_dense(order: Any) -> None:
    """Kernels read a large array in the order in which it came, in single and in double precision."""
    rng = np.random.default_rng(0)
    A = np.asarray(rng.standard_normal((3000, 1000)), order=order)
    problem = sparsels.LeastSquares(A, A @ rng.random(1000) + rng.standard_normal(3000), bounds=(0, None))
    sparsels.solve(problem, tol=1e-6)
    with computing(form := standard_form(problem)):
        column_sweeps.minimize(Run(form, Judge(form, 1e-6)), 0.0, _ITERATIONS)
    for is_single in (False, True):
        scan(A, A[:, 0].copy(), np.arange(10), no_limit, is_single=is_single)


def _solve_sparse_columns() -> None:
    problem = datasets.tomography(0.1)
    sparsels.solve_many(problem.A, np.outer(problem.b, np.arange(1.0, 17.0)), bounds=(0, None), tol=1e-3)


def _solve_shapes() -> None:
    B = np.cos(np.arange(2000.0)).reshape(10, -1)
    sparsels.solve_many(np.eye(10), B, A_ub=np.diff(np.eye(10), axis=0), b_ub=np.zeros(9))


def _solve_chain() -> None:
    expect_many_solves()
    size = 2000
    steps = sp.diags_array([1.0, -1.0], offsets=[0, 1], shape=(size - 1, size))
    sparsels.qp(None, np.cos(np.arange(size)), bounds=(0, 1), A_ub=steps, b_ub=np.full(size - 1, 0.1))


FIRST_CALLS: dict[str, Callable[[], object]] = {  # by `warm_up.Sample`
    "signal": lambda: sparsels.solve(datasets.signal(0.05), tol=1e-6),
    "unmixing": lambda: sparsels.solve_many(*datasets.unmixing(0.01), bounds=(0, None)),
    "shapes": _solve_shapes,
    "interior": _solve_chain,
}

"""What `sparsels compile` solves. Numba compiles a kernel for the types that it meets, so only a solve can tell them.

Every generator in `sparsels.datasets` takes part, so a route that comes with a benchmark problem needs no entry here.
`python -m benchmarks.latency compiled` lists the kernels that the samples miss.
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
from sparsels.linalg.bands.cholesky import WIDEST_BAND, padded_width
from sparsels.linalg.jit import SHORTEST_COMPILED

_SCALE = 0.15  # of the benchmark problems: above the sizes from which kernels take over
_ITERATIONS = 30  # enough for a method to meet each of its kernels
_FORCED = (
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
    yield "many right-hand sides for a sparse matrix", _solve_sparse_columns


def _solve_generated(generator: Callable[[float], Any]) -> None:
    problem = generator(_SCALE)
    if not isinstance(problem, tuple | list):  # a batch or a family of small problems
        sparsels.solve(problem, tol=1e-6)
        sparsels.estimate_bounds(problem)


def _solve_by_each_method(generator: Callable[[float], Any]) -> None:
    problem = generator(_SCALE)
    for keywords in _FORCED:
        with contextlib.suppress(sparsels.InvalidProblem):  # the method does not take this problem
            sparsels.solve(problem, **{"max_iter": _ITERATIONS, **keywords})


def _solve_band(width: int) -> None:
    size = SHORTEST_COMPILED
    H = sp.diags_array([-1.0, 3.0, -1.0], offsets=[-width, 0, width], shape=(size, size))
    sparsels.qp(H, np.cos(np.arange(size)), bounds=(0, 1), method="interior", linear_solver="banded", max_iter=1)


def _solve_sparse_columns() -> None:
    problem = datasets.tomography(0.1)
    sparsels.solve_many(problem.A, np.outer(problem.b, np.arange(1.0, 17.0)), bounds=(0, None), tol=1e-3)


def _solve_shapes() -> None:
    B = np.cos(np.arange(2000.0)).reshape(10, -1)
    sparsels.solve_many(np.eye(10), B, A_ub=np.diff(np.eye(10), axis=0), b_ub=np.zeros(9))


FIRST_CALLS: dict[str, Callable[[], object]] = {  # by `warm_up.Sample`
    "signal": lambda: sparsels.solve(datasets.signal(0.05), tol=1e-6),
    "unmixing": lambda: sparsels.solve_many(*datasets.unmixing(0.01), bounds=(0, None)),
    "shapes": _solve_shapes,
}

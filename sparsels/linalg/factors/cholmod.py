"""CHOLMOD, through either interface of scikit-sparse: that of 0.4 or that of 0.5."""

import importlib
import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from functools import cache
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsels.errors import Breakdown, TooLarge
from sparsels.linalg.arrays import Indices, Sparse, Vector
from sparsels.linalg.factors.base import Factor, FactorCost, no_limit, require_pivots
from sparsels.linalg.factors.pattern import Pattern, inverse

INSTALL_ADVICE = (
    "install SuiteSparse and OpenBLAS (on Debian: apt install libsuitesparse-dev libopenblas-dev) and then "
    "`pip install 'sparsels[cholmod]'`, or `conda install -c conda-forge scikit-sparse`"
)
_LARGEST_INT32_FACTOR = 8e9  # bytes; about a third of the 2**31 entries at which 32-bit indices overflow
_MOST_DISSECTED_HERE = 500_000  # entries, which METIS takes about a second over
_POLL_SECONDS = 0.1  # between looks at the time limit, which is to act within a second
_DISSECT = f"""
import pickle, sys
from {__name__} import fill_reducing_order
pickle.dump(fill_reducing_order(pickle.load(sys.stdin.buffer), "metis"), sys.stdout.buffer)
"""


def is_available() -> bool:
    """Whether CHOLMOD is installed, works, and is not switched off by SPARSELS_NO_CHOLMOD=1."""
    return os.environ.get("SPARSELS_NO_CHOLMOD", "") in ("", "0") and _passes_trial()


def fill_reducing_order(lower: Sparse, method: str) -> Indices | None:
    """The order of pivots by "amd" or "metis"; None if this build lacks the method or cannot finish."""
    try:
        return _analysis(_own_copy(lower, long=False), "simplicial", method).order()
    except _library().CholmodError:
        return None


def nested_dissection(lower: Sparse, check_time: Callable[[], None]) -> Indices | None:
    """METIS's order. It holds the GIL and reads no clock, so a long search runs in a process that can be ended."""
    if lower.nnz > _MOST_DISSECTED_HERE and sys.executable and not getattr(sys, "frozen", False):
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            return _dissected_elsewhere(lower, check_time)
    return fill_reducing_order(lower, "metis")


def _dissected_elsewhere(lower: Sparse, check_time: Callable[[], None]) -> Indices | None:
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    with tempfile.TemporaryFile() as question, tempfile.TemporaryFile() as answer:
        pickle.dump(sp.csc_array((np.ones(lower.nnz, np.int8), lower.indices, lower.indptr), lower.shape), question)
        question.seek(0)
        streams: dict[str, Any] = {"stdin": question, "stdout": answer, "stderr": subprocess.DEVNULL}
        with subprocess.Popen([sys.executable, "-P", "-c", _DISSECT], env=environment, **streams) as process:
            try:
                while process.returncode is None:
                    check_time()
                    with suppress(subprocess.TimeoutExpired):
                        process.wait(_POLL_SECONDS)
            finally:
                process.kill()
        answer.seek(0)
        order: Indices | None = pickle.load(answer)
    return order


class CholmodFactor(Factor):
    """Supernodal LL', which needs a definite matrix, or simplicial LDL'."""

    name = "cholmod"

    def __init__(self, pattern: Pattern, order: Indices, definite: bool, cost: FactorCost, *, supernodal: bool) -> None:
        # scikit-sparse takes no given order, and to find one again can cost several factorisations.
        permuted = sp.csc_array((np.arange(pattern.lower.nnz), pattern.entries_in(order)), pattern.lower.shape)
        self._order, self._rank, self._sources = order, inverse(order), permuted.data
        # Only the values of this copy change: CHOLMOD is silently wrong on entries outside the analysed pattern.
        self._matrix = _own_copy(permuted, long=cost.bytes > _LARGEST_INT32_FACTOR)
        self._definite, self._supernodal = definite, supernodal
        self._analysis = _analysis(self._matrix, "supernodal" if supernodal else "simplicial", "natural")
        self.cost = cost

    def factor(self, values: Vector, check_time: Callable[[], None] = no_limit) -> None:
        library = _library()
        self._matrix.data[:] = values[self._sources]
        try:
            with _without_openmp() if self._supernodal else nullcontext():
                self._analysis.factor(self._matrix)
        except library.CholmodNotPositiveDefiniteError as error:
            raise Breakdown(str(error)) from error
        except library.CholmodOutOfMemoryError as error:
            raise TooLarge('CHOLMOD ran out of memory; use linear_solver="cg" or "lsqr"') from error
        require_pivots(self._analysis.pivots(), self._definite)  # simplicial mode accepts any sign

    def solve(self, rhs: Vector) -> Vector:
        return self._analysis.solve(rhs[self._order])[self._rank]


class _Interface04:
    def __init__(self, matrix: Sparse, mode: str, ordering: str) -> None:
        long = matrix.indices.dtype == np.int64
        self._factor = _library().analyze(matrix, mode=mode, ordering_method=ordering, use_long=long)

    def order(self) -> Indices:
        return np.array(self._factor.P())

    def factor(self, matrix: Sparse) -> None:
        self._factor.cholesky_inplace(matrix)

    def pivots(self) -> Vector:
        return np.asarray(self._factor.D())

    def solve(self, rhs: Vector) -> Vector:
        return np.asarray(self._factor.solve_A(rhs))


class _Interface05:
    def __init__(self, matrix: Sparse, mode: str, ordering: str) -> None:
        self._supernodal = mode == "supernodal"
        self._symbolic = _library().CholeskyFactor(
            sp.csc_array(matrix), lower=True, order=ordering, supernodal_mode=mode
        )

    def order(self) -> Indices:
        return np.array(self._symbolic.perm)

    def factor(self, matrix: Sparse) -> None:
        # `factorize` leaves a supernodal factor simplicial, and every later call slow.
        self._factor = self._symbolic.copy() if self._supernodal else self._symbolic
        self._factor.factorize(sp.csc_array(matrix), ldl=not self._supernodal)

    def pivots(self) -> Vector:
        return np.asarray(self._factor.factor.diagonal())

    def solve(self, rhs: Vector) -> Vector:
        # `solve` warns whenever the pivots spread widely, as they do in every interior method.
        if hasattr(self._factor, "_solve_dense"):
            return np.asarray(self._factor._solve_dense(np.array(rhs[:, None], order="F"), 0)).ravel()
        return np.asarray(self._factor.solve(rhs))


def _library() -> Any:
    return importlib.import_module("sksparse.cholmod")


def _analysis(matrix: Sparse, mode: str, ordering: str) -> _Interface04 | _Interface05:
    return (_Interface05 if hasattr(_library(), "CholeskyFactor") else _Interface04)(matrix, mode, ordering)


def _own_copy(lower: Sparse, long: bool) -> Sparse:
    matrix = sp.csc_matrix((np.ones(lower.nnz), lower.indices, lower.indptr), lower.shape)
    kind = np.int64 if long or lower.nnz >= 2**30 else np.int32
    matrix.indices, matrix.indptr = lower.indices.astype(kind), lower.indptr.astype(kind)
    return matrix


@cache
def _passes_trial() -> bool:
    lower = sp.csc_array(np.array([[4.0, 0.0], [1.0, 3.0]]))
    try:
        for supernodal in (False, True):
            analysis = _analysis(_own_copy(lower, long=False), "supernodal" if supernodal else "simplicial", "amd")
            analysis.factor(sp.csc_matrix(lower))
            if not (np.allclose(analysis.solve(np.array([6.0, 7.0])), [1.0, 2.0]) and analysis.pivots().min() > 0):
                return False
    except Exception:  # a missing, mismatched or changed build can fail in any way
        return False
    return True


@cache
def _openmp_runtimes() -> list[Any]:
    from threadpoolctl import ThreadpoolController

    runtimes = [found.dynlib for found in ThreadpoolController().select(user_api="openmp").lib_controllers]
    return [runtime for runtime in runtimes if hasattr(runtime, "omp_set_max_active_levels")]


@contextmanager
def _without_openmp() -> Iterator[None]:
    """CHOLMOD starts four threads for short copy loops, whatever the limit. They slow it, and hang a forked child."""
    levels = [(runtime, runtime.omp_get_max_active_levels()) for runtime in _openmp_runtimes()]
    for runtime, _ in levels:
        runtime.omp_set_max_active_levels(0)
    try:
        yield
    finally:
        for runtime, level in levels:
            runtime.omp_set_max_active_levels(level)

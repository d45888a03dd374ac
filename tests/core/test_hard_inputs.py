"""Inputs of the kinds that break other solvers. Those for batches are with the batch tests."""

import itertools
import multiprocessing
import os
import shutil
import subprocess
import sys
import tracemalloc
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import LinearConstraint
from scipy.sparse.linalg import LinearOperator
from threadpoolctl import threadpool_info

import sparsels
from sparsels import InvalidProblem, LeastSquares, datasets, ldp, lsq, nnls, qp, solve
from tests.support import assert_farkas, enumerated_optimum

A = np.array([[1.0, 0], [0, 1], [1, 1]])
B = np.array([2.0, -1, 1])
box_methods = pytest.mark.parametrize(
    "method", ["auto", "newton", "interior", "gradient", "lawson-hanson", "popescu", "ubi"]
)
row_methods = pytest.mark.parametrize("method", ["auto", "interior", "lawson-hanson", "ubi"])
large_methods = pytest.mark.parametrize("method", ["auto", "newton", "interior", "gradient"])


def assert_solution(result, x, rel=1e-6):
    assert result.status == "optimal", result.message
    assert np.abs(result.x - x).max() <= rel * np.abs(x).max()


@box_methods
@pytest.mark.parametrize(("s", "t"), list(itertools.product([1e-20, 1e-7, 1.0, 1e20], repeat=2)))
def test_units(method, s, t):
    result = nnls(s * A, t * B, method=method)
    assert_solution(result, t / s * np.array([1.5, 0]))
    assert result.x[1] == 0
    assert 0.75 * t * t * (1 - 1e-7) <= result.lower_bound <= 0.75 * t * t


@pytest.mark.parametrize("method", ["auto", "newton", "interior", "lawson-hanson"])
@pytest.mark.parametrize("bounds", [None, (0, None)])
@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
def test_squared_conditioning(method, bounds, form):
    matrix = np.vstack([np.ones(3), 1e-9 * np.eye(3)])
    assert_solution(lsq(form(matrix), matrix @ [1, 2, 3], bounds=bounds, method=method), [1, 2, 3], rel=1e-5)


def layouts():
    unsorted = sp.csr_array((np.ones(4), [0, 1, 1, 0], [0, 1, 2, 4]))
    wide, mixed = sp.csr_array(A), sp.csr_array(A)
    wide.indices, wide.indptr = wide.indices.astype(np.int64), wide.indptr.astype(np.int64)
    mixed.indptr = mixed.indptr.astype(np.int64)
    frozen = A.copy()
    frozen.flags.writeable = False
    duplicates = sp.coo_array(([0.25, 0.75, 1, 1, 1], ([0, 0, 1, 2, 2], [0, 0, 1, 0, 1])))
    typed = [kind(A.astype(dtype)) for dtype in (np.float32, np.int8, bool) for kind in (np.asarray, sp.csr_array)]
    formats = [sp.lil_array(A), sp.dok_array(A), sp.dia_array(A), sp.bsr_array(A), A.tolist()]
    return [
        *typed,
        *formats,
        np.asfortranarray(A),
        np.repeat(A, 2, 1)[:, ::2],
        frozen,
        duplicates,
        unsorted,
        wide,
        mixed,
    ]


@box_methods
@pytest.mark.parametrize("matrix", layouts())
def test_types_and_layouts(method, matrix):
    def stored():
        return repr(
            [getattr(matrix, name, None) for name in ("indices", "indptr", "coords")]
            + [matrix if isinstance(matrix, list | np.ndarray) else getattr(matrix, "data", None)]
        )

    before, b = stored(), np.repeat(B.astype(np.int16), 2)[::2, None]
    assert_solution(nnls(matrix, b, method=method), [1.5, 0])
    assert stored() == before
    assert (b.ravel() == B).all()


def test_duplicates_of_a_small_integer_type_do_not_wrap():
    matrix = sp.coo_array((np.array([100, 100], np.int8), ([0, 0], [0, 0])))
    assert_solution(lsq(matrix, [200]), [1])


@box_methods
def test_degeneracy(method):
    matrix = np.c_[np.eye(3), [1, 0, 0]]
    result = nnls(matrix, [1, 0, -1], method=method)
    assert result.success
    assert [result.x[0] + result.x[3], *result.x[1:3]] == pytest.approx([1, 0, 0], abs=1e-7)
    for b in ([-1, -2, -3], [0, 0, 0]):
        assert_solution(nnls(matrix, b, method=method), np.zeros(4))


@box_methods
@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
@pytest.mark.parametrize(
    ("matrix", "b", "objective"),
    [(np.zeros((0, 3)), [], 0), (np.zeros((3, 0)), B, 3), (np.zeros((3, 2)), B, 3), (np.c_[A, np.zeros(3)], B, 3)],
)
def test_nothing_there(method, form, matrix, b, objective):
    result = lsq(form(matrix), b, bounds=(1, 2), method=method)
    assert result.success
    assert result.x.shape == (matrix.shape[1],)
    assert ((result.x >= 1) & (result.x <= 2)).all()
    assert result.objective == pytest.approx(objective)


@box_methods
@pytest.mark.parametrize(
    ("limit", "statuses"),
    [
        ({"max_iter": 0}, ["iteration_limit"]),
        ({"max_iter": 1}, ["iteration_limit"]),
        ({"time_limit": 1e-9}, ["time_limit"]),
        ({"tol": 1e-30}, ["inaccurate"]),
    ],
)
def test_limits(method, limit, statuses):
    rng = np.random.default_rng(1)
    matrix, b = rng.random((40, 25)), rng.random(40)
    optimum = nnls(matrix, b).objective
    result = nnls(matrix, b, method=method, **limit)
    assert result.status in statuses
    assert result.iterations <= limit.get("max_iter", np.inf)
    assert (result.x >= 0).all()
    assert result.objective == pytest.approx(0.5 * np.sum((matrix @ result.x - b) ** 2))
    assert result.lower_bound <= optimum <= result.upper_bound * (1 + 1e-14)


@box_methods
def test_active_set_steps(method):
    rng = np.random.default_rng(2)
    for _ in range(60):
        matrix, b = rng.integers(-4, 5, (3, 3)).astype(float), rng.integers(-6, 7, 3)
        lb = rng.integers(-2, 1, 3).astype(float)
        ub = lb + rng.integers(1, 3, 3)
        result = lsq(matrix, b, bounds=(lb, ub), method=method)
        assert result.success
        assert result.objective == pytest.approx(enumerated_optimum(matrix, b, lb, ub), rel=1e-7, abs=1e-20)


@box_methods
def test_fixed_variables(method):
    result = lsq(A, B, bounds=([0, 1], [None, 1]), method=method)
    assert_solution(result, [1, 1])
    assert result.x[1] == 1
    assert_solution(lsq(A, B, bounds=([3, 4], [3, 4]), method=method), [3, 4], rel=0)
    with pytest.raises(InvalidProblem, match=r"lb\[1\].*ub\[1\]"):
        lsq(A, B, bounds=([0, 2], [1, 1]), method=method)


def test_fixed_variables_that_miss_a_row():
    problem = LeastSquares(A, B, bounds=(1, 1), A_eq=[[1, 1]], b_eq=[3])
    assert_farkas(problem, solve(problem))


@large_methods
def test_a_dense_row(method):
    n = 20_000
    matrix = sp.vstack([sp.eye_array(n), np.ones((1, n))], format="csr")
    tracemalloc.start()
    result = nnls(matrix, matrix @ np.ones(n), method=method)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_solution(result, np.ones(n))
    assert peak < n * n


@row_methods
def test_row_scaling(method):
    result = lsq(np.eye(2), [1e6, 1], A_ub=[[1, 0], [0, 1e-6]], b_ub=[2e6, 0], method=method)
    assert result.success
    assert result.x == pytest.approx([1e6, 0], rel=1e-10, abs=1e-8)


@row_methods
def test_no_interior(method):
    rows = np.array([[1.0, 0], [0, 1], [-1, -1]])
    assert_solution(ldp(rows, [1, 2, -3], method=method), [1, 2])
    problem = LeastSquares(np.eye(2), [0, 0], A_ub=-rows, b_ub=[-1, -2, 2.999])
    assert_farkas(problem, solve(problem, method=method))


@row_methods
def test_dependent_equalities(method):
    rows = [[1, 1, 0], [0, 1, 1], [1, 2, 1]]
    assert_solution(lsq(np.eye(3), np.zeros(3), A_eq=rows, b_eq=[1, 1, 2], method=method), np.array([1, 2, 1]) / 3)
    problem = LeastSquares(np.eye(3), np.zeros(3), A_eq=rows, b_eq=[1, 1, 2.1])
    assert_farkas(problem, solve(problem, method=method))


@pytest.mark.parametrize(
    ("H", "cause"),
    [([[2, 2], [0, 2]], "not symmetric"), ([[1, 0], [0, -1]], "not convex"), ([[1, 2], [2, 1]], "not convex")],
)
@pytest.mark.parametrize("form", [np.asarray, sp.csr_array, lambda H: sp.linalg.aslinearoperator(np.array(H, float))])
def test_hessians(H, cause, form):
    with pytest.raises(InvalidProblem, match=cause):
        qp(form(H), [1, 1], bounds=(-1, 1))


@pytest.mark.parametrize("name", ["A", "b", "weights", "A_ub", "b_ub", "A_eq", "b_eq", "x0", "H", "c"])
@pytest.mark.parametrize(("fault", "cause"), [(np.nan, r"\[1(, 1)?\] is NaN"), (1j, " is complex")])
def test_missing_values(name, fault, cause):
    data = {key: np.eye(2) if key[0].isupper() else np.ones(2) for key in (name, "A_ub", "b_ub", "A_eq", "b_eq")}
    data = ({"H": np.eye(2), "c": np.ones(2)} if name in "Hc" else {"A": np.eye(2), "b": np.ones(2)}) | data
    data[name] = data[name].astype(type(fault))
    data[name].flat[-1] = fault
    with pytest.raises(InvalidProblem, match=f"^{name}{cause}"):
        (qp if name in "Hc" else lsq)(**data)


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"bounds": ([0, np.nan], None)}, r"bounds: lb\[1\] is NaN"),
        ({"bounds": (0, np.nan)}, r"bounds: ub\[0\] is NaN"),
        ({"bounds": (np.inf, None)}, r"bounds: lb\[0\] is inf"),
        ({"bounds": [(0, 1)] * 3}, "zip"),
        ({"bounds": ([0, 0, 0], 1)}, "3 entries, but needs 2"),
        ({"damp": np.nan}, "damp is NaN"),
        ({"bounds": [(0, 5), (1, 6)]}, "ambiguous"),
        ({"damp": 1e200}, "at most"),
        ({"damp": -1}, "damp is -1"),
        ({"weights": [1, -1, 1]}, r"weights\[1\]"),
        ({"A_ub": A}, "without b_ub"),
        ({"A_eq": A.T, "b_eq": [1, 1]}, "A_eq has 3 columns"),
        ({"constraints": LinearConstraint([[1, np.nan]], 0, 1)}, r"constraints\[0\].A\[0, 1\] is NaN"),
        ({"constraints": [{"type": "eq"}]}, "LinearConstraint"),
        ({"method": "simplex"}, "must be one of"),
        ({"linear_solver": "lu"}, "must be one of"),
        ({"tol": 0}, "tol"),
        ({"max_iter": 2.5}, "max_iter"),
        ({"threads": 0}, "threads"),
        ({"time_limit": -1}, "time_limit"),
        ({"x0": [1, 2, 3]}, "x0 has 3 entries"),
    ],
)
def test_bad_keywords(keywords, cause):
    with pytest.raises(InvalidProblem, match=cause):
        lsq(A, B, **keywords)


@pytest.mark.parametrize(
    ("matvec", "rmatvec", "cause"),
    [
        (lambda x: np.full(3, np.nan), lambda y: A.T @ y, "NaN"),
        (lambda x: A @ x, lambda y: 1.01 * A.T @ y, "wrong adjoint"),
        (lambda x: A @ x, None, "no rmatvec"),
    ],
)
def test_faulty_operators(matvec, rmatvec, cause):
    with pytest.raises(InvalidProblem, match=cause):
        nnls(LinearOperator((3, 2), matvec=matvec, rmatvec=rmatvec, dtype=float), B)


@pytest.mark.parametrize("method", ["auto", "newton", "interior", "gradient", "lawson-hanson", "han", "popescu"])
@pytest.mark.parametrize("linear_solver", ["auto", "ldl", "lsqr"])
def test_hidden_rank_loss(method, linear_solver):
    groups, b = np.arange(30) % 4, np.random.default_rng(3).standard_normal(30)
    matrix = sp.csr_array(np.c_[np.ones(30), np.eye(4)[groups]])
    result = lsq(matrix, b, method=method, linear_solver=linear_solver)
    assert result.success
    assert matrix @ result.x == pytest.approx((np.bincount(groups, b) / np.bincount(groups))[groups], abs=1e-7)


def test_amg_that_cannot_coarsen():
    diagonal = np.linspace(1, 5, 20_000)
    assert_solution(qp(sp.diags_array(diagonal), -diagonal, linear_solver="amg"), np.ones(20_000))


def test_a_forced_factor_that_cannot_fit_is_refused():
    with pytest.raises(InvalidProblem, match=r"memory.*cg"):
        solve(datasets.scattered(scale=1.5), linear_solver="ldl")


def solve_large(name):
    return solve(getattr(datasets, name)(scale=0.1), tol=1e-6).x


@pytest.mark.parametrize("name", ["torsion", "signal", "inequalities"])
def test_global_state(name):
    solve_large(name)  # imports may add warning filters and load libraries
    answers = []
    for seed in (1, 2):
        np.random.seed(seed)  # noqa: NPY002
        before = np.random.get_state()[1].tolist(), list(warnings.filters), threadpool_info(), np.geterr()  # noqa: NPY002
        answers.append(solve_large(name))
        nnls(A, B, threads=1)
        assert before == (np.random.get_state()[1].tolist(), warnings.filters, threadpool_info(), np.geterr())  # noqa: NPY002
    assert answers[0].tobytes() == answers[1].tobytes()


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_threads_and_fork():
    names = ["signal", "torsion", "inequalities", "signal"]
    serial = [solve_large(name).tobytes() for name in names]
    with ThreadPoolExecutor(4) as threads:
        assert [x.tobytes() for x in threads.map(solve_large, names)] == serial
    with ForkedSolves(names[:3]) as answers:
        assert answers == serial[:3]


class ForkedSolves:
    """Solves in children of this process. A fork passes the function without pickling it."""

    def __init__(self, names):
        context = multiprocessing.get_context("fork")
        self.pipes = [context.Pipe() for _ in names]
        self.children = [
            context.Process(target=lambda n=name, end=pipe[1]: end.send(solve_large(n).tobytes()))
            for name, pipe in zip(names, self.pipes, strict=True)
        ]

    def __enter__(self):
        for child in self.children:
            child.start()
        return [pipe[0].recv() if pipe[0].poll(100) else None for pipe in self.pipes]

    def __exit__(self, *details):
        for child in self.children:
            child.kill()
            child.join()


def test_no_writable_cache(tmp_path):
    """With a file where each cache folder would be, nothing can be written, even by root."""
    package = os.path.dirname(sparsels.__file__)
    shutil.copytree(package, tmp_path / "sparsels", ignore=shutil.ignore_patterns("__pycache__"))
    for folder, _, _ in list(os.walk(tmp_path / "sparsels")):
        open(os.path.join(folder, "__pycache__"), "w").close()
    (tmp_path / "blocked").touch()
    nowhere = str(tmp_path / "blocked" / "home")
    script = (
        "import numpy as np, scipy.sparse as sp, sparsels, sys\n"
        "r = sparsels.lsq(sp.eye_array(40000), np.full(40000, 2.0), bounds=(0, 1),"
        " method='interior', linear_solver='banded')\n"
        "print(r.status, round(r.objective, 6), 'numba' in sys.modules, sparsels.__file__.startswith(sys.argv[1]))"
    )
    environment = {**os.environ, "HOME": nowhere, "XDG_CACHE_HOME": nowhere, "NUMBA_CACHE_DIR": nowhere}
    done = subprocess.run(
        [sys.executable, "-c", script, str(tmp_path)], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert done.stdout.split() == ["optimal", "20000.0", "True", "True"], done.stderr

"""Drop-in replacements for `scipy.optimize.nnls` and `scipy.optimize.lsq_linear`. Both take sparse matrices too."""

import warnings
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from sparsels.api.solving import solve
from sparsels.errors import InvalidProblem
from sparsels.linalg.arrays import MatrixLike, Vector, is_operator
from sparsels.problems import LeastSquares
from sparsels.problems.containers import is_labelled, with_mask
from sparsels.result import Result, Status

__all__ = ["lsq_linear", "nnls"]

_NNLS_TOL = 1e-12  # SciPy's `nnls` takes no tolerance, and its callers expect nearly every digit
_FALLBACK_TOL = 1e-8  # that of `solve`, for a second try
_TOL_RANGE = (1e-14, 1e-2)  # SciPy takes any tolerance; beyond these a gap is rounding, or says little
_LSMR_WORK = 1e8  # entries times steps that `unbounded_sol` may cost by default
_LEAST_LSMR_STEPS = 10  # so that `unbounded_sol` of a huge matrix is still a rough answer
_MESSAGES = {
    -1: "Progress stalled before optimality was shown.",
    0: "The maximum number of iterations was reached.",
    1: "The cost is optimal to within `tol`.",
    3: "The unconstrained solution lies within the bounds, and is optimal.",
}


def nnls(A: MatrixLike, b: ArrayLike, maxiter: int | None = None, *, atol: Any = None) -> tuple[Vector, float]:
    """Minimise ``|Ax - b|`` for ``x >= 0``, as `scipy.optimize.nnls` does.

    Parameters
    ----------
    A : dense array, sparse matrix or operator, shape (m, n)
    b : array, shape (m,) or (m, 1)
    maxiter : int, optional
        For a dense A it counts Lawson and Hanson's iterations, as in SciPy.
    atol
        Ignored, as in SciPy.

    Returns
    -------
    x : array, shape (n,)
    rnorm : float
        ``|Ax - b|``, computed from x.

    Raises
    ------
    ValueError
        For a wrong shape, or an entry that is not finite.
    RuntimeError
        If `maxiter` was reached.

    Warns
    -----
    RuntimeWarning
        If rounding error keeps x from being shown optimal.

    Examples
    --------
    >>> x, rnorm = nnls([[1, 0], [0, 1], [1, 1]], [2, -1, 1])
    >>> x.round(6), round(rnorm, 6)
    (array([1.5, 0. ]), 1.224745)
    """
    problem = _nnls_problem(A, b)
    if maxiter is not None and maxiter < 0:
        raise RuntimeError(f"Maximum number of iterations reached: maxiter is {maxiter}.")
    # SciPy's callers count on its iterations, and for a wide A on a solution with at most m nonzeros.
    wants_scipys_path = bool(maxiter) or problem.b.size < problem.size
    method = "lawson-hanson" if wants_scipys_path and isinstance(problem.A, np.ndarray) else "auto"
    result = _solve(problem, method=method, tol=_NNLS_TOL, max_iter=maxiter or None)
    if result.status is Status.iteration_limit:
        raise RuntimeError("Maximum number of iterations reached.")
    if not result.success:
        warnings.warn(f"nnls could not show x to be optimal. {result.message}", RuntimeWarning, stacklevel=2)
    return np.array(result.x), float(np.sqrt(2.0 * result.objective))


def lsq_linear(
    A: MatrixLike,
    b: ArrayLike,
    bounds: Any = (-np.inf, np.inf),
    method: str = "trf",
    tol: float = 1e-10,
    lsq_solver: str | None = None,
    lsmr_tol: float | str | None = None,
    max_iter: int | None = None,
    verbose: int = 0,
    *,
    lsmr_maxiter: int | None = None,
) -> Any:
    """Minimise ``1/2 |Ax - b|^2`` for ``lb <= x <= ub``, as `scipy.optimize.lsq_linear` does.

    Parameters
    ----------
    A : dense array, sparse matrix or operator, shape (m, n)
    b : array, shape (m,)
    bounds : (lb, ub) or scipy.optimize.Bounds
    method : "trf" or "bvls"
        For a dense A, "bvls" runs Lawson and Hanson's active-set method. Otherwise `solve` chooses.
    tol : float
        The relative accuracy of the cost.
    lsq_solver, lsmr_tol, lsmr_maxiter
        As in SciPy, but they shape only `unbounded_sol`.
    max_iter : int, optional
    verbose : 0, 1 or 2
        1 prints a report at the end, and 2 a line for each iteration too.

    Returns
    -------
    scipy.optimize.OptimizeResult
        With `x`, `cost`, `fun`, `optimality`, `active_mask`, `unbounded_sol`, `nit`, `status`, `message` and
        `success`. `status` is 1 when optimal, 3 when the unconstrained solution is, 0 at `max_iter` and -1 at a stall.

    Examples
    --------
    >>> result = lsq_linear([[1, 0], [0, 1], [1, 1]], [2, -1, 1], bounds=(0, 1))
    >>> result.x, result.active_mask, result.status
    (array([1., 0.]), array([ 1, -1]), 1)
    """
    _check_choices(method, lsq_solver, verbose, lsmr_tol)
    for name, limit in (("max_iter", max_iter), ("lsmr_maxiter", lsmr_maxiter)):
        if limit is not None and limit < 1:
            raise InvalidProblem(f"`{name}` must be None or positive integer, not {limit!r}")
    problem = _bounded_problem(A, b, bounds)
    lb, ub = problem.bounds
    tol = min(max(tol, _TOL_RANGE[0]), _TOL_RANGE[1])
    unbounded = _unbounded_solution(
        problem, lsq_solver, lsmr_tol if isinstance(lsmr_tol, float) else 1e-2 * tol, lsmr_maxiter
    )
    inside = bool(((lb <= unbounded[0]) & (unbounded[0] <= ub)).all())
    result = _solve(
        problem,
        method="lawson-hanson" if method == "bvls" and isinstance(problem.A, np.ndarray) else "auto",
        tol=tol,
        x0=unbounded[0] if inside or method == "bvls" else None,
        max_iter=None if inside else max_iter,
        callback=(lambda state: print(f"{state.iteration:>9}  cost {state.objective:.4e}")) if verbose == 2 else None,
    )
    report = _report(problem, result, unbounded, inside)
    if verbose:
        print(report.message)
        print(f"Iterations {report.nit}, final cost {report.cost:.4e}, first-order optimality {report.optimality:.2e}.")
    return report


def _solve(problem: LeastSquares, **keywords: Any) -> Result:
    """SciPy's tolerances can be out of reach on ill-conditioned data, where its callers still expect an answer."""
    result = solve(problem, **keywords)
    if result.status is not Status.inaccurate:
        return result
    method = "lawson-hanson" if isinstance(problem.A, np.ndarray) else "auto"
    second = solve(problem, method=method, tol=max(keywords["tol"], _FALLBACK_TOL), x0=result)
    return replace(second, iterations=result.iterations + second.iterations)


def _shaped(value: Any, dimensions: int = 0) -> Any:
    """`value` with a shape, of at least so many `dimensions`. Masks and labels are left for the problem to honour."""
    if sp.issparse(value) or is_operator(value) or (is_labelled(value) and value.ndim >= dimensions):
        return value
    return np.array(with_mask(value), copy=None, subok=True, ndmin=dimensions)


def _nnls_problem(A: MatrixLike, b: ArrayLike) -> LeastSquares:
    A, b = _shaped(A), _shaped(b)
    if len(A.shape) != 2:
        raise InvalidProblem(f"Expected a 2D array for A, not one of shape {A.shape}")
    if b.ndim == 0 or b.shape[1:] not in ((), (1,)):
        raise InvalidProblem(f"Expected a 1D array or a single column for b, not one of shape {b.shape}")
    if b.shape[0] != A.shape[0]:
        raise InvalidProblem(f"Incompatible dimensions: A has {A.shape[0]} rows, but b has {b.shape[0]} entries")
    return LeastSquares(A, b, bounds=(0.0, None))


def _check_choices(method: str, lsq_solver: str | None, verbose: int, lsmr_tol: float | str | None) -> None:
    if method not in ("trf", "bvls"):
        raise InvalidProblem(f"`method` must be 'trf' or 'bvls', not {method!r}")
    if lsq_solver not in (None, "exact", "lsmr"):
        raise InvalidProblem(f"`lsq_solver` must be None, 'exact' or 'lsmr', not {lsq_solver!r}")
    if verbose not in (0, 1, 2):
        raise InvalidProblem(f"`verbose` must be 0, 1 or 2, not {verbose!r}")
    if method == "bvls" and lsq_solver == "lsmr":
        raise InvalidProblem("method='bvls' can't be used with lsq_solver='lsmr'; leave out one of them")
    if not (lsmr_tol > 0 if isinstance(lsmr_tol, float) else lsmr_tol in (None, "auto")):
        raise InvalidProblem(f"`lsmr_tol` must be None, 'auto', or positive float, not {lsmr_tol!r}")


def _bounded_problem(A: MatrixLike, b: ArrayLike, bounds: Any) -> LeastSquares:
    A, b = _shaped(A, 2), _shaped(b, 1)
    if b.ndim != 1:
        raise InvalidProblem(f"`b` must have at most 1 dimension, but its shape is {b.shape}")
    if len(A.shape) == 2 and b.size != A.shape[0]:
        raise InvalidProblem(f"Inconsistent shapes: `A` has {A.shape[0]} rows, but `b` has {b.size} entries")
    if not hasattr(bounds, "lb") and len(bounds) != 2:
        raise InvalidProblem(f"`bounds` must contain 2 elements, lb and ub, not {len(bounds)}")
    if not hasattr(bounds, "lb"):  # SciPy has one reading, also for two variables
        lower, upper = bounds
        bounds = SimpleNamespace(lb=lower, ub=upper)
    problem = LeastSquares(A, b, bounds=bounds)
    fixed = np.flatnonzero(problem.bounds[0] == problem.bounds[1])
    if fixed.size:
        raise InvalidProblem(
            f"Each lower bound must be strictly less than its upper bound, but those of x[{fixed[0]}] are equal; "
            "sparsels.lsq takes fixed variables"
        )
    return problem


def _unbounded_solution(problem: LeastSquares, solver: str | None, tol: float, limit: int | None) -> tuple[Any, ...]:
    """What `numpy.linalg.lstsq` or `scipy.sparse.linalg.lsmr` returns."""
    from scipy.sparse.linalg import lsmr

    A, b = problem.A, problem.b
    if isinstance(A, np.ndarray) and solver != "lsmr":
        return tuple(np.linalg.lstsq(A, b, rcond=-1))
    # On a large problem SciPy's own limit would let this one field cost many times the solve.
    entries = 10 * sum(A.shape) if is_operator(A) else A.size + sum(A.shape)
    affordable = min(*A.shape, max(_LEAST_LSMR_STEPS, int(_LSMR_WORK / max(entries, 1))))
    return tuple(lsmr(A, b, atol=tol, btol=tol, maxiter=limit or affordable))


def _report(problem: LeastSquares, result: Result, unbounded: tuple[Any, ...], inside: bool) -> Any:
    from scipy.optimize import OptimizeResult

    A, x, (lb, ub) = problem.A, np.array(result.x), problem.bounds
    fun = (A.matvec(x) if is_operator(A) else A @ x) - problem.b
    gradient = A.rmatvec(fun) if is_operator(A) else fun @ A
    side = (x == ub).astype(int) - (x == lb)
    optimality = float(np.where(side == 0, np.abs(gradient), side * gradient).max(initial=0.0))
    status = 1 if result.success else 0 if result.status is Status.iteration_limit else -1
    # LSMR may have stopped inside the bounds merely because it stopped early.
    if result.success and inside and np.array_equal(side != 0, (unbounded[0] == lb) | (unbounded[0] == ub)):
        status, side = 3, np.zeros_like(side)
    return OptimizeResult(
        x=x,
        cost=0.5 * float(fun @ fun),
        fun=fun,
        optimality=optimality,
        active_mask=side,
        unbounded_sol=unbounded,
        nit=0 if status == 3 else result.iterations,
        status=status,
        message=_MESSAGES[status],
        success=status > 0,
    )

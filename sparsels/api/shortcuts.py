"""Build a problem and solve it in one call. Each shortcut takes the keywords of its problem and of `solve`."""

from collections.abc import Callable, Iterable
from typing import Any, TypedDict, Unpack

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from sparsels.api.solving import solve
from sparsels.errors import InvalidProblem
from sparsels.linalg.arrays import MatrixLike, is_operator
from sparsels.methods.options import Gradient, Ubi
from sparsels.problems import Inequalities, LeastSquares, QuadraticProgram
from sparsels.problems.alignment import Alignment
from sparsels.problems.validation import as_matrix, as_vector
from sparsels.result import Result, State


class SolveKeywords(TypedDict, total=False):
    method: str | Gradient | Ubi
    linear_solver: str
    tol: float
    x0: Any
    max_iter: int | None
    time_limit: float | None
    callback: Callable[[State], bool | None] | None
    progress: bool
    threads: int | None


class _EqualityKeywords(SolveKeywords, total=False):
    bounds: Any
    A_eq: MatrixLike | None
    b_eq: ArrayLike | None
    variable_names: Iterable[str] | None
    row_names: Iterable[str] | None


class _LimitKeywords(_EqualityKeywords, total=False):
    A_ub: MatrixLike | None
    b_ub: ArrayLike | None
    constraints: Any


class _LeastSquaresKeywords(_LimitKeywords, total=False):
    weights: ArrayLike | None
    damp: float


class _ProgramKeywords(_LimitKeywords, total=False):
    offset: float
    maximize: bool


def lsq(A: MatrixLike, b: ArrayLike, **keywords: Unpack[_LeastSquaresKeywords]) -> Result:
    """Solve ``LeastSquares(A, b, ...)``.

    Examples
    --------
    >>> lsq([[1, 0], [0, 1]], [2, 1], A_eq=[[1, 1]], b_eq=[1]).x.round(6) + 0.0
    array([1., 0.])
    """
    return _build_and_solve(LeastSquares, (A, b), dict(keywords))


def nnls(A: MatrixLike, b: ArrayLike, **keywords: Unpack[_LeastSquaresKeywords]) -> Result:
    """`lsq` with ``x >= 0``.

    Examples
    --------
    >>> nnls([[1, 0], [0, 1], [1, 1]], [2, -1, 1]).x.round(6)
    array([1.5, 0. ])
    """
    if "bounds" in keywords:
        raise InvalidProblem("nnls sets bounds=(0, None) itself; use lsq for other bounds")
    return _build_and_solve(LeastSquares, (A, b), {**keywords, "bounds": (0.0, None)})


def qp(H: MatrixLike | None, c: ArrayLike, **keywords: Unpack[_ProgramKeywords]) -> Result:
    """Solve ``QuadraticProgram(H, c, ...)``.

    Examples
    --------
    >>> qp([[2, 0], [0, 2]], [-4, 2], bounds=(0, 1)).x
    array([1., 0.])
    """
    return _build_and_solve(QuadraticProgram, (H, c), dict(keywords))


def lp(c: ArrayLike, **keywords: Unpack[_ProgramKeywords]) -> Result:
    """`qp` without H. Unlike in `scipy.optimize.linprog`, the variables are free by default.

    Examples
    --------
    >>> lp([1, 2], A_ub=[[1, 1]], b_ub=[3], bounds=(0, None), maximize=True).x.round(6)
    array([0., 3.])
    """
    return qp(None, c, **keywords)


def lsq_inequalities(A: MatrixLike, b: ArrayLike, **keywords: Unpack[_EqualityKeywords]) -> Result:
    """Solve ``Inequalities(A, b, ...)``.

    Examples
    --------
    >>> lsq_inequalities([[1], [-1]], [0, -2]).violations.round(6)
    array([1., 1.])
    """
    return _build_and_solve(Inequalities, (A, b), dict(keywords))


def ldp(G: MatrixLike, h: ArrayLike, **keywords: Unpack[_LimitKeywords]) -> Result:
    """Find the shortest x with ``G x >= h``; the objective is ``1/2 |x|^2``.

    The rows enter as ``-G x <= -h``, so their multipliers are `multipliers.ub`, and nonnegative. Further
    inequalities go in G or in `constraints`.

    Examples
    --------
    >>> ldp([[1, 1]], [2]).x.round(6)
    array([1., 1.])
    """
    if "A_ub" in keywords or "b_ub" in keywords:
        raise InvalidProblem("ldp makes A_ub and b_ub from G and h; add further rows to G, or pass constraints")
    order = Alignment()
    G = as_matrix("G", order.ordered("G", G), may_be_row=True)
    h = as_vector("h", order.ordered("h", h), G.shape[0], "one for each row of G")
    if is_operator(G):
        from scipy.sparse.linalg import aslinearoperator

        G = aslinearoperator(G)
    identity = sp.eye_array(G.shape[1], format="csr")
    rows = {"A_ub": order.labelled("G", -G), "b_ub": -h}
    return _build_and_solve(LeastSquares, (identity, np.zeros(G.shape[1])), {**keywords, **rows})


def _build_and_solve(kind: Callable[..., Any], data: tuple[Any, ...], keywords: dict[str, Any]) -> Result:
    for_solve = {name: keywords.pop(name) for name in keywords.keys() & SolveKeywords.__annotations__.keys()}
    return solve(kind(*data, **keywords), **for_solve)

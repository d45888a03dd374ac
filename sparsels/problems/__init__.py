"""The three kinds of problem: immutable, validated once, picklable."""

from collections.abc import Iterable
from typing import Any, NamedTuple, NoReturn, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from sparsels.errors import InvalidProblem
from sparsels.linalg.arrays import MatrixLike, Vector, read_only
from sparsels.problems.alignment import VARIABLES, Alignment
from sparsels.problems.containers import Names
from sparsels.problems.hessian import as_hessian
from sparsels.problems.limits import as_bounds, as_limits
from sparsels.problems.validation import as_matrix, as_names, as_number, as_vector, without_gaps

_LARGEST_DAMP = 1e150  # its square must be finite


class RowLimits(NamedTuple):
    """Two-sided rows, lb <= A x <= ub, with the attribute names of `scipy.optimize.LinearConstraint`."""

    A: MatrixLike
    lb: Vector
    ub: Vector


class _Problem:
    """Attributes carry the constructor's keywords, cleaned: `type(p)(**vars(p))` rebuilds a problem."""

    # The labels that the inputs came with are no keyword, so they stand outside `vars`.
    __slots__ = ("__dict__", "__weakref__", "_labels")

    _labels: dict[str, list[tuple[str, Any]]]
    bounds: tuple[Vector, Vector]
    A_eq: MatrixLike | None
    b_eq: Vector | None
    variable_names: tuple[str, ...] | None
    row_names: tuple[str, ...] | None

    @property
    def size(self) -> int:
        """The number of variables."""
        return self.bounds[0].size

    def __setattr__(self, name: str, value: Any) -> NoReturn:
        raise AttributeError(f"a problem is immutable; build a new {type(self).__name__} to change {name}")

    def __delattr__(self, name: str) -> NoReturn:
        self.__setattr__(name, None)

    def __getstate__(self) -> dict[str, Any]:
        known = getattr(self, "_labels", {}).items()
        labels = {key: [(source, tuple(map(str, some))) for source, some in axis] for key, axis in known}
        return {**vars(self), "_labels": labels} if labels else vars(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        object.__setattr__(self, "_labels", state.pop("_labels", {}))
        # Pickling forgets that arrays were read-only.
        self._store(**{key: read_only(v) if isinstance(v, np.ndarray) else v for key, v in state.items()})
        self._store(bounds=tuple(map(read_only, self.bounds)))

    def __repr__(self) -> str:
        shapes = (f"{key}: {v.shape[0]} x {v.shape[1]}" for key, v in vars(self).items() if _is_matrix(v))
        rows = sum(block.lb.size for block in vars(self).get("constraints", ()))
        parts = [f"{self.size} variables", *shapes, *([f"constraints: {rows} rows"] if rows else [])]
        return f"{type(self).__name__}({', '.join(parts)})"

    def _store(self, **attributes: Any) -> None:
        vars(self).update(attributes)

    def _alignment(self) -> Alignment:
        """For inputs that come later."""
        return Alignment(self._labels) if self._labels else _new_alignment(self.variable_names)

    def _store_names(self, order: Alignment, row_names: Iterable[str] | None, blocks: list[tuple[str, int]]) -> None:
        labels = order.known()
        object.__setattr__(self, "_labels", labels)
        if row_names is None and labels:
            row_names = order.row_names(blocks)
        self._store(
            variable_names=as_names("variable_names", order.labels(VARIABLES), self.size),
            row_names=as_names("row_names", row_names, sum(rows for _, rows in blocks)),
        )


class _ConstrainedProblem(_Problem):
    A_ub: MatrixLike | None
    b_ub: Vector | None
    constraints: tuple[RowLimits, ...]

    def _store_limits(
        self, order: Alignment, size: int, bounds: Any, A_ub: Any, b_ub: Any, A_eq: Any, b_eq: Any, constraints: Any
    ) -> list[tuple[str, int]]:
        """Validate and keep the limits; return the name and the number of rows of each block."""
        A_ub, b_ub = _as_rows(order, "A_ub", A_ub, "b_ub", b_ub, size, may_be_infinite=True)
        A_eq, b_eq = _as_rows(order, "A_eq", A_eq, "b_eq", b_eq, size)
        blocks = _as_constraints(order, constraints, size)
        bounds = as_bounds(bounds, size, order)
        self._store(bounds=bounds, A_ub=A_ub, b_ub=b_ub, A_eq=A_eq, b_eq=b_eq, constraints=blocks)
        sides = {"A_ub": b_ub, "A_eq": b_eq}
        sides |= {"constraints" + f"[{k}]" * (len(blocks) > 1): block.lb for k, block in enumerate(blocks)}
        return [(name, side.size) for name, side in sides.items() if side is not None]


class LeastSquares(_ConstrainedProblem):
    """Minimise ``1/2 sum w_i (Ax - b)_i^2 + 1/2 damp^2 |x|^2``.

    Parameters
    ----------
    A : sparse matrix, dense array or operator, shape (m, n)
        A clean float64 CSR or dense matrix of over a million entries is shared, not copied: leave it unchanged
        while the problem is in use.
    b : array, shape (m,)
    weights : array, shape (m,), optional
        Nonnegative; they multiply the squared residuals. A row of weight zero is left out, and may have gaps.
    damp : float
    bounds : (lb, ub) or scipy.optimize.Bounds, optional
        Scalars or arrays; None or an infinity for no bound. Or a (low, high) pair for each variable.
    A_ub, b_ub, A_eq, b_eq : optional
        Rows ``A_ub x <= b_ub`` and ``A_eq x = b_eq``.
    constraints : scipy.optimize.LinearConstraint or a list of them, optional
    variable_names, row_names : sequences of str, optional
        Labels for reports. Rows count through `A_ub`, `A_eq` and `constraints`, in that order. By default they are
        the labels of pandas or xarray inputs, which are matched with each other by name.

    Examples
    --------
    >>> LeastSquares([[1, 0], [0, 1], [1, 1]], [2, -1, 1], bounds=(0, None))
    LeastSquares(2 variables, A: 3 x 2)
    """

    A: MatrixLike
    b: Vector
    weights: Vector | None
    damp: float

    def __init__(
        self,
        A: MatrixLike,
        b: ArrayLike,
        *,
        weights: ArrayLike | None = None,
        damp: float = 0.0,
        bounds: Any = None,
        A_ub: MatrixLike | None = None,
        b_ub: ArrayLike | None = None,
        A_eq: MatrixLike | None = None,
        b_eq: ArrayLike | None = None,
        constraints: Any = None,
        variable_names: Iterable[str] | None = None,
        row_names: Iterable[str] | None = None,
    ) -> None:
        order = _new_alignment(variable_names)
        A, b, weights = order.ordered("A", A), order.ordered("b", b), order.ordered("weights", weights)
        if weights is not None:
            weights = _as_weights(weights)
            A, b = without_gaps("A", A, weights), without_gaps("b", b, weights)
        A = as_matrix("A", A)
        self._store(
            A=A,
            b=as_vector("b", b, A.shape[0], "one for each row of A"),
            weights=None if weights is None else as_vector("weights", weights, A.shape[0], "one for each row of A"),
            damp=as_number("damp", damp, least=0.0, most=_LARGEST_DAMP),
        )
        blocks = self._store_limits(order, A.shape[1], bounds, A_ub, b_ub, A_eq, b_eq, constraints)
        self._store_names(order, row_names, blocks)


class QuadraticProgram(_ConstrainedProblem):
    """Minimise, or maximise, ``1/2 x'Hx + c'x + offset``.

    Parameters
    ----------
    H : sparse matrix, dense array, operator or None, shape (n, n)
        The full symmetric matrix: positive semidefinite, or negative semidefinite to maximise. None makes an LP.
    c : array, shape (n,)
    offset : float
    maximize : bool
    bounds, A_ub, b_ub, A_eq, b_eq, constraints, variable_names, row_names
        As for `LeastSquares`. Variables are free by default, in an LP too.

    Examples
    --------
    >>> QuadraticProgram([[2, 1], [1, 2]], [-1, 0], A_eq=[[1, 1]], b_eq=[1])
    QuadraticProgram(2 variables, H: 2 x 2, A_eq: 1 x 2)
    """

    H: MatrixLike | None
    c: Vector
    offset: float
    maximize: bool

    def __init__(
        self,
        H: MatrixLike | None,
        c: ArrayLike,
        *,
        offset: float = 0.0,
        maximize: bool = False,
        bounds: Any = None,
        A_ub: MatrixLike | None = None,
        b_ub: ArrayLike | None = None,
        A_eq: MatrixLike | None = None,
        b_eq: ArrayLike | None = None,
        constraints: Any = None,
        variable_names: Iterable[str] | None = None,
        row_names: Iterable[str] | None = None,
    ) -> None:
        if not isinstance(maximize, bool | np.bool_):
            raise InvalidProblem(f"maximize is {maximize!r}; pass True or False")
        order = _new_alignment(variable_names)
        H = None if H is None else as_hessian(order.ordered("H", H), bool(maximize))
        c = as_vector("c", order.ordered("c", c), None if H is None else H.shape[0], "one for each row of H")
        self._store(H=H, c=c, offset=as_number("offset", offset), maximize=bool(maximize))
        blocks = self._store_limits(order, c.size, bounds, A_ub, b_ub, A_eq, b_eq, constraints)
        self._store_names(order, row_names, blocks)


class Inequalities(_Problem):
    """Come closest to ``Ax <= b`` and ``A_eq x = b_eq``: minimise ``1/2 |(Ax - b)+|^2 + 1/2 |A_eq x - b_eq|^2``.

    Only `bounds` must hold. `Result.violations` shows by how much each row is missed; it and `row_names` count
    through `A`, then `A_eq`.

    Examples
    --------
    >>> Inequalities([[1], [-1]], [0, -2])
    Inequalities(1 variables, A: 2 x 1)
    """

    A: MatrixLike
    b: Vector

    def __init__(
        self,
        A: MatrixLike,
        b: ArrayLike,
        *,
        A_eq: MatrixLike | None = None,
        b_eq: ArrayLike | None = None,
        bounds: Any = None,
        variable_names: Iterable[str] | None = None,
        row_names: Iterable[str] | None = None,
    ) -> None:
        order = _new_alignment(variable_names)
        A = as_matrix("A", order.ordered("A", A))
        rows, size = A.shape
        b = as_vector("b", order.ordered("b", b), rows, "one for each row of A")
        A_eq, b_eq = _as_rows(order, "A_eq", A_eq, "b_eq", b_eq, size)
        self._store(A=A, b=b, A_eq=A_eq, b_eq=b_eq, bounds=as_bounds(bounds, size, order))
        self._store_names(order, row_names, [("A", rows), ("A_eq", 0 if b_eq is None else b_eq.size)])


Problem: TypeAlias = LeastSquares | QuadraticProgram | Inequalities


def _is_matrix(value: Any) -> bool:
    return len(getattr(value, "shape", ())) == 2


def _new_alignment(variable_names: Iterable[str] | None) -> Alignment:
    return Alignment(None if variable_names is None else {VARIABLES: [("variable_names", Names.of(variable_names))]})


def _as_weights(value: ArrayLike) -> Vector:
    weights = as_vector("weights", value, None)
    if (weights < 0).any():
        index = int(np.argmax(weights < 0))
        raise InvalidProblem(f"weights[{index}] is {weights[index]:g}; weights must be nonnegative")
    return weights


def _as_rows(
    order: Alignment,
    matrix_name: str,
    matrix: Any,
    side_name: str,
    side: Any,
    size: int,
    *,
    may_be_infinite: bool = False,
) -> tuple[MatrixLike | None, Vector | None]:
    if matrix is None and side is None:
        return None, None
    if matrix is None or side is None:
        given, missing = (side_name, matrix_name) if matrix is None else (matrix_name, side_name)
        raise InvalidProblem(f"{given} was given without {missing}; pass both")
    matrix = as_matrix(matrix_name, order.ordered(matrix_name, matrix), size, may_be_row=True)
    reason = f"one for each row of {matrix_name}"
    side = as_vector(side_name, order.ordered(side_name, side), matrix.shape[0], reason, finite=not may_be_infinite)
    if may_be_infinite and np.count_nonzero(side > -np.inf) < side.size:
        as_vector(side_name, np.where(side == np.inf, 0.0, side), None)
    return matrix, side


def _as_constraints(order: Alignment, constraints: Any, size: int) -> tuple[RowLimits, ...]:
    if constraints is None:
        return ()
    listed = constraints if isinstance(constraints, list | tuple) and not hasattr(constraints, "A") else [constraints]
    blocks = []
    for index, block in enumerate(listed):
        name = f"constraints[{index}]"
        if not all(hasattr(block, field) for field in RowLimits._fields):
            raise InvalidProblem(f"{name} is a {type(block).__name__}; pass a scipy.optimize.LinearConstraint")
        A, lb, ub = (
            order.ordered(role, getattr(block, field), f"{name}.{field}", block=f"[{index}]" * (len(listed) > 1))
            for role, field in zip(("constraints", "row_lower", "row_upper"), RowLimits._fields, strict=True)
        )
        matrix = as_matrix(f"{name}.A", A, size, may_be_row=True)
        blocks.append(RowLimits(matrix, *as_limits(name, lb, ub, matrix.shape[0], "row")))
    return tuple(blocks)

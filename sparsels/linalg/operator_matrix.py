"""A caller's operator as a `Matrix`: its products are checked, and what it does not tell is estimated."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsels.errors import InvalidProblem
from sparsels.linalg.arrays import MatrixLike, Sparse, Vector, is_operator
from sparsels.linalg.fused import dot, norm
from sparsels.linalg.lazy import cached_property
from sparsels.linalg.matrix import Counter, DenseMatrix, Matrix, SparseMatrix, SymmetricMatrix
from sparsels.linalg.structured import RemoteRows, Structured

_ADJOINT_TOLERANCE = 1e-6  # relative; it lets an operator in single precision pass


def as_linear_map(
    name: str, data: MatrixLike, counter: Counter, row_scale: Vector | None = None, *, symmetric: bool = False
) -> Matrix:
    """Wrap a validated matrix or operator, with its rows multiplied by `row_scale`."""
    if is_operator(data):
        return OperatorMatrix(name, data, counter, row_scale, symmetric)
    if sp.issparse(data):
        return SparseMatrix(_scaled_rows(data, row_scale), counter)
    return (SymmetricMatrix if symmetric else DenseMatrix)(
        data if row_scale is None else row_scale[:, None] * data, counter
    )


class OperatorMatrix(Matrix):
    """An object with `matvec` and `rmatvec`; a symmetric one needs `matvec` alone."""

    def __init__(self, name: str, operator: Any, counter: Counter, row_scale: Vector | None, symmetric: bool) -> None:
        super().__init__((int(operator.shape[0]), int(operator.shape[1])), counter)
        self.name = name
        self.operator = operator
        self._row_scale = row_scale
        self._symmetric = symmetric
        self._known = operator if isinstance(operator, Structured) else None
        self.structure = self._known if row_scale is None else None
        if symmetric or self._known is None:
            self._require_adjoint()

    def _dot(self, x: Vector) -> Vector:
        product = self._apply("matvec", x, self.shape[0])
        return product if self._row_scale is None else product * self._row_scale

    def _tdot(self, y: Vector) -> Vector:
        scaled = y if self._row_scale is None else y * self._row_scale
        return self._apply("matvec" if self._symmetric else "rmatvec", scaled, self.shape[1])

    @cached_property
    def remote_rows(self) -> RemoteRows | None:
        """Set for a matrix on a cluster. Its products are not counted."""
        return self._known._remote_rows(self._row_scale) if self._known else None

    def as_sparse(self) -> SparseMatrix:
        """The same map by its entries, for an operator with `tocsr`."""
        return SparseMatrix(_scaled_rows(self.operator.tocsr(), self._row_scale), self.counter)

    def normal_block_product(self, X: Vector) -> Vector:
        """``A'A X``, unchecked and uncounted, for an operator with `matmat` and `rmatmat`."""
        Y = np.array(self.operator.matmat(X.copy()), dtype=np.float64)
        return np.asarray(self.operator.rmatmat(Y if self._row_scale is None else Y * self._row_scale[:, None] ** 2))

    @cached_property
    def sparse(self) -> Sparse | None:
        entries = self._known._entries() if self._known else None
        return None if entries is None else _scaled_rows(entries, self._row_scale)

    @cached_property
    def column_norms(self) -> Vector:
        if self.remote_rows:
            return np.sqrt(self.remote_rows.column_squares())
        if self.structure:
            return np.sqrt(self.structure._column_squares())
        return np.sqrt(self._probed_squares(1.0))

    @cached_property
    def longest_line(self) -> tuple[int, int]:
        return self._known._longest_line() if self._known else (min(self.shape[1], 1000), min(self.shape[0], 1000))

    def _apply(self, product: str, vector: Vector, size: int) -> Vector:
        if self._known:
            return np.asarray(getattr(self.operator, product)(vector))
        try:
            # Copies both ways: an operator may overwrite its argument, or return a buffer that it reuses.
            result = np.array(getattr(self.operator, product)(vector.copy())).ravel()
        except (NotImplementedError, AttributeError) as error:
            if hasattr(self.operator, product) and isinstance(error, AttributeError):
                raise
            raise InvalidProblem(f"the operator {self.name} has no {product}; define it") from error
        if result.dtype.kind == "c":
            raise InvalidProblem(f"{self.name}.{product} returned complex values; the operator must be real")
        if result.size != size:
            raise InvalidProblem(f"{self.name}.{product} returned {result.size} values, but its shape implies {size}")
        if not np.isfinite(result).all() and np.abs(vector).max(initial=0.0) < 1e150:
            index = int(np.argmin(np.isfinite(result)))
            raise InvalidProblem(f"{self.name}.{product} returned NaN or infinity at index {index}; mend the operator")
        if result.dtype == np.float32:  # the adjoint check comes first, so this is known from the start
            self.precision = float(np.finfo(np.float32).eps)
        return result.astype(np.float64, copy=False)

    def _require_adjoint(self) -> None:
        rng = np.random.default_rng(1)
        x = rng.standard_normal(self.shape[1])
        Ax = self.dot(x)
        # A part of y along Ax keeps both sides large, so that a wrong scale shows at any size.
        y = rng.standard_normal(self.shape[0]) + Ax * (np.sqrt(Ax.size) / (norm(Ax) or 1.0))
        Aty = self.tdot(y)
        forward, backward = dot(Ax, y), dot(x, Aty)
        if abs(forward - backward) > _ADJOINT_TOLERANCE * (norm(Ax) * norm(y) + norm(x) * norm(Aty)):
            fault = "is not symmetric" if self._symmetric else "has a wrong adjoint"
            cure = "pass the full symmetric matrix" if self._symmetric else "rmatvec must be the transpose of matvec"
            raise InvalidProblem(
                f"the operator {self.name} {fault}: y'(Ax) is {forward:.9g} but x'(A'y) is {backward:.9g}; {cure}"
            )


def _scaled_rows(entries: Sparse, row_scale: Vector | None) -> Sparse:
    if row_scale is None:
        return entries
    data = entries.data * np.repeat(row_scale, np.diff(entries.indptr))
    return sp.csr_array((data, entries.indices, entries.indptr), shape=entries.shape)

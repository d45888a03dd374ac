"""The standard form that every method solves and the judge reads."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from sparsels.form.row_scales import RowScales
from sparsels.linalg import structure
from sparsels.linalg.arrays import EPS, Indices, Vector
from sparsels.linalg.fused import Value, fused, norm
from sparsels.linalg.jit import worth_fusing
from sparsels.linalg.lazy import cached_property
from sparsels.linalg.matrix import Counter, DenseMatrix, Matrix, SparseMatrix, stack
from sparsels.linalg.systems.base import System

_COLUMNS_AT_ONCE = 256  # few rows are still all zero after so many


def _nothing() -> Vector:
    return np.zeros(0)


class Weighting(NamedTuple):
    """The caller's A and b, and the roots of the weights that turn them into `folded`."""

    A: Matrix
    b: Vector
    roots: Vector
    folded: Matrix


@dataclass(frozen=True, eq=False, kw_only=True)
class Form:
    """Minimise ``1/2 |r|^2 + 1/2 x'Hx + 1/2 ridge |x|^2 + c'x + offset``
    subject to ``lb <= x <= ub`` and ``row_lb <= Cx <= row_ub``.

    r is ``Ax - b`` with its first `hinged` entries cut off below at zero. The data are the caller's, in the caller's
    units, with weights folded into A and b. Vectors are read-only, and a constant one may be a broadcast view.
    """

    lb: Vector
    ub: Vector
    counter: Counter
    A: Matrix | None = None
    b: Vector = field(default_factory=_nothing)
    hinged: int = 0
    H: Matrix | None = None
    c: Vector | None = None
    ridge: float = 0.0
    offset: float = 0.0
    C: Matrix | None = None
    row_lb: Vector = field(default_factory=_nothing)
    row_ub: Vector = field(default_factory=_nothing)
    weighting: Weighting | None = None
    shift: Vector | None = None  # that was added to the diagonal of the caller's H, to make it convex
    zeroed_rows: Indices | None = None  # whose limits were taken for zero
    constants: tuple[Indices, Vector] | None = None  # empty rows of A whose squares are the offset, and their residuals
    systems: dict[Hashable, System] = field(default_factory=dict)  # analyses, shared by `dataclasses.replace`

    @cached_property
    def size(self) -> int:
        """The number of variables."""
        return self.lb.size

    @property
    def is_sum_of_squares(self) -> bool:
        """Whether the objective is `offset` plus squares, and so cannot fall below `offset`."""
        return self.H is None and self.c is None

    @cached_property
    def B(self) -> Matrix | None:
        """The rows of the Newton systems: A above C, or C alone if A `is_separable`."""
        blocks = [matrix for matrix in (None if self.is_separable else self.A, self.C) if matrix is not None]
        return stack(blocks) if blocks else None

    @property
    def fit_rows(self) -> int:
        """How many rows of `B` are those of A."""
        return 0 if self.is_separable else self.b.size

    @cached_property
    def is_separable(self) -> bool:
        """Whether there are constraint rows and each row of A has one entry at most, so that A'A is a mere diagonal."""
        return self.C is not None and isinstance(self.A, SparseMatrix) and self.A.longest_line[0] <= 1

    @cached_property
    def b_norm(self) -> float:
        return norm(self.b)

    @cached_property
    def precision(self) -> float:
        """The relative rounding of one operation: that of float64, unless an operator computes in float32."""
        return max((matrix.precision for matrix in (self.A, self.H, self.C) if matrix is not None), default=EPS)

    @cached_property
    def has_entries(self) -> bool:
        """Whether no matrix is known by its products alone."""
        return structure.has_entries(self.A, self.H, self.C)

    @cached_property
    def needs_compiler(self) -> bool:
        """Whether the products of a matrix run compiled."""
        return structure.needs_compiler(self.A, self.H, self.C)

    @cached_property
    def longest_column(self) -> int:
        """The most terms in an entry of the Lagrangian's gradient."""
        return sum(matrix.longest_line[1] for matrix in (self.A, self.H, self.C) if matrix is not None)

    @cached_property
    def hessian_roots(self) -> Vector:
        assert self.H is not None
        return np.sqrt(np.abs(self.H.diagonal))

    @cached_property
    def singleton_curvature(self) -> Vector | None:
        """The curvature that plain rows of A with one entry give each variable; None if there is none."""
        A = self.A
        if not isinstance(A, SparseMatrix) or self.hinged == A.shape[0]:
            return None
        pointers = A.entries.indptr[self.hinged :]
        entries = pointers[:-1][np.diff(pointers) == 1]
        if 2 * entries.size < self.size:  # a few are not worth the bound's best multiple, which they rule out
            return None
        squares = np.bincount(A.entries.indices[entries], A.entries.data[entries] ** 2, self.size)
        return np.asarray(squares * (1.0 - 4.0 * EPS), np.float64)

    @cached_property
    def unweighted(self) -> tuple[Matrix, Vector, Vector | float]:
        """(A, b, factors) such that the misfit is ``factors * (Ax - b)``, without the rounding of folding them in."""
        assert self.A is not None
        weighting = self.weighting
        if weighting is None or weighting.folded is not self.A:
            return self.A, self.b, 1.0
        roots = weighting.roots
        is_same = roots * weighting.b == self.b
        return weighting.A, np.where(is_same, weighting.b, self.b / np.where(roots > 0, roots, 1.0)), roots

    @property
    def offset_error(self) -> float:
        """The rounding of an offset that was summed from empty rows."""
        return 0.0 if self.constants is None else 4.0 * EPS * self.offset

    def shift_cost(self, x: Vector) -> float:
        """What `shift` adds to the objective at x."""
        return 0.0 if self.shift is None else 0.5 * float(self.shift @ (x * x))

    @cached_property
    def empty_rows(self) -> Indices:
        """The rows of A without entries, where its entries are known."""
        if isinstance(self.A, SparseMatrix):
            return np.flatnonzero(self.A.entries.indptr[1:] == self.A.entries.indptr[:-1])
        if not isinstance(self.A, DenseMatrix) or not self.size:
            return np.zeros(0, int)
        candidates = np.flatnonzero(self.A.entries[:, 0] == 0)
        for start in range(1, self.size, _COLUMNS_AT_ONCE):
            if candidates.size:
                candidates = candidates[~self.A.entries[candidates, start : start + _COLUMNS_AT_ONCE].any(axis=1)]
        return candidates

    def _without_constants(self) -> dict[str, Any]:
        """The squares of empty rows go to the offset, where however large they drown nothing in rounding."""
        b, rows = self.b.copy(), self.empty_rows
        constants = np.where(rows < self.hinged, np.maximum(-b[rows], 0.0), -b[rows])
        b[rows] = 0.0
        return {"b": b, "constants": (rows, constants), "offset": 0.5 * math.fsum(constants**2)}

    def with_target(self, b: Vector) -> "Form":
        """The form for another b, sharing all that does not depend on it."""
        return self.with_vectors(b=b)

    def with_vectors(self, **vectors: Vector | None) -> "Form":
        """The form for another b, c, bounds or rows' limits, sharing all that the matrices alone decide."""
        other = object.__new__(Form)
        vars(other).update(vars(self), **vectors)
        stale = ["b_norm", "unweighted"]
        if vectors.keys() != {"b"}:
            stale += (
                ["units", "is_boxed_in", "is_free", "bound_sizes"] if "lb" in vectors or "ub" in vectors else ["units"]
            )
            if "row_scales" in vars(self):
                limits = (other.lb, other.ub), (other.row_lb, other.row_ub)
                vars(other)["row_scales"] = self.row_scales.for_vectors(other.c, *limits)
        for name in stale:
            vars(other).pop(name, None)
        if "b" in vectors and other.b.ndim == 1 and self.empty_rows.size:
            vars(other).update(other._without_constants())
        return other

    @cached_property
    def row_scales(self) -> RowScales:
        assert self.C is not None
        return RowScales(self.C, self.curvature, self.c, (self.lb, self.ub), (self.row_lb, self.row_ub))

    @cached_property
    def curvature(self) -> Vector:
        """The Hessian's diagonal with every row counted: the natural scale of each variable. It may hold zeros."""
        total = np.zeros(self.size) + self.ridge
        if self.A is not None:
            total += self.A.column_norms**2
        if self.H is not None:
            total += self.H.diagonal
        return total

    @cached_property
    def units(self) -> Vector:
        """A size for each variable, up to a common factor, that follows the caller's units."""
        if self.C is not None:
            return self.row_scales.variables
        curved = self.curvature > 0
        lengths = np.sqrt(self.curvature)
        if self.c is not None and not curved.all():
            slope = np.abs(self.c[curved] / lengths[curved]).max(initial=0.0) or 1.0
            lengths = np.where(curved, lengths, np.abs(self.c) / slope)
        return 1.0 / np.where(lengths > 0, lengths, lengths.max(initial=0.0) or 1.0)

    @cached_property
    def is_boxed_in(self) -> bool:
        """Whether every variable has two finite bounds."""
        return bool(np.isfinite(self.ub - self.lb).all())

    @cached_property
    def is_free(self) -> bool:
        """Whether no variable has a bound."""
        return not (np.count_nonzero(self.lb > -np.inf) or np.count_nonzero(self.ub < np.inf))

    @cached_property
    def bound_sizes(self) -> Vector:
        """The size of each variable's larger finite bound; infinite where only a zero bounds one side."""
        sizes = np.abs([self.lb, self.ub])
        larger = sizes.max(axis=0, where=sizes < np.inf, initial=0.0)
        return np.where((larger > 0) | (self.lb == self.ub), larger, np.inf)

    def clip(self, x: Vector) -> Vector:
        """The nearest point inside the bounds, as a new array."""
        return np.asarray((_clipped if worth_fusing(x.size) else _clipped.formula)(x, self.lb, self.ub))

    def hinge(self, misfit: Vector) -> Vector:
        """r for ``misfit = Ax - b``; `misfit` itself if no row is hinged."""
        if not self.hinged:
            return misfit
        residual = misfit.copy()
        np.maximum(residual[: self.hinged], 0.0, out=residual[: self.hinged])
        return residual


@fused("vector")
def _clipped(x: Value, lb: Value, ub: Value) -> Value:
    return np.minimum(np.maximum(x, lb), ub)

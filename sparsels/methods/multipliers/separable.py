"""A form whose objective is a sum of one quadratic for each variable."""

import threading
from dataclasses import dataclass
from functools import partial
from typing import Any, cast

import numpy as np

from sparsels.form.form import Form
from sparsels.form.point import Point
from sparsels.linalg.arrays import Sparse, Vector
from sparsels.linalg.lazy import cached_property
from sparsels.linalg.matrix import DenseMatrix, Matrix
from sparsels.linalg.structure import has_entries
from sparsels.linalg.systems.schur import SchurSystem
from sparsels.methods.run import Run, check_deadline

_PROXIMAL = 1e-6  # of its neighbours' curvature, lent to a variable with none: it costs the factor six digits


@dataclass(frozen=True, eq=False)
class Separable:
    """Minimise ``sum(h x^2 / 2 + g x) + constant`` within the bounds and the rows of `form`."""

    form: Form
    C: Matrix
    h: Vector
    g: Vector
    constant: float
    compliance: Vector  # 1 / h, with a proximal term where h is zero, and zero for a fixed variable
    row_compliance: Vector  # the diagonal of C diag(compliance) C'; zero for a row that nothing can move
    has_linear_variables: bool
    system: SchurSystem

    @cached_property
    def has_bounds(self) -> bool:
        """Whether any variable has a finite bound."""
        return bool(np.isfinite(self.form.lb).any() or np.isfinite(self.form.ub).any())


def is_diagonal(form: Form) -> bool:
    """Whether the objective couples no two variables."""
    if form.hinged or not has_entries(form.H, form.A):
        return False
    if form.A is not None and _longest_row(form.A) > 1:
        return False
    return form.H is None or (_longest_row(form.H) <= 1 and _count(form.H) == np.count_nonzero(form.H.diagonal))


def schur_system(run: Run) -> SchurSystem:
    """The system of the form's rows. Like `Run.system`, it is kept with the form, one for each thread."""
    assert run.form.C is not None
    kept, key = cast(dict[Any, SchurSystem], run.form.systems), (SchurSystem, run.form.C, threading.get_ident())
    if key not in kept:
        kept[key] = SchurSystem(run.form.C)
    kept[key].check_time = partial(check_deadline, run.deadline)
    return kept[key]


def separate(run: Run) -> Separable:
    """For a form that `is_diagonal`, and whose rows have entries."""
    form, C, h = run.form, run.form.C, run.form.curvature
    assert C is not None
    system = schur_system(run)
    movable = form.lb < form.ub
    compliance, linear = np.where(movable & (h > 0), 1.0 / h, 0.0), movable & ~(h > 0)
    row_compliance = system.diagonal(compliance)
    if linear.any():
        typical = np.median(row_compliance[row_compliance > 0]) if row_compliance.any() else 1.0
        borrowed = C.column_squares(1.0 / np.where(row_compliance > 0, row_compliance, typical))
        compliance[linear] = 1.0 / (_PROXIMAL * np.where(borrowed > 0, borrowed, h.max() or 1.0)[linear])
        row_compliance = system.diagonal(np.where(linear, _PROXIMAL * compliance, compliance))
    origin = Point(form, np.zeros(form.size))
    return Separable(
        form, C, h, origin.gradient, origin.objective, compliance, row_compliance, bool(linear.any()), system
    )


def _longest_row(matrix: Matrix) -> int:
    if isinstance(matrix, DenseMatrix):
        first = np.count_nonzero(matrix.entries[:1])  # it rules out most matrices without a pass over them
        return int(first if first > 1 else np.count_nonzero(matrix.entries, axis=1).max(initial=0))
    entries: Sparse = matrix.sparse
    return int(np.diff(entries.indptr).max(initial=0))


def _count(matrix: Matrix) -> int:
    return int(
        np.count_nonzero(matrix.entries if isinstance(matrix, DenseMatrix) else cast(Sparse, matrix.sparse).data)
    )

"""Mend a dual whose w leans toward an infinite bound, where it would prove nothing."""

import math
from typing import NamedTuple

import numpy as np

from sparsels.form.form import Form
from sparsels.judge.dual_bound import Dual
from sparsels.linalg.arrays import Indices, Vector
from sparsels.linalg.fused import Value, fused, pick
from sparsels.linalg.krylov import along
from sparsels.linalg.matrix import DenseMatrix


class Direction(NamedTuple):
    """A change of y that tilts w away from every infinite bound."""

    step: Vector
    tilt: Vector  # A' step


class Anchors(NamedTuple):
    """Least-squares rows with one entry, as in a fit to data or a stacked damping. Each steers one entry of w."""

    rows: Indices
    columns: Indices
    values: Vector


def shifted(dual: Dual, direction: Direction) -> Dual | None:
    """`dual` moved along `direction` just far enough that w points away from every infinite bound."""
    form = dual.anchor.form
    length = _shift_needed(dual.w, direction.tilt, form.lb, form.ub)
    if not 0 < length < math.inf:
        return None
    moved = Dual(dual.anchor, along(dual.y, length, direction.step), dual.rows)
    # Updating w saves a product, and is as accurate unless the shift cancels most of y.
    if moved.y_norm > 0.5 * dual.y_norm:
        moved.w = along(dual.w, length, direction.tilt)
    return moved


def inward_direction(form: Form, step: Vector | None = None) -> Direction | None:
    """`step` as a `Direction` if it is one. The default serves whenever the columns of A make acute angles."""
    A = form.A
    outward = np.isinf(form.ub).astype(np.float64) - np.isinf(form.lb)
    if A is None or not outward.any() or (np.isinf(form.lb) & np.isinf(form.ub) & (A.column_norms > 0)).any():
        return None
    if step is None:
        step = A.dot(outward / np.where(A.column_norms > 0, A.column_norms, 1.0))
    step = form.hinge(step)
    tilt = A.tdot(step)
    useless = (outward != 0) & (A.column_norms > 0) & (outward * tilt <= 0)
    return None if useless.any() else Direction(step, tilt)


def find_anchors(form: Form) -> Anchors | None:
    """An anchor for each variable that has an infinite bound, if there are that many."""
    A = form.A
    if A is None or form.is_boxed_in or (isinstance(A, DenseMatrix) and form.C is None) or A.sparse is None:
        return None
    pointers = A.sparse.indptr
    rows = form.hinged + np.flatnonzero(np.diff(pointers[form.hinged :]) == 1)
    if not rows.size:
        return None
    rows = rows[np.argsort(np.abs(A.sparse.data[pointers[rows]]), kind="stable")]
    anchor = np.full(form.size, -1)
    anchor[A.sparse.indices[pointers[rows]]] = rows  # of several, the largest is written last
    columns = np.flatnonzero(np.isinf(form.ub - form.lb))
    values = A.sparse.data[pointers[anchor[columns]].clip(max=A.sparse.nnz - 1)]
    return Anchors(anchor[columns], columns, values) if (anchor[columns] >= 0).all() and values.all() else None


def anchored(dual: Dual, anchors: Anchors) -> Dual:
    """`dual` with y changed in the anchor rows, so that w vanishes where it leant toward an infinite bound."""
    form, w = dual.anchor.form, dual.w[anchors.columns]
    leaning = np.isinf(np.where(w > 0, form.lb[anchors.columns], form.ub[anchors.columns]))
    y = dual.y.copy()
    y[anchors.rows] -= leaning * w / anchors.values
    return Dual(dual.anchor, y, dual.rows)


@fused("max")
def _shift_needed(w: Value, tilt: Value, lb: Value, ub: Value) -> Value:
    wrong = ((w < 0) & (ub == np.inf)) | ((w > 0) & (lb == -np.inf))
    return pick(wrong, np.abs(w / tilt) * (1.0 + 1e-9), 0.0)

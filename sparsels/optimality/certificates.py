"""Check proofs that a problem is infeasible or unbounded."""

import math

import numpy as np

from sparsels.arrays import Vector
from sparsels.linalg.fused import dot, norm
from sparsels.optimality.dual_bound import admissible_rows, pressed_limits, rounding_level
from sparsels.optimality.form import Form

_BYSTANDER = 1e-9
_SLACK = 100.0  # what should vanish may be this many times its rounding level
_CLEAR_MARGIN = 1e-11  # what must not vanish is at least this share of its terms
_CLEARED_REGION = 1e6  # even read strictly, a Farkas vector rules out points up to this multiple of the data's size


def checked_farkas(form: Form, candidate: Vector, data_size: float) -> Vector | None:
    """Multipliers m, normalised, if ``m'(Cx - limits)`` is positive all over the box: then no x meets the rows."""
    if form.C is None:
        return None
    rows = admissible_rows(form, candidate)
    sizes = np.abs(rows * form.row_scales.rows)
    if not 0 < sizes.max() < math.inf:
        return None
    rows = rows / np.abs(rows).max()
    # Leaving out the rows that barely take part makes the plainer proof, if it still is one.
    plain = np.where(sizes > _BYSTANDER * sizes.max(), rows, 0.0)
    if _proves_infeasible(form, plain, data_size):
        return plain
    return rows if (plain != rows).any() and _proves_infeasible(form, rows, data_size) else None


def _proves_infeasible(form: Form, rows: Vector, data_size: float) -> bool:
    assert form.C is not None
    scales = form.row_scales
    w = form.C.tdot(rows)
    sizes = scales.transposed_terms(np.abs(rows) + 1e-2 * scales.typical_multipliers(rows))
    corner = np.where(w > 0, form.lb, form.ub)
    unbounded = np.isinf(corner)
    if (np.abs(w[unbounded]) > _SLACK * rounding_level(form) * sizes[unbounded]).any():
        return False
    corner = np.where(unbounded | (w == 0), 0.0, corner)
    limits = pressed_limits(form, rows)
    margin = dot(w, corner) - dot(rows, limits)
    terms = dot(scales.transposed_terms(rows), np.abs(corner)) + dot(np.abs(rows), np.abs(limits))
    leak = float(np.abs(w * scales.variables)[unbounded].max(initial=0.0)) * data_size
    return margin > _CLEAR_MARGIN * terms + _CLEARED_REGION * leak


def farkas_bounds(form: Form, rows: Vector) -> Vector:
    """The bounds' part of a Farkas vector, which cancels C' rows."""
    assert form.C is not None
    w = form.C.tdot(rows)
    return np.where(np.isfinite(np.where(w > 0, form.lb, form.ub)), -w, 0.0)


def checked_ray(form: Form, candidate: Vector) -> Vector | None:
    """The direction, normalised, if it stays feasible for ever and the objective falls along it in a straight line."""
    ray = np.where(np.isinf(np.where(candidate > 0, form.ub, form.lb)), candidate, 0.0)
    length = np.abs(ray).max(initial=0.0)
    if form.c is None or form.ridge or not 0 < length < math.inf:
        return None
    ray = ray / length
    level = _SLACK * rounding_level(form)
    sizes = np.abs(ray) + 1e-2 * form.units * np.abs(ray / form.units).mean()  # entries near zero are noise too
    falls = dot(form.c, ray) < -1e2 * _CLEAR_MARGIN * dot(np.abs(form.c), sizes)
    return ray if falls and _is_flat(form, ray, sizes, level) and _stays_within_rows(form, ray, sizes, level) else None


def _is_flat(form: Form, ray: Vector, sizes: Vector, level: float) -> bool:
    if form.A is not None and norm(form.hinge(form.A.dot(ray))) > level * norm(form.A.column_norms * sizes):
        return False
    if form.H is None:
        return True
    roots = np.sqrt(np.abs(form.H.diagonal))
    return bool((np.abs(form.H.dot(ray)) <= 0.1 * level * roots * (roots * sizes).max()).all())


def _stays_within_rows(form: Form, ray: Vector, sizes: Vector, level: float) -> bool:
    if form.C is None:
        return True
    change = form.C.dot(ray)
    limited = np.isfinite(np.where(change > 0, form.row_ub, form.row_lb))
    return bool((np.abs(change) <= level * form.row_scales.terms(sizes))[limited].all())

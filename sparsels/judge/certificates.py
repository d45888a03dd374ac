"""Check proofs that a problem is infeasible or unbounded."""

import math
from collections.abc import Iterator

import numpy as np

from sparsels.form.form import Form
from sparsels.judge.dual_bound import admissible_rows, pressed_limits, rounding_level
from sparsels.linalg.arrays import Vector
from sparsels.linalg.fused import dot, norm

_BYSTANDERS = (1e-6, 1e-9, 1e-12, 1e-14)
_UNCANCELLED = 1e-2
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
    return next((plain for plain in _without_noise(rows, sizes) if _proves_infeasible(form, plain, data_size)), None)


def _without_noise(vector: Vector, sizes: Vector) -> Iterator[Vector]:
    """`vector` without the entries that barely take part, for ever more lenient readings of "barely"."""
    count = 0
    for share in _BYSTANDERS:
        kept = sizes > share * sizes.max()
        if np.count_nonzero(kept) > count:
            count = int(np.count_nonzero(kept))
            yield np.where(kept, vector, 0.0)


def _vanishes(values: Vector, own_terms: Vector, typical_terms: Vector, form: Form) -> bool:
    """Rounding comes from all the entries, but what cancels nothing, as at the end of a chain, is not rounding."""
    allowed = np.minimum(_SLACK * rounding_level(form) * (own_terms + 1e-2 * typical_terms), _UNCANCELLED * own_terms)
    return bool((np.abs(values) <= allowed).all())


def _proves_infeasible(form: Form, rows: Vector, data_size: float) -> bool:
    assert form.C is not None
    scales = form.row_scales
    w = form.C.tdot(rows)
    own, typical = scales.transposed_terms(rows), scales.transposed_terms(scales.typical_multipliers(rows))
    corner = np.where(w > 0, form.lb, form.ub)
    unbounded = np.isinf(corner)
    if not _vanishes(w[unbounded], own[unbounded], typical[unbounded], form):
        return False
    corner = np.where(unbounded | (w == 0), 0.0, corner)
    limits = pressed_limits(form, rows)
    margin = dot(w, corner) - dot(rows, limits)
    terms = dot(own, np.abs(corner)) + dot(np.abs(rows), np.abs(limits))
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
    readings = _without_noise(ray / length, np.abs(ray / form.units))
    return next((plain for plain in readings if _proves_unbounded(form, plain)), None)


def _proves_unbounded(form: Form, ray: Vector) -> bool:
    assert form.c is not None
    typical = form.units * np.abs(ray / form.units).mean()
    sizes = np.abs(ray) + 1e-2 * typical  # entries near zero are noise too
    falls = dot(form.c, ray) < -1e2 * _CLEAR_MARGIN * dot(np.abs(form.c), sizes)
    return falls and _is_flat(form, ray, sizes) and _stays_within_rows(form, ray, typical)


def _is_flat(form: Form, ray: Vector, sizes: Vector) -> bool:
    level = _SLACK * rounding_level(form)
    if form.A is not None and norm(form.hinge(form.A.dot(ray))) > level * norm(form.A.column_norms * sizes):
        return False
    if form.H is None:
        return True
    roots = np.sqrt(np.abs(form.H.diagonal))
    return bool((np.abs(form.H.dot(ray)) <= 0.1 * level * roots * (roots * sizes).max()).all())


def _stays_within_rows(form: Form, ray: Vector, typical: Vector) -> bool:
    if form.C is None:
        return True
    change = form.C.dot(ray)
    limited = np.isfinite(np.where(change > 0, form.row_ub, form.row_lb))
    own, typical = form.row_scales.terms(ray), form.row_scales.terms(typical)
    return _vanishes(change[limited], own[limited], typical[limited], form)

"""Check proofs that a problem is infeasible or unbounded.

In each, something must vanish and something must not. The first may keep the rounding of its terms; the second must
exceed the rounding of its own.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sparsels.form.extended import ExtendedPoint, can_extend
from sparsels.form.form import Form
from sparsels.form.point import Point, roundings
from sparsels.judge.dual_bound import admissible_rows, lost_level, pressed_limits
from sparsels.linalg.arrays import Vector
from sparsels.linalg.compensated import Extended
from sparsels.linalg.fused import dot, norm

_BYSTANDERS = (1e-6, 1e-9, 1e-12, 1e-14, 0.0)  # shares of the largest entry, below which one may be mere noise
_SOLVE_GROWTH = 100.0  # roundings that a solve leaves in what should vanish
_UNCANCELLED = 1e-2  # of its own terms: what cancels less, as at the end of a chain, is not rounding
_CLEAR = 1e3  # what must not vanish exceeds what should by this factor, both as shares of their terms


class Certificate(NamedTuple):
    vector: Vector  # with a largest entry of one
    is_doubtful: bool  # whether what should vanish exceeds the rounding of its own terms


def checked_farkas(form: Form, candidate: Vector) -> Certificate | None:
    """Multipliers m, if ``m'(Cx - limits)`` is positive all over the box: then no x meets the rows."""
    if form.C is None:
        return None
    rows = admissible_rows(form, candidate)
    readings = _without_noise(rows, np.abs(rows * form.row_scales.rows))
    return next(filter(None, (_as_farkas(form, reading) for reading in readings)), None)


def farkas_bounds(form: Form, rows: Vector) -> Vector:
    """The bounds' part of a Farkas vector, which cancels C' rows."""
    assert form.C is not None
    w = form.C.tdot(rows)
    lost = np.abs(w) <= lost_level(form) * form.row_scales.transposed_terms(rows)
    return np.where(np.isfinite(np.where(w > 0, form.lb, form.ub)) & ~lost, -w, 0.0)


def checked_ray(form: Form, candidate: Vector) -> Certificate | None:
    """The direction, if it stays feasible for ever and the objective falls along it in a straight line."""
    if form.c is None or form.ridge:
        return None
    ray = np.where(np.isinf(np.where(candidate > 0, form.ub, form.lb)), candidate, 0.0)
    readings = _without_noise(ray, np.abs(ray / form.units))
    return next(filter(None, (_as_ray(form, reading) for reading in readings)), None)


def _without_noise(vector: Vector, sizes: Vector) -> Iterator[Vector]:
    """`vector`, normalised, without the entries that barely take part, for ever stricter readings of "barely"."""
    largest, count = sizes.max(initial=0.0), 0
    for share in _BYSTANDERS if 0 < largest < math.inf else ():
        kept = sizes > share * largest
        if np.count_nonzero(kept) > count:
            count = int(np.count_nonzero(kept))
            reading = np.where(kept, vector, 0.0)
            yield reading / np.abs(reading).max()


def _leak(values: Vector, own_terms: Vector, typical_terms: Vector, form: Form) -> float:
    """The largest of `values`, which should vanish, as a share of its terms; infinite if that is not rounding."""
    sizes = np.abs(values)
    if not (sizes <= _noise(own_terms, typical_terms, form)).all():
        return math.inf
    return float(np.divide(sizes, own_terms, out=np.zeros(sizes.size), where=sizes > 0).max(initial=0.0))


def _noise(own_terms: Vector, typical_terms: Vector, form: Form) -> Vector:
    return np.minimum(lost_level(form) * (_SOLVE_GROWTH * own_terms + typical_terms), _UNCANCELLED * own_terms)


def _as_farkas(form: Form, rows: Vector) -> Certificate | None:
    assert form.C is not None
    scales, w = form.row_scales, form.C.tdot(rows)
    origin, limits = form.clip(np.zeros(form.size)), pressed_limits(form, rows)
    corner = np.where(w > 0, form.lb, form.ub)
    # Most candidates fail by far, even if every entry of w that might be lost is, and need no more products.
    level = np.where(np.isinf(corner), _UNCANCELLED, lost_level(form)) * norm(rows)
    nearest = np.where(np.abs(w) > level * form.C.column_norms, corner, origin)
    if dot(w, nearest) - dot(rows, limits) < -_UNCANCELLED * dot(np.abs(rows), np.abs(limits)):
        return None
    own, typical = scales.transposed_terms(rows), scales.transposed_terms(scales.typical_multipliers(rows))
    lost = np.abs(w) <= np.where(np.isinf(corner), _noise(own, typical, form), lost_level(form) * own)
    if np.isinf(corner[~lost]).any():
        return None
    corner = np.where(lost, origin, corner)
    margin = dot(w, corner) - dot(rows, limits)
    error = form.precision * roundings(form.longest_column) * dot(own, np.abs(corner))
    if can_extend(form) and abs(margin) <= error:
        margin, error = _extended_margin(form, rows, corner, limits), 0.0
    # A conflict within the rounding of the limits themselves is none.
    data = dot(np.abs(rows), np.abs(limits)) + dot(np.abs(w), np.abs(corner))
    error += form.precision * roundings(np.count_nonzero(rows) + np.count_nonzero(w * corner)) * data
    # What is lost must not make up for the margin anywhere near the data, whose size the margin itself shows.
    leaked = dot(np.abs(w[lost]), scales.variables[lost]) * data / dot(np.abs(rows), scales.rows)
    if not margin > error + leaked:
        return None
    return Certificate(rows, bool((np.abs(w) > form.precision * roundings(0) * own)[lost].any()))


def _extended_margin(form: Form, rows: Vector, corner: Vector, limits: Vector) -> float:
    return -float(Extended.of(ExtendedPoint(form, corner).below(limits)).times(rows).total().high)


def _as_ray(form: Form, ray: Vector) -> Certificate | None:
    assert form.c is not None
    slope = -dot(form.c, ray) / (dot(np.abs(form.c), np.abs(ray)) or 1.0)
    if not slope > form.precision * roundings(np.count_nonzero(ray)):
        return None
    typical = form.units * np.abs(ray / form.units).mean()
    leak = max(_curving(form, ray), _crossing(form, ray, typical))
    # Entries near zero are noise too, and a descent along them alone is none.
    slope = -dot(form.c, ray) / dot(np.abs(form.c), np.abs(ray) + (_UNCANCELLED * typical if leak else 0.0))
    if not slope > _CLEAR * min(leak, _SOLVE_GROWTH * lost_level(form)) or leak == math.inf:
        return None
    return Certificate(ray, leak > form.precision * roundings(0))


def _curving(form: Form, ray: Vector) -> float:
    leak = 0.0
    if form.A is not None:
        leak = norm(form.hinge(form.A.dot(ray))) / (norm(form.A.column_norms * ray) or 1.0)
    if form.H is not None:
        roots, (total, largest, _) = form.hessian_roots, Point(form, ray).hessian_sizes
        sizes = np.abs(form.H.dot(ray)) / np.where(roots > 0, roots, 1.0)
        leak = max(leak, sizes.max() / (min(total, form.H.longest_line[0] * largest) or 1.0))
    return leak if leak <= lost_level(form) * (_SOLVE_GROWTH if form.H is None else 2.0) else math.inf


def _crossing(form: Form, ray: Vector, typical: Vector) -> float:
    if form.C is None:
        return 0.0
    change = form.C.dot(ray)
    limited = np.isfinite(np.where(change > 0, form.row_ub, form.row_lb))
    own, typical = form.row_scales.terms(ray), form.row_scales.terms(typical)
    return _leak(change[limited], own[limited], typical[limited], form)

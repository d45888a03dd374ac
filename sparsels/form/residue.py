"""Limits that were meant to be zero, and are what rounding left of a subtraction, such as 0.1 + 0.2 - 0.3.

Taken at their word they make a problem infeasible that any user would call feasible.
"""

from dataclasses import replace

import numpy as np

from sparsels.form.form import Form
from sparsels.form.point import roundings
from sparsels.linalg.arrays import EPS, Mask, Vector

_LARGEST = 1e-11  # the rounding of numbers up to 1e4, which is where such limits were met
_NO_LIMIT = 1e10  # from here up a limit may be a way to write infinity
_MOST_BITS = 20  # of 53; cancellation leaves few
_ROUNDINGS = 100.0  # of the largest limit; the public QPs have up to 20


def without_residue(form: Form) -> Form:
    """The form with such limits set to zero. Its `zeroed_rows` lists the rows that this has relaxed or moved."""
    if form.C is None:
        return form
    limits = np.array([form.row_lb, form.row_ub])
    sizes = np.abs(limits)
    has_tiny = np.count_nonzero(sizes > _LARGEST) < np.count_nonzero(sizes)
    if not (has_tiny or form.row_scales.has_empty_row):
        return form
    given, excludes_zero = (sizes > 0) & (sizes < np.inf), (form.row_lb > 0) | (form.row_ub < 0)
    residue = _beside_larger_limits(form, sizes, given) if has_tiny else given & False
    empty = np.broadcast_to(form.row_scales.lengths == 0, excludes_zero.shape)
    if (empty & excludes_zero).any():
        # A row without entries has no scale of its own, so that of the other rows must serve.
        others = np.sort(sizes[given & ~residue & ~empty & (sizes < _NO_LIMIT)])
        median = others[(others.size - 1) // 2] if others.size else 0.0
        residue |= given & empty & (sizes <= roundings(0) * EPS * median)
    if not residue.any():
        return form
    lower, upper = np.where(residue, 0.0, limits)
    return replace(form, row_lb=lower, row_ub=upper, zeroed_rows=np.flatnonzero(excludes_zero & residue.any(axis=0)))


def _beside_larger_limits(form: Form, sizes: Vector, given: Mask) -> Mask:
    """Three signs together: tiny, of few digits, and lost beside the largest limit or bound in the form's units."""
    scaled, filled = sizes / form.row_scales.rows, form.row_scales.lengths > 0
    has_few_bits = np.ldexp(np.frexp(np.where(given, sizes, 0.0))[0], _MOST_BITS) % 1 == 0
    bounds = np.abs([form.lb, form.ub])
    largest = max(
        scaled.max(where=given & filled & (sizes < _NO_LIMIT), initial=0.0),
        (bounds / form.units).max(where=bounds < _NO_LIMIT, initial=0.0),
    )
    is_lost = scaled <= _ROUNDINGS * EPS * largest
    return np.asarray(given & filled & (sizes <= _LARGEST) & has_few_bits & is_lost)

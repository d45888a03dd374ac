"""Mehrotra's start: from a rough solution, push every gap and dual well inside."""

from typing import NamedTuple

import numpy as np

from sparsels.linalg.arrays import Mask, Vector
from sparsels.linalg.fused import dot
from sparsels.methods.common.units import Units
from sparsels.methods.interior.barrier import Barrier, linear_damping

_DAMPING_LENGTH = 1e4  # typical values
_FAR = 1e6  # a limit this many typical values away counts as remote


class Tuning(NamedTuple):
    """The settings of one attempt, in the problem's own units."""

    regularisation: float  # what the factor adds to both diagonals
    gaps: float  # how much further inside than Mehrotra's the start lies
    duals: float


# A start that is too timid jams against the boundary, while a bold one only costs a few iterations more.
# Judge a change by `python -m benchmarks.public_sets`.
ATTEMPTS = (
    Tuning(regularisation=1e-9, gaps=1.0, duals=1.0),
    Tuning(regularisation=1e-9, gaps=1e2, duals=1e6),
    Tuning(regularisation=1e-11, gaps=1e5, duals=1e3),
    Tuning(regularisation=1e-7, gaps=1e2, duals=1e2),
)


def pushed_inside(value: Vector, lb: Vector, ub: Vector, gradient: Vector, units: Units, tuning: Tuning) -> Barrier:
    """A barrier at `value`, whose duals roughly balance `gradient`."""
    fixed = lb == ub
    lb, ub = without_fixed(lb, ub, fixed)
    present = np.isfinite([lb, ub])
    gaps = np.array([value - lb, ub - value]) / units.scale
    duals = np.array([gradient, -gradient]) * units.scale
    duals = np.where(present.all(axis=0), duals.clip(min=0.0), duals)
    if present.any():
        gaps[present], duals[present] = _shifted(gaps[present], duals[present], units)
    gaps = np.where(present, gaps * units.scale * tuning.gaps, 1.0)
    duals = np.where(present, duals / units.scale * tuning.duals, 0.0)
    damping = linear_damping(lb, ub, _DAMPING_LENGTH * tuning.gaps * units.primal * units.scale)
    return Barrier(value, lb, ub, fixed, gaps[0], gaps[1], duals[0], duals[1], damping)


def without_fixed(lb: Vector, ub: Vector, fixed: Mask) -> tuple[Vector, Vector]:
    """The limits that the barrier guards."""
    if not fixed.any():
        return lb, ub
    return np.where(fixed, -np.inf, lb), np.where(fixed, np.inf, ub)


def _shifted(gaps: Vector, duals: Vector, units: Units) -> tuple[Vector, Vector]:
    gap_shift = max(-1.5 * gaps.min(), 0.1 * units.primal)
    gaps, duals = gaps + gap_shift, duals + max(-1.5 * duals.min(), 0.1 * units.dual)
    # A remote limit would dominate the mean product, so it gets a small dual instead.
    near = np.minimum(gaps, _FAR * max(gap_shift, units.primal))
    product = dot(near, duals)
    gaps, duals = gaps + 0.5 * product / duals.sum(), duals + 0.5 * product / near.sum()
    return gaps, duals * np.minimum(1.0, (near + 0.5 * product / duals.sum()) / gaps)

"""The two moves of an active-set method in a box: release a variable, and step to the first bound."""

import numpy as np

from sparsels.form.form import Form
from sparsels.linalg.arrays import Indices, Mask, Vector


def candidates(form: Form, x: Vector, gradient: Vector, noise: Vector, lengths: Vector, held: Mask) -> Indices:
    """The `held` variables that can move downhill by more than `noise`, steepest per unit of `lengths` first."""
    movable = np.where(gradient < 0, x < form.ub, x > form.lb)
    found = np.flatnonzero(held & movable & (np.abs(gradient) > noise))
    return np.asarray(found[np.argsort(-np.abs(gradient[found]) / lengths[found], kind="stable")])


def first_bound(x: Vector, step: Vector, lb: Vector, ub: Vector) -> float:
    """The multiple of `step` that takes the first variable to a bound."""
    return float(_reaches(x, step, lb, ub).min(initial=np.inf))


def advanced(x: Vector, step: Vector, length: float, lb: Vector, ub: Vector) -> tuple[Vector, Mask]:
    """``x + length * step``, and the variables that it takes to a bound, where they are put exactly."""
    stopped = _reaches(x, step, lb, ub) <= length
    return np.where(stopped, np.where(step > 0, ub, lb), np.clip(x + length * step, lb, ub)), stopped


def fingerprint(form: Form, x: Vector) -> int:
    """Stands for the face of the box that `x` is on. In exact arithmetic a finite method settles on none twice."""
    return hash(np.packbits([x == form.lb, x == form.ub]).tobytes())


def _reaches(x: Vector, step: Vector, lb: Vector, ub: Vector) -> Vector:
    room = np.where(step > 0, ub, lb) - x
    return np.asarray(np.divide(room, step, out=np.full(x.size, np.inf), where=step != 0))

"""What the Newton and gradient methods share: the start, the scaling, and the checks on a direction."""

import math

import numpy as np

from sparsels.errors import InvalidProblem
from sparsels.form.form import Form
from sparsels.form.point import Point, energy
from sparsels.linalg.arrays import EPS, Vector
from sparsels.linalg.fused import Value, dot, fused, pick
from sparsels.methods.run import Run

_CLEARLY_NEGATIVE = 2e-5  # curvature, as a share of the diagonal's; entries printed to six digits can give this much


def refusal(form: Form) -> str | None:
    """Why a method for a box cannot take `form`."""
    return None if form.C is None else "it takes no constraint rows"


def inverse_curvature(form: Form) -> Vector:
    """The step of each variable for a unit of gradient; zero where it is fixed or the objective is linear in it."""
    return np.asarray(_inverse(form.curvature, form.lb, form.ub))


def with_linear_variables_settled(point: Point) -> Point:
    """`point`, with each variable that has no curvature at the bound that it prefers, if that is finite."""
    form = point.form
    if form.c is None or form.curvature.all():
        return point
    preferred = np.where(form.c > 0, form.lb, form.ub)
    settled = (form.curvature == 0) & (form.c != 0) & np.isfinite(preferred)
    return Point(form, np.where(settled, preferred, point.x))


def starting_point(run: Run) -> Point | None:
    """Where to begin, or None if that already decides the problem."""
    form = run.form
    point = with_linear_variables_settled(run.judge.best)
    if form.c is not None and not form.curvature.all():
        run.judge.offer_ray(np.where(form.curvature == 0, -np.sign(form.c), 0.0))
    return None if run.judge.ray is not None or run.judge.offer_point(point) else point


def gradient_noise(point: Point) -> float:
    """The scaled length of the change in the gradient that rounding x causes."""
    return point.form.precision * math.sqrt(energy(point.x, point.form.curvature))


def endless_part(form: Form, direction: Vector) -> Vector:
    """The entries of `direction` that no bound stops."""
    return np.where(np.isinf(np.where(direction > 0, form.ub, form.lb)), direction, 0.0)


def hessian_curvature(form: Form, direction: Vector) -> float:
    """``d'Hd``, or zero where that is rounding error. An H that clearly curves downward is refused."""
    if form.H is None:
        return 0.0
    curvature, size = dot(direction, form.H.dot(direction)), energy(direction, form.H.diagonal)
    if curvature < -_CLEARLY_NEGATIVE * size:
        raise InvalidProblem(
            "the problem is not convex: the objective curves the wrong way along a direction that is largest at "
            f"index {int(np.argmax(np.abs(direction)))}; H must be positive semidefinite (negative, to maximise)"
        )
    return curvature if curvature > 4 * EPS * size else 0.0


@fused("vector")
def _inverse(curvature: Value, lb: Value, ub: Value) -> Value:
    return pick((curvature != 0) & (lb < ub), 1.0 / np.abs(curvature), 0.0)


@fused("sum")
def count_inside(x: Value, lb: Value, ub: Value) -> Value:
    return pick((lb < x) & (x < ub), 1.0, 0.0)

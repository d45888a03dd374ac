"""Judge a point that came from elsewhere. It may miss its limits by `tol`, as other solvers' points do."""

from dataclasses import replace

import numpy as np

from sparsels.form.extended import ExtendedPoint, can_extend
from sparsels.form.point import Point
from sparsels.judge.dual_bound import Dual, dual_bound
from sparsels.judge.judge import Judge
from sparsels.judge.standing import Standing
from sparsels.linalg.fused import dot
from sparsels.result import Status

_NEGLIGIBLE = 0.01  # of `tol`: an error of evaluation that cannot turn a verdict


def with_enough_digits(point: Point, tol: float) -> Point:
    """The point, evaluated in twice the precision if its error could show beside `tol`."""
    is_blurred = _NEGLIGIBLE * tol * min(abs(point.value), abs(point.objective)) < point.error < np.inf
    return ExtendedPoint(point.form, point.x) if is_blurred and can_extend(point.form) else point


def is_optimal_elsewhere(judge: Judge, point: Point, tol: float) -> bool:
    """Whether `point` is optimal to `tol`, given what `judge` has proven about the optimum."""
    proof = judge.standing
    if judge.farkas is not None or judge.ray is not None or not judge.feasible:
        return False
    if not (np.isfinite(point.objective + point.error) and judge.feasibility.is_within(point, tol)):
        return False
    yardstick, evidence = replace(proof.yardstick, tol=tol), proof.evidence
    own = evidence._replace(bound=dual_bound(Dual(point, evidence.residual, evidence.rows), judge.modulus, tol))
    is_solved = judge.status is Status.optimal
    for bound in (own, evidence):
        standing = Standing(yardstick, point, bound, bound is own, own.bound.hoped_gap, is_solved)
        standing.miss = standing.miss._replace(is_rounding=True)
        slack = standing.allowed + standing.goal - standing.relative
        is_below = is_solved and point.value + point.error < evidence.bound.value - slack
        if standing.is_optimal and not is_below and _is_within_bounds(point, tol, slack):
            return True
    return False


def _is_within_bounds(given: Point, tol: float, slack: float) -> bool:
    """Whether the point leaves its bounds by so little that neither the variables nor the objective show it."""
    form, x = given.form, given.x
    outside = np.abs(x - form.clip(x))
    if not outside.any():
        return True
    steps = np.abs(x - form.clip(np.zeros(form.size)))
    typical = form.units * (steps / form.units).mean()
    width = np.where(form.lb < form.ub, form.ub - form.lb, np.inf)
    allowed = tol * np.minimum(steps + typical, width) + given.rounding(0) * np.abs(x)
    cost = dot(outside, 0.1 * np.abs(given.gradient) + form.curvature * outside)
    return bool((outside <= allowed).all()) and cost <= slack

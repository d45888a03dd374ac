"""Limits such as 1e20 stand in for infinity. Taken at their word, they draw methods far out, where digits are lost."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sparsels.form.form import Form
from sparsels.form.point import Point
from sparsels.judge.judge import Judge
from sparsels.linalg.arrays import Vector
from sparsels.methods.run import Run

_HUGE = 1e9
_BEYOND_THE_OTHER = 1e6  # a range of huge values, such as timestamps, is meant as it is


class _LimitsMatter(Exception):
    """An iterate has passed a limit that was taken for infinite."""


def minimize_without_stand_ins(run: Run, minimize: Callable[[Run], None]) -> bool:
    """Try the relaxation that drops huge limits, while it keeps within them. Returns whether that settled `run`."""
    form, judge, observer = run.form, run.judge, run.observer
    relaxed = _relaxation(form)
    if relaxed is None or observer is None:
        return False

    def is_valid() -> bool:
        latest = run.judge.last if run.latest is None else Point(relaxed, run.latest)
        return run.judge.ray is None and _meets_limits(run.judge.best, form) and _meets_limits(latest, form)

    def observe_while_valid(_: Run) -> None:
        if not is_valid():
            raise _LimitsMatter
        observer(run)

    run.form, run.judge, run.observer = relaxed, Judge(relaxed, judge.tol, run.x0), observe_while_valid
    run.judge.adopt_curvature(judge)
    keep = True  # the relaxation's judge, which a limit or Ctrl-C then reports from
    try:
        minimize(run)
        keep = run.judge.decided or run.out_of_iterations
    except _LimitsMatter:
        keep = False
    finally:
        if not (keep := keep and is_valid()):
            run.form, run.judge, run.observer, run.latest = form, judge, observer, None
    return keep


def _relaxation(form: Form) -> Form | None:
    lb, ub = _dropped(form.lb, form.ub)
    row_lb, row_ub = _dropped(form.row_lb, form.row_ub)
    if lb is form.lb and row_lb is form.row_lb:
        return None
    return replace(form, lb=lb, ub=ub, row_lb=row_lb, row_ub=row_ub)


def _meets_limits(point: Point, form: Form) -> bool:
    """Whether a point of the relaxation is within the limits of `form` that it dropped."""
    relaxed = point.form
    sides = (
        (point.x, form.lb, form.ub, relaxed.lb, relaxed.ub),
        (point.Cx, form.row_lb, form.row_ub, relaxed.row_lb, relaxed.row_ub),
    )
    return not any(
        (((value < lower) & (lower != low)) | ((value > upper) & (upper != high))).any()
        for value, lower, upper, low, high in sides
    )


def _dropped(lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
    if not (_has_huge(lower) or _has_huge(upper)):
        return lower, upper
    low = np.where(lower <= np.minimum(-_HUGE, _BEYOND_THE_OTHER * upper), -np.inf, lower)
    high = np.where(upper >= np.maximum(_HUGE, _BEYOND_THE_OTHER * lower), np.inf, upper)
    return (lower, upper) if np.array_equal(low, lower) and np.array_equal(high, upper) else (low, high)


def _has_huge(limits: Vector) -> bool:
    if not limits.size or limits.strides == (0,):
        return bool(limits.size) and _HUGE <= abs(float(limits[0])) < np.inf
    sizes = np.abs(limits)
    return bool(((sizes >= _HUGE) & (sizes < np.inf)).any())

"""Limits such as 1e20 mean infinity. Taken at their word, they draw methods far out, where digits are lost."""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sparsels.form.form import Form
from sparsels.form.point import Point
from sparsels.judge.judge import Judge
from sparsels.linalg.arrays import Mask, Vector
from sparsels.linalg.matrix import DenseMatrix
from sparsels.linalg.operator_matrix import as_linear_map
from sparsels.linalg.structure import has_entries
from sparsels.methods.run import Run

PHRASE = "huge limits left out"
_HUGE = 1e9  # the least of the values that modelling tools write for infinity
_BEYOND_THE_OTHER = 1e6  # a range of huge values, such as timestamps, is meant as it is


class _LimitsMatter(Exception):
    """An iterate has passed a limit that was taken for infinite."""


def solve_without_huge_limits(run: Run, minimize: Callable[[Run], None]) -> bool:
    """Try the relaxation that drops huge limits, while it keeps within them. Returns whether that settled `run`.

    A relaxation's bound holds for the original too, so its judge may speak for the run.
    """
    form, judge, relaxed = run.form, run.judge, without_huge_limits(run.form)
    if relaxed is None:
        return False
    run.steps.append(("drop-huge-limits", time.perf_counter()))

    def is_valid(inner: Run) -> bool:
        latest = inner.judge.last if inner.latest is None else Point(relaxed, inner.latest)
        return inner.judge.ray is None and meets_limits(inner.judge.best, form) and meets_limits(latest, form)

    def note_while_valid(inner: Run, x: Vector) -> None:
        if not is_valid(inner):
            raise _LimitsMatter
        run.note(x, inner.latest_objective)

    with run.continued(relaxed, Judge(relaxed, judge.tol, run.x0), run.x0, run.rows0, note_while_valid) as inner:
        inner.judge.adopt_curvature(judge)
        run.judge, keep = inner.judge, True  # a limit or Ctrl-C then reports from it
        try:
            minimize(inner)
            keep = inner.judge.decided or inner.out_of_iterations
        except _LimitsMatter:
            keep = False
        finally:
            if not (keep := keep and is_valid(inner)):
                run.judge, run.latest = judge, None
    return keep


def without_huge_limits(form: Form) -> Form | None:
    """The relaxation; None if no limit is huge."""
    bounds, limits = _dropped(form.lb, form.ub), _dropped(form.row_lb, form.row_ub)
    loose = _loose_rows(form)
    if loose is not None:
        assert form.A is not None
        entries = form.A.entries if isinstance(form.A, DenseMatrix) else form.A.sparse
        kept = np.where(loose, 0.0, 1.0)
        form = replace(form, A=as_linear_map("A", entries, form.counter, kept), b=kept * form.b)
    elif bounds is None and limits is None:
        return None
    (lb, ub), (row_lb, row_ub) = bounds or (form.lb, form.ub), limits or (form.row_lb, form.row_ub)
    return replace(form, lb=lb, ub=ub, row_lb=row_lb, row_ub=row_ub)


def _loose_rows(form: Form) -> Mask | None:
    """The hinged rows whose limit is huge, if there are any. The relaxation has zeros in their place."""
    if not (form.hinged and form.b[: form.hinged].max() >= _HUGE and has_entries(form.A)):
        return None
    return (form.b >= _HUGE) & (np.arange(form.b.size) < form.hinged)


def meets_limits(point: Point, form: Form) -> bool:
    """Whether a point of the relaxation is within the limits of `form` that it dropped."""
    relaxed, loose = point.form, _loose_rows(form)
    if loose is not None and (Point(form, point.x).misfit[loose] > 0).any():
        return False
    sides = (
        (point.x, form.lb, form.ub, relaxed.lb, relaxed.ub),
        (point.Cx, form.row_lb, form.row_ub, relaxed.row_lb, relaxed.row_ub),
    )
    return not any(
        (((value < lower) & (lower != low)) | ((value > upper) & (upper != high))).any()
        for value, lower, upper, low, high in sides
    )


def _dropped(lower: Vector, upper: Vector) -> tuple[Vector, Vector] | None:
    if not (_has_huge(lower) or _has_huge(upper)):
        return None
    low = np.where(lower <= np.minimum(-_HUGE, _BEYOND_THE_OTHER * upper), -np.inf, lower)
    high = np.where(upper >= np.maximum(_HUGE, _BEYOND_THE_OTHER * lower), np.inf, upper)
    return None if np.array_equal(low, lower) and np.array_equal(high, upper) else (low, high)


def _has_huge(limits: Vector) -> bool:
    if not limits.size or limits.strides == (0,):
        return bool(limits.size) and _HUGE <= abs(float(limits[0])) < np.inf
    sizes = np.abs(limits)
    return bool(np.count_nonzero((sizes >= _HUGE) & (sizes < np.inf)))

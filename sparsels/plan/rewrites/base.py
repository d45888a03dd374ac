"""What a rewrite is, and how a run goes through one."""

import math
from collections.abc import Callable

from sparsels.form.form import Form
from sparsels.form.point import Point
from sparsels.judge.judge import Judge
from sparsels.linalg.arrays import Vector
from sparsels.methods.run import Run

_TIGHTENINGS = (1.0, 1e-2, 1e-4)  # of `tol`, in turn, while the rewritten form is solved and the original is not
_FINEST = 1e-14  # a `tol` near rounding level
_WORTH_OFFERING = 1e3  # a fall of the gap; so a solve makes two or three offers on the way, for its history


class Rewrite:
    """`form` is equivalent to `original`. These maps are the identity; a subclass overrides those that are not.

    The original's judge checks all that comes back, so a wrong map costs time, never truth.
    """

    def __init__(self, original: Form, form: Form) -> None:
        self.original, self.form = original, form

    def start(self, x: Vector, rows: Vector) -> tuple[Vector | None, Vector | None]:
        """A start and its rows' multipliers for `form`, from the original's; None where there is none."""
        return x, rows

    def point(self, x: Vector) -> Vector:
        """The original's variables at a point of `form`."""
        return x

    def multipliers(self, rows: Vector) -> Vector:
        """The original's multipliers, or its Farkas vector, from those of `form`."""
        return rows

    def objective(self, x: Vector, value: float | None) -> float | None:
        """The original's objective at `point(x)`, for the history. `value` is that of `form`, if it is at hand."""
        return value

    def judge(self, outer: Judge, tol: float, x0: Vector | None) -> Judge:
        """The judge that tells the methods on `form` when to stop."""
        judge = Judge(self.form, tol, x0)
        if self.form.H is not None and self.form.H is self.original.H:
            judge.adopt_curvature(outer)
        else:
            judge.require_convex()
        return judge

    def offer(self, inner: Judge, outer: Judge) -> None:
        """Offer the original's judge what has been found on `form`: point, residual, multipliers, certificates."""
        rows = self.multipliers(inner.rows)
        if not outer.offer(self.point(inner.best.x), residual=inner.residual, rows=rows):
            outer.offer(self.point(inner.last.x), rows=rows)
        if inner.farkas is not None:
            outer.offer_farkas(self.multipliers(inner.farkas))
        if inner.ray is not None:
            outer.offer_ray(inner.ray)


def solve_rewritten(run: Run, rewrite: Rewrite, minimize: Callable[[Run], None]) -> None:
    """Run `minimize` on the rewritten form. Counts, limits, callback, history and Ctrl-C work as without a rewrite."""
    offered_gap = math.inf

    def note(inner: Run, x: Vector) -> None:
        nonlocal offered_gap
        if run.watched or inner.judge.gap * _WORTH_OFFERING < offered_gap:
            offered_gap = inner.judge.gap
            rewrite.offer(inner.judge, run.judge)
        point, value = rewrite.point(x), rewrite.objective(x, inner.latest_objective)
        run.note(point, Point(run.form, run.form.clip(point)).objective if value is None else value)

    is_warm = run.x0 is not None or run.iteration > 0
    x0, rows0 = rewrite.start(run.judge.best.x, run.judge.rows if run.rows0 is None else run.rows0)
    for tightening in _TIGHTENINGS:
        judge = rewrite.judge(run.judge, max(run.judge.tol * tightening, _FINEST), x0)
        x0, rows0 = (judge.best.x, rows0) if is_warm else (None, None)
        with run.continued(rewrite.form, judge, x0, rows0, note) as inner:
            try:
                minimize(inner)
            finally:
                rewrite.offer(judge, run.judge)
        if run.judge.decided or not judge.decided or judge.farkas is not None or judge.ray is not None:
            return
        x0, rows0, is_warm = judge.best.x, judge.rows, True

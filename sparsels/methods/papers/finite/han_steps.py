"""Han's iteration: a Newton direction on the violated rows, then the exact minimum along it."""

from bisect import bisect_left

import numpy as np

from sparsels.form.form import Form
from sparsels.form.point import Point
from sparsels.linalg.arrays import Mask, Vector
from sparsels.methods.papers.finite.box import advanced, first_bound
from sparsels.methods.papers.finite.rounding import ROUNDING, Rounding
from sparsels.methods.papers.finite.subproblems import least_squares_step, system_for
from sparsels.methods.run import Run

_REFINEMENTS = 4


class HanSteps:
    """Moves the `free` variables of a sum of squares. One that reaches a bound stops the step and is no longer free."""

    def __init__(self, run: Run, form: Form, start: Vector) -> None:
        assert form.A is not None
        self.form, self.A = form, form.A
        self.point = Point(form, form.clip(start))
        self.free: Mask = (form.lb < self.point.x) & (self.point.x < form.ub)
        self.rounding = Rounding(form)
        self._system = system_for(run, form)
        self._patience = 20 + form.size // 4
        self._is_plain = np.arange(form.b.size) >= form.hinged
        self.aim()

    def aim(self) -> None:
        """The direction (3.1), the `residual` that it predicts, and whether x is `settled` at its minimum."""
        point = self.point
        self._rows = self._is_plain | (point.misfit >= -self.rounding.of_rows(point.x))
        self.direction, self.residual = self._least_squares(point.residual, self._rows)
        damping_counts = self.form.ridge and np.abs(self.direction).max() > ROUNDING * np.abs(point.x).max()
        self.settled = not damping_counts and self.rounding.explains(self.residual - point.residual, point.x)

    def step(self) -> None:
        """Go to the first minimiser along the direction, or to the first bound if that is nearer."""
        form, old, direction = self.form, self.point, self.direction
        length = line_minimiser(old, direction, self.A.dot(direction))
        length = min(length, first_bound(old.x, direction, form.lb, form.ub))
        x, stopped = advanced(old.x, direction, length, form.lb, form.ub)
        self.point, self.free = Point(form, x), self.free & ~stopped
        rows = self._rows
        self.aim()
        if not (stopped.any() or _fall(old, self.point) > 0):
            # A step too short to show in the objective may still have brought in the row that matters.
            self._patience -= 1
            self.settled |= self._patience < 0 or np.array_equal(rows, self._rows)

    def solution(self) -> tuple[Vector, Vector]:
        """x, and a residual of admissible sign that is orthogonal to the free columns to its own rounding level."""
        residual, rows = self.residual, self._rows
        for _ in range(0 if self.form.ridge else _REFINEMENTS):
            rows = rows & (self._is_plain | (residual > 0))
            residual = self._least_squares(residual * rows, rows)[1]
            if (residual[: self.form.hinged] >= 0).all():
                break
        return self.rounding.snapped(self.point.x), residual

    def _least_squares(self, residual: Vector, rows: Mask) -> tuple[Vector, Vector]:
        ridge, x = self.form.ridge, self.point.x
        if not (self.free.any() and (ridge or residual.any())):
            return np.zeros(x.size), residual
        self._system.update(np.where(self.free, ridge, np.inf), np.where(rows, 1.0, np.inf))
        return least_squares_step(self._system, self.free, -ridge * x * self.free, residual)


def line_minimiser(point: Point, direction: Vector, change: Vector) -> float:
    """The least t >= 0 that minimises the objective at ``x + t direction``, where `change` is ``A direction``.

    The derivative rises, and is linear between the breakpoints at which a hinged row crosses zero.
    """
    form, misfit, split = point.form, point.misfit, point.form.hinged
    damping, damped_slope = form.ridge * (direction @ direction), form.ridge * (direction @ point.x)

    def slope(t: float) -> float:
        return float(change @ form.hinge(misfit + t * change) + damped_slope + t * damping)

    crosses = np.sign(misfit[:split]) * np.sign(change[:split]) < 0
    breakpoints = np.concatenate([[0.0], np.sort(-misfit[:split][crosses] / change[:split][crosses])])
    place = bisect_left(breakpoints, 0.0, key=slope)
    if not place:
        return 0.0
    left, right = breakpoints[place - 1], breakpoints[place] if place < breakpoints.size else np.inf
    counted = form.hinge(misfit + min(0.5 * (left + right), 2.0 * left + 1.0) * change) != 0
    counted[split:] = True
    curvature = change[counted] @ change[counted] + damping
    if not curvature:
        return float(left)
    return float(np.clip(-(change[counted] @ misfit[counted] + damped_slope) / curvature, left, right))


def _fall(old: Point, new: Point) -> float:
    """Twice the fall of the objective, from differences: a large constant term does not hide it."""
    squares = (old.residual - new.residual) @ (old.residual + new.residual)
    return float(squares + old.form.ridge * ((old.x - new.x) @ (old.x + new.x)))

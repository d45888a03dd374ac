"""Han's iteration: a Newton direction on the violated rows, then the exact minimum along it."""

import numpy as np

from sparsels.form.form import Form
from sparsels.form.point import Point
from sparsels.linalg.arrays import Mask, Vector
from sparsels.methods.common.line_search import Line
from sparsels.methods.papers.finite.box import advanced, first_bound
from sparsels.methods.papers.finite.rounding import ROUNDING, Rounding
from sparsels.methods.papers.finite.subproblems import least_squares_step, system_for
from sparsels.methods.run import Run

_REFINEMENTS = 4  # of the last residual; each drops the rows whose sign went wrong, and one is the rule


class HanSteps:
    """Moves the `free` variables of a sum of squares. One that reaches a bound stops the step and is no longer free."""

    def __init__(self, run: Run, form: Form, start: Vector) -> None:
        assert form.A is not None
        self.form, self.A = form, form.A
        self.point = Point(form, form.clip(start))
        self.free: Mask = (form.lb < self.point.x) & (self.point.x < form.ub)
        self.rounding = Rounding(form)
        self._system = system_for(run, form)
        self._idle_steps_left = 20 + form.size // 4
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
        """Go to the minimiser along the direction, or to the first bound if that is nearer."""
        form, old, direction = self.form, self.point, self.direction
        change, split = self.A.dot(direction), form.hinged
        slope = change @ old.residual + form.ridge * (direction @ old.x)
        curvature = change[split:] @ change[split:] + form.ridge * (direction @ direction)
        line = Line(float(slope), float(curvature), old.misfit[:split], change[:split])
        length = line.minimiser(first_bound(old.x, direction, form.lb, form.ub)) if slope < 0 else 0.0
        x, stopped = advanced(old.x, direction, length, form.lb, form.ub)
        self.point, self.free = Point(form, x), self.free & ~stopped
        rows = self._rows
        self.aim()
        if not (stopped.any() or _fall(old, self.point) > 0):
            # A step too short to show in the objective may still have brought in the row that matters.
            self._idle_steps_left -= 1
            self.settled |= self._idle_steps_left < 0 or np.array_equal(rows, self._rows)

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


def _fall(old: Point, new: Point) -> float:
    """Twice the fall of the objective, from differences: a large constant term does not hide it."""
    squares = (old.residual - new.residual) @ (old.residual + new.residual)
    return float(squares + old.form.ridge * ((old.x - new.x) @ (old.x + new.x)))

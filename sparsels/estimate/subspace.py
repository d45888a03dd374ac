"""Move some variables, heedless of their bounds, until their gradient is as wanted."""

from contextlib import suppress
from functools import cached_property

import numpy as np

from sparsels.arrays import Mask, Vector
from sparsels.errors import Breakdown
from sparsels.linalg.krylov import conjugate_gradients
from sparsels.linalg.systems.base import System
from sparsels.methods.descent import inverse_curvature
from sparsels.methods.run import Run
from sparsels.optimality.dual_bound import Dual
from sparsels.optimality.point import Point


class Subspace:
    """Solves with a factor if the run can afford one, and otherwise with a limited number of CG steps."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self._form = run.form
        self._factored: Mask | None = None

    @cached_property
    def system(self) -> System | None:
        """The direct solver, if there is a cheap one."""
        system = self._run.system()
        return system if system.direct else None

    def dual(self, start: Point, movable: Mask, gradient: Vector, *, rtol: float, steps: int, rows: Vector) -> Dual:
        """The dual, with multipliers `rows`, at the point that comes nearest to `gradient` in its `movable` entries."""
        if self.system is not None:
            with suppress(Breakdown):
                dx, residual = self._by_factor(self.system, start, movable, gradient, rtol)
                return Dual(Point(start.form, start.x + dx), residual, rows)
        scale = np.where(movable, inverse_curvature(self._form), 0.0)
        rhs, check = gradient - start.gradient, self._run.check_time
        dx, _ = conjugate_gradients(self._hessian, rhs, scale, rtol, check, shift=self._form.ridge, limit=steps)
        anchor = Point(start.form, start.x + dx)
        return Dual(anchor, anchor.residual, rows)

    def _by_factor(
        self, system: System, start: Point, movable: Mask, gradient: Vector, rtol: float
    ) -> tuple[Vector, Vector]:
        form = self._form
        if self._factored is None or not np.array_equal(movable, self._factored):
            self._factored = None
            system.update(np.where(movable, form.ridge, np.inf), np.ones(form.b.size))
            self._factored = movable
        # Solving for the new residual, not for its change, leaves less rounding in its gradient.
        pull = gradient - form.ridge * start.x - sum(term for term in (start.Hx, form.c) if term is not None)
        return system.solve(np.where(movable, pull, 0.0), -start.residual, rtol)

    def _hessian(self, direction: Vector) -> Vector:
        A, H = self._form.A, self._form.H
        product = np.zeros(direction.size) if A is None else A.tdot(A.dot(direction))
        return product if H is None else product + H.dot(direction)

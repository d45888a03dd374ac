"""Move some variables, heedless of their bounds, until their gradient is as wanted."""

from contextlib import suppress
from functools import cached_property

import numpy as np

from sparsels.errors import Breakdown
from sparsels.estimate.watch import Budget
from sparsels.form.point import Point
from sparsels.judge.dual_bound import Dual
from sparsels.linalg.arrays import Mask, Vector
from sparsels.linalg.krylov import conjugate_gradients
from sparsels.linalg.structure import entry_count, has_entries
from sparsels.linalg.systems.base import System
from sparsels.methods.common.descent import inverse_curvature
from sparsels.methods.run import Halt, Run

# A factor is cheap if, by the fixed model, it takes less than this or less than a default budget of products.
_CHEAP_SECONDS = 0.1
_CHEAP_SECONDS_PER_ENTRY = 1e-7


class Subspace:
    """Solves with a factor if the run can afford one, and otherwise with CG; either way in limited steps."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self._form = run.form
        self._factored: Mask | None = None

    @cached_property
    def system(self) -> System | None:
        """The direct solver, if there is a cheap one."""
        if not has_entries(self._form.H, self._form.A):
            return None
        entries = entry_count(self._form.H, self._form.A)
        system = self._run.system(max(_CHEAP_SECONDS, _CHEAP_SECONDS_PER_ENTRY * entries))
        return system if system.direct else None

    def dual(self, start: Point, movable: Mask, gradient: Vector, *, rtol: float, steps: int, rows: Vector) -> Dual:
        """The dual, with multipliers `rows`, at the point that comes nearest to `gradient` in its `movable` entries."""
        if self.system is not None:
            with suppress(Breakdown):
                dx, residual = self._by_factor(self.system, start, movable, gradient, rtol, steps)
                return Dual(Point(start.form, start.x + dx), residual, rows)
        scale = np.where(movable, inverse_curvature(self._form), 0.0)
        rhs, check = gradient - start.gradient, self._run.check_time
        dx, _ = conjugate_gradients(self._hessian, rhs, scale, rtol, check, shift=self._form.ridge, limit=steps)
        anchor = Point(start.form, start.x + dx)
        return Dual(anchor, anchor.residual, rows)

    def _by_factor(
        self, system: System, start: Point, movable: Mask, gradient: Vector, rtol: float, steps: int
    ) -> tuple[Vector, Vector]:
        form = self._form
        if self._factored is None or not np.array_equal(movable, self._factored):
            self._factored = None
            system.update(np.where(movable, form.ridge, np.inf), np.ones(form.b.size))
            self._factored = movable
        # Solving for the new residual, not for its change, leaves less rounding in its gradient.
        pull = gradient - form.ridge * start.x - sum(term for term in (start.Hx, form.c) if term is not None)
        sides = np.where(movable, pull, 0.0), -start.residual
        assert isinstance(form.counter, Budget)
        # Refining against a singular matrix could go on and on; then the factor's own answer must do.
        with suppress(Halt), form.counter.narrowed(steps * (1 if form.A is None else 2)):
            return system.solve(*sides, rtol)
        return system.solve(*sides, 1.0)

    def _hessian(self, direction: Vector) -> Vector:
        A, H = self._form.A, self._form.H
        product = np.zeros(direction.size) if A is None else A.tdot(A.dot(direction))
        return product if H is None else product + H.dot(direction)

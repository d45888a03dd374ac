"""Algorithm NNLS of Lawson and Hanson (23.10), for any bounds."""

from collections.abc import Callable
from typing import ClassVar, TypeAlias

import numpy as np

from sparsels.form.form import Form
from sparsels.form.point import Point
from sparsels.linalg.arrays import EPS, Vector
from sparsels.methods.papers.finite.box import advanced, candidates, fingerprint, first_bound
from sparsels.methods.papers.finite.rounding import ROUNDING, Rounding
from sparsels.methods.papers.finite.squares import Squares, lower_targets, slack_start, with_slacks
from sparsels.methods.papers.finite.subproblems import Orthogonal, subproblem_for
from sparsels.methods.run import Run

Lift: TypeAlias = Callable[[Vector], Vector]  # from the variables of an inner problem to those of the run

_INDEPENDENT = 16 * EPS  # what is new in a column, relative to what cancelled: Gram-Schmidt leaves a few EPS
_CLEARLY_INDEPENDENT = 1e-6  # asked of columns that join at the start, for no gain of their own


class Nnls:
    """Minimises ``|Ax - b|`` over the box of `form`. The active variables move; the others are held.

    `b` may be changed between calls of `solve`, which then goes on with the same factor.
    """

    factor: ClassVar[type[Orthogonal]] = Orthogonal

    def __init__(self, run: Run, form: Form, start: Vector) -> None:
        assert form.A is not None
        self.run, self.form, self.A, self.b = run, form, form.A, form.b
        self.x = form.clip(start)
        self.columns = subproblem_for(run, form, self.factor)
        self._rounding = Rounding(form)
        for j in np.flatnonzero((form.lb < self.x) & (self.x < form.ub) & (self.A.column_norms > 0)):
            run.check_time()
            self.columns.add(int(j), _CLEARLY_INDEPENDENT)

    def solve(self, lift: Lift) -> Vector:
        """Loop A. Returns the solution, and leaves its `residual`, orthogonal to the active columns."""
        visited = set()
        self._aim()
        if self.columns.active or self._activate():
            for _ in self.run.iterations(10 * self.x.size + 100):
                self._descend()
                note(self.run, lift(self.x))
                face = (fingerprint(self.form, self.x), len(self.columns.active))
                if face in visited or not self._activate():
                    break
                visited.add(face)
        self._refine()
        return self._rounding.snapped(self.x)

    def _aim(self) -> None:
        """Step 6: the step to the least-squares solution on the active columns."""
        self.step, self.residual = self.columns.solve(self.A.dot(self.x) - self.b)

    def _activate(self) -> bool:
        """Steps 2 to 5, with the guards against rounding. Returns False at the solution."""
        residual, columns = self.residual, self.columns
        if self._rounding.explains(residual, self.x):
            return False
        gradient, held = self.A.tdot(residual), np.ones(self.x.size, dtype=bool)
        held[columns.active] = False
        noise = ROUNDING * np.linalg.norm(residual) * self.A.column_norms
        for j in candidates(self.form, self.x, gradient, noise, columns.lengths, held):
            self.run.check_time()
            if columns.add(int(j), _INDEPENDENT):
                self._aim()
                if self.step[-1] * gradient[j] < 0:  # Lemma 23.17, which rounding can break
                    return True
                columns.remove(int(j))
        self.residual = residual
        return False

    def _descend(self) -> None:
        """Loop B: go toward the least-squares solution, and hold each variable that reaches a bound on the way."""
        for _ in range(len(self.columns.active)):
            active = np.array(self.columns.active, dtype=int)
            x, lb, ub = self.x[active], self.form.lb[active], self.form.ub[active]
            self.x[active], stopped = advanced(x, self.step, min(1.0, first_bound(x, self.step, lb, ub)), lb, ub)
            if not stopped.any():
                return
            for j in active[stopped]:
                self.columns.remove(int(j))
            self.run.check_time()
            self._aim()

    def _refine(self) -> None:
        """One more step, from a residual that is computed afresh, removes the rounding of the last."""
        self._aim()
        self._descend()
        self.residual = self.columns.solve(self.residual)[1]


def solve_in_box(run: Run, squares: Squares, algorithm: type[Nnls]) -> None:
    """Solve a run whose objective is all `squares`, and which has no constraint rows."""
    form, rows = run.form, (squares.E, lower_targets(run.form, squares.f), squares.f)
    nnls = algorithm(run, with_slacks(form, *rows), slack_start(run.start(), *rows))
    x = nnls.solve(lambda x: x[: form.size])
    residual = nnls.residual[: form.b.size].copy()
    residual[: form.hinged][x[form.size :] < form.b[: form.hinged]] = 0.0  # a row with room to spare has only noise
    run.judge.offer(x[: form.size], residual=residual)


def note(run: Run, x: Vector) -> None:
    """End an iteration at `x`, which is in the run's variables."""
    x = run.form.clip(x)
    run.note(x, None if run.observer is None else Point(run.form, x).objective)

"""A gradient that leans toward an infinite bound proves nothing. One linear solve finds a nearby point without that.

For a change e of the gradient the bound loses only ``e' G^-1 e / 2``, where G is the Hessian. The solve fails if G is
singular along the unbounded variables; the judge then finds no bound in the result, so trying is safe.
"""

from dataclasses import replace

import numpy as np

from sparsels.estimate.subspace import Subspace
from sparsels.judge.dual_bound import NO_BOUND, Dual, dual_bound
from sparsels.judge.judge import Judge
from sparsels.linalg.arrays import Vector
from sparsels.methods.run import Run

_MARGIN_WITH_FACTOR, _MARGIN_WITH_CG = 1e-6, 0.1
_REPAIR_EVERY = 3  # offers, with constraint rows
_MOST_FAILURES = 2
_REFINEMENTS = 8


class Repair:
    """Moves the anchor of a dual, and keeps its multipliers."""

    def __init__(self, run: Run) -> None:
        form = self._form = run.form
        box = form if form.C is None else replace(form, C=None, row_lb=np.zeros(0), row_ub=np.zeros(0))
        self._subspace = Subspace(replace(run, form=box))
        self.unbounded = np.isinf(form.lb) | np.isinf(form.ub)

    @property
    def is_exact(self) -> bool:
        """Whether there is a cheap factor to solve with."""
        return self._subspace.system is not None

    def __call__(self, dual: Dual, steps: int) -> Dual:
        form, start = self._form, dual.anchor
        side = np.isfinite(form.lb).astype(np.float64) - np.isfinite(form.ub)  # the sign that is admissible
        wanted = self._admissible(dual, side)
        if form.C is not None:
            wanted -= form.C.tdot(dual.rows)
        needs_rounding_level = self.is_exact or (self.unbounded & (side == 0)).any()
        rtol = 0.0 if needs_rounding_level else 1e-4
        return self._subspace.dual(start, self.unbounded, wanted, rtol=rtol, steps=steps, rows=dual.rows)

    def _admissible(self, dual: Dual, side: Vector) -> Vector:
        """w where it presses a variable onto its bound and zero elsewhere, moved to the safe side by a margin."""
        form, x, w = self._form, dual.anchor.x, dual.w
        room = np.where(side > 0, x - form.lb, form.ub - x)
        kept = np.where(side * w > room * form.curvature, w, 0.0)
        units = np.sqrt(form.curvature)
        change = np.abs(np.divide(w - kept, units, out=np.zeros(form.size), where=self.unbounded & (units > 0)))
        margin = (_MARGIN_WITH_FACTOR if self.is_exact else _MARGIN_WITH_CG) * change.max()
        return np.asarray(side * np.maximum(side * kept, margin * units))


class RepairingJudge(Judge):
    """Takes over from the run's judge, and now and then repairs the multipliers that a method for rows offers."""

    def __init__(self, run: Run) -> None:
        super().__init__(run.form, run.judge.tol)
        self.adopt_curvature(run.judge)
        self._repair = Repair(run)
        unbounded = self._repair.unbounded
        self._tries_left = _MOST_FAILURES if unbounded.any() and run.form.curvature[unbounded].all() else 0
        self._offers = 0

    def offer_dual(self, dual: Dual, modulus: Vector | float | None = None) -> None:
        super().offer_dual(dual, modulus)
        self._offers += 1
        due = self._offers % _REPAIR_EVERY == 0 or self.is_optimal(dual.anchor)
        if due and self._tries_left and self._repair.is_exact:
            repaired = self._repair(dual, steps=_REFINEMENTS)
            super().offer_dual(repaired, modulus)
            self._tries_left -= dual_bound(repaired, self.modulus) is NO_BOUND

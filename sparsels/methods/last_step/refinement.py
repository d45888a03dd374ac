"""Iterative refinement on the best point's face, with residuals in twice the working precision.

As in Björck's refinement of least squares, the point, the residual and the multipliers are all corrected, and each
keeps the digits that do not fit in it. Every step then gains what the factorisation alone can give.
"""

import numpy as np

from sparsels.errors import Breakdown
from sparsels.form.extended import Correction, ExtendedPoint
from sparsels.judge.dual_bound import admissible_rows
from sparsels.linalg.arrays import Vector
from sparsels.linalg.compensated import Extended
from sparsels.linalg.systems.refined import RefinedSystem
from sparsels.methods.common.units import Units
from sparsels.methods.run import Run

_FACES = 4  # guesses at the face, as many as the polish makes
_STEPS = 6  # on one face; each gains at least a digit, or the face is given up
_REGULARISATION = 1e-9  # that of the interior method
_REDUCTION = 1e-8  # of the residuals, asked of one solve


def minimize(run: Run) -> None:
    """Refine until the judge has decided, or neither the face nor the digits improve."""
    iterate = _Iterate(run)
    for _ in range(_FACES):
        try:
            iterate.factor()
            earlier = np.inf
            for _ in range(_STEPS):
                run.check_time()
                error = iterate.step()
                if not error < 0.1 * earlier or iterate.has_left_face():
                    break
                if iterate.offer():
                    return
                earlier = error
        except Breakdown:
            return
        if iterate.offer() or not iterate.mend_face():
            return


class _Iterate:
    def __init__(self, run: Run) -> None:
        form, judge = self._form, self._judge = run.form, run.judge
        start = judge.nearly or judge.standing
        best, rows = ExtendedPoint(form, start.point.x), start.evidence.rows
        self._x, self._y, self._m = (Extended.of(part) for part in (best.x, best.residual, rows))
        self._held = (best.x == form.lb) | (best.x == form.ub)
        self._side = np.where(best.row_excess != 0, np.sign(best.row_excess), np.sign(rows))
        self._in_play = self._fit_rows_in_play(best)
        self._units = Units(form)
        self._system = run.system()
        self._hard = None if form.C is None else RefinedSystem(self._system)

    def factor(self) -> None:
        form = self._form
        self._active = (self._side != 0) | (form.row_lb == form.row_ub)
        self._m, self._y = self._m.times(self._active), self._y.times(self._in_play)
        own = form.ridge + (form.A.column_norms**2 if form.A is not None and form.is_separable else 0.0)
        softness = np.where(self._in_play, 1.0, np.inf)[: form.fit_rows]
        if self._hard is not None:
            self._hard.shift = _REGULARISATION * self._units.regularisation()
        E = np.concatenate([softness, np.where(self._active, 0.0, np.inf)])
        (self._hard or self._system).update(np.where(self._held, np.inf, own), E)

    def step(self) -> float:
        """Correct all three. Returns the size of the residuals before, in the form's units."""
        form, fit, units = self._form, self._form.fit_rows, self._units
        point = self._point()
        if form.is_separable:
            self._y = point.extended_misfit
        top = np.where(self._held, 0.0, -self._gradient())
        misfit = self._y.plus(point.extended_misfit.times(-1.0)).high * self._in_play
        limits = np.where(self._active, np.where(self._side > 0, form.row_ub, form.row_lb), 0.0)
        bottom = np.concatenate([misfit[:fit], point.below(limits) * self._active])
        scale = np.concatenate([units.dual / units.scale[: form.size], units.primal * units.scale[form.size :]])
        error = float(np.abs(np.concatenate([top, bottom]) / scale).max(initial=0.0))
        if not error:
            return 0.0
        if self._hard is not None:
            self._hard.allowed = _REDUCTION * error * scale
        dx, dy = (self._hard or self._system).solve(top, bottom, 0.0)
        self._x, self._m = self._x.plus(Extended.of(dx)), self._m.plus(Extended.of(dy[fit:]))
        self._y = self._point().extended_misfit if form.is_separable else self._y.plus(Extended.of(dy[:fit]))
        return error

    def offer(self) -> bool:
        return self._judge.offer_refined(self._x.high, self._y.high, self._m.high, self._tails())

    def has_left_face(self) -> bool:
        return bool((self._x.high != self._form.clip(self._x.high)).any())

    def mend_face(self) -> bool:
        """Hold what has passed a limit, and free what presses the wrong way. Returns whether anything changed."""
        form, x, w = self._form, self._form.clip(self._x.high), self._gradient()
        pressed = np.where(w > 0, x == form.lb, x == form.ub) | (w == 0)
        held = (self._held & pressed) | (x != self._x.high)
        self._x = Extended(x, np.where(held, 0.0, self._x.low), np.abs(x))
        point = self._point()
        stays = (admissible_rows(form, self._m.high) * self._side > 0) * self._side
        side, in_play = np.where(self._active, stays, np.sign(point.row_excess)), self._fit_rows_in_play(point)
        changed = (held != self._held).any() or (side != self._side)[form.row_lb < form.row_ub].any()
        changed = changed or (in_play != self._in_play).any()
        self._held, self._side, self._in_play = held, side, in_play
        return bool(changed)

    def _fit_rows_in_play(self, point: ExtendedPoint) -> Vector:
        return np.asarray((point.misfit >= 0) | (np.arange(point.misfit.size) >= self._form.hinged))

    def _point(self) -> ExtendedPoint:
        return ExtendedPoint(self._form, self._x.high, self._x.low)

    def _gradient(self) -> Vector:
        point = ExtendedPoint(self._form, self._x.high)
        return point.lagrangian_gradient(self._y.high, self._m.high, self._tails())

    def _tails(self) -> Correction:
        return Correction(self._x.low, self._y.low, self._m.low)

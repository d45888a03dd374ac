"""Problem LSI of Lawson and Hanson, least squares with inequalities and equalities, as a problem LDP (23.41).

The book needs E to have full rank once the equalities are eliminated. Here a singular value below a floor is raised
to it, which adds a proximal term along that direction. Each pass lowers the floor and starts from the last one's
solution, so that term dies away. A well-conditioned problem takes one pass, which is the book's.
"""

from contextlib import suppress

import numpy as np
import scipy.sparse as sp

from sparsels.errors import TooLarge
from sparsels.form.point import Point
from sparsels.linalg.arrays import EPS, Mask, Vector
from sparsels.methods.common.diagnosis import Solver, diagnose
from sparsels.methods.papers.finite.elimination import Elimination
from sparsels.methods.papers.finite.ldp import least_distance
from sparsels.methods.papers.finite.limits import Limits
from sparsels.methods.papers.finite.nnls import note
from sparsels.methods.papers.finite.rounding import noise_level
from sparsels.methods.papers.finite.squares import Squares, may_lack_optimum
from sparsels.methods.run import Run

# Relative to the largest singular value. LDP loses the square of the floor in digits, so the floors start high.
_FLOORS = (1e-3, 1e-3, 1e-4, 1e-4, 1e-5, 1e-5, 1e-6, 1e-7, 1e-8, 1e-10, 1e-12)
_WIDENINGS = (4 * EPS, 1e-13, 1e-11)  # of the inequalities, since rounding can empty a set that has no interior
_REFINEMENTS = 3  # of the solve on the active rows; each gains the digits that conditioning leaves


def solve_lsi(run: Run, squares: Squares, solver: Solver) -> None:
    """Pass after pass, until the judge has decided. `solver` is for the problems that show why there is no optimum."""
    lsi = _Lsi(run, squares)
    for count, floor in enumerate(_FLOORS):
        consistent = lsi.least_distance_pass(floor)
        if (not count or not consistent) and may_lack_optimum(run, squares):
            diagnose(run, solver)
        if run.judge.decided or run.out_of_iterations or not consistent:
            return


class _Lsi:
    """Works in the scaled variables t of `Limits`."""

    def __init__(self, run: Run, squares: Squares) -> None:
        self._run, self._form = run, run.form
        self._limits = limits = Limits(run.form)
        self._E = sp.csr_array(squares.E.sparse @ sp.diags_array(limits.units))
        self._G, self._h = limits.G[~limits.equal], limits.h[~limits.equal]
        self._reduced = self._eliminate(limits.equal)
        self._turned = self._turned_rows()
        self._t = run.start() / limits.units
        self._u: Vector | None = None
        self._largest = float(np.sqrt((self._E * self._E).sum(axis=0).max(initial=0.0)))
        self._slope = 0.0 if squares.linear is None else float(np.abs(squares.linear * limits.units).max())
        self._extent = max(limits.typical_size, float(np.abs(self._t).max())) or 1.0  # of the step that is expected
        run.linear_solver_used = "qr"

    def least_distance_pass(self, floor: float) -> bool:
        """Solve one LDP and offer the outcome. Returns whether the inequalities were consistent."""
        limits, reduced = self._limits, self._reduced
        t = self._onto(reduced, limits.equal, self._t)
        least = floor * (max(self._largest, (self._slope / self._extent) ** 0.5) or 1.0)
        shrink = 1.0 / np.maximum(reduced.stretches, least)
        centre = -shrink * (self._gradient(t) @ reduced.directions)  # z = 0 is the minimum without inequalities

        def moved(z: Vector) -> Vector:
            return np.asarray(t + reduced.directions @ (shrink * (z + centre)))

        G = self._turned * shrink
        h = self._h - self._G @ t - G @ centre
        terms = np.abs(self._h) + abs(self._G) @ np.abs(t) + abs(G) @ np.abs(centre)
        for widening in _WIDENINGS:
            z, u = least_distance(self._run, G, h - widening * terms, lambda z: limits.units * moved(z), self._u)
            if z is not None:
                self._t, self._u = moved(z), u
                # LDP's error is in proportion to the step expected, which far from zero is much shorter than t.
                self._extent = min(self._extent, float(np.abs(self._t - t).max(initial=0.0)) or self._extent)
                self._offer(u, exact=bool((reduced.stretches >= least).all()))
                return True
            terms = terms + np.abs(t).max(initial=0.0)
        return False

    def _offer(self, inequality_multipliers: Vector, exact: bool) -> None:
        limits, run = self._limits, self._run
        u = np.zeros(limits.h.size)
        u[~limits.equal] = inequality_multipliers
        tight = limits.equal | (u > 0)
        rest = self._gradient(self._t) - u @ limits.G
        u[limits.equal] = self._reduced.multipliers(rest)
        if not run.iteration:  # no inequality had to be activated, but the pass counts
            next(run.iterations(1))
            note(run, limits.units * self._t)
        if not (limits.offer(run.judge, self._t, u, tight=tight) and exact):
            with suppress(TooLarge):  # a sparse LDP may be too large for this dense step
                self._offer_on(tight)

    def _offer_on(self, tight: Mask) -> None:
        """Solve with the `tight` rows as equalities, free of the floor and of the rounding that LDP magnifies."""
        form, limits, reduced, t = self._form, self._limits, self._eliminate(tight), self._t
        curved = reduced.stretches > noise_level(form.size) * self._largest
        inverse = np.where(curved, 1.0 / reduced.stretches**2, 0.0)
        for _ in range(_REFINEMENTS):
            t = self._onto(reduced, tight, t)
            point = Point(form, limits.units * t)
            step = -(reduced.directions @ (inverse * ((limits.units * point.gradient) @ reduced.directions)))
            t = t + step
        residual = point.misfit if form.A is None else point.misfit + form.A.dot(limits.units * step)
        u = np.zeros(limits.h.size)
        u[tight] = reduced.multipliers(limits.units * point.gradient_with(residual))
        if not limits.offer(self._run.judge, t, u, tight=tight, residual=residual):
            limits.offer(self._run.judge, self._nearest_feasible(t), u, residual=residual)

    def _nearest_feasible(self, t: Vector) -> Vector:
        """A row without a multiplier is not among the tight ones, and may still be missed by its widening."""
        run, terms = self._run, np.abs(self._h) + abs(self._G) @ np.abs(t)
        h = self._h - self._G @ t - _WIDENINGS[0] * terms
        z = least_distance(run, self._turned, h, lambda _: self._limits.units * t, None).z
        return t if z is None else t + self._reduced.directions @ z

    def _eliminate(self, rows: Mask) -> Elimination:
        self._run.check_time()
        return Elimination(self._E, self._limits.G[rows], self._h.size)

    def _onto(self, reduced: Elimination, rows: Mask, t: Vector) -> Vector:
        return t + reduced.correction((self._limits.h - self._limits.G @ t)[rows])

    def _gradient(self, t: Vector) -> Vector:
        return self._limits.units * Point(self._form, self._limits.units * t).gradient

    def _turned_rows(self) -> Vector:
        """G in the reduced variables. A row that the equalities settle must be zero, not noise."""
        turned = self._G @ self._reduced.directions
        if not sp.issparse(turned):
            turned[np.linalg.norm(turned, axis=1) <= noise_level(self._form.size) * abs(self._G).sum(axis=1)] = 0.0
        return turned  # type: ignore[no-any-return]

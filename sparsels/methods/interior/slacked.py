"""The optimality conditions with a slack for every row, and their linearisation.

Every row of B = [A; C] gets a slack s between the row's limits and a multiplier y, with ``B x - s = e y``. For a
constraint row e is 0. For a least-squares row e is 1, which makes y the residual: the slack of a plain row is fixed
at b, and that of a hinged row may lie anywhere below b. A *value* holds x and then s.
"""

from typing import NamedTuple

import numpy as np

from sparsels.form.point import Point
from sparsels.linalg.arrays import EPS, Vector
from sparsels.linalg.systems.refined import RegularisedSystem
from sparsels.methods.common.units import Units, all_limits
from sparsels.methods.run import Run


class Iterate(NamedTuple):
    value: Vector
    y: Vector
    slope: Vector  # the objective's gradient in x
    gradient: Vector  # the Lagrangian's in x and s, without the limits' part
    mismatch: Vector  # B x - s - e y
    point: Point


class SlackedProblem:
    """`regularisation` is what the factor adds to both diagonals, in the problem's own units."""

    def __init__(self, run: Run, regularisation: float, system: RegularisedSystem) -> None:
        form = run.form
        assert form.B is not None
        self._form, self._B, self._judge = form, form.B, run.judge
        self._regularisation = regularisation
        self._softness = np.arange(form.B.shape[0]) < form.fit_rows
        self._curvature = form.ridge + (form.A.column_norms**2 if form.A is not None and form.is_separable else 0.0)
        self.system = system
        self.lb, self.ub = all_limits(form)
        self.fixed = self.lb == self.ub
        self.units = Units(form)

    def evaluate(self, value: Vector, y: Vector) -> Iterate:
        form, x = self._form, value[: self._form.size]
        point = Point(form, x)
        slope = point.gradient if form.is_separable else point.gradient_with(y[: form.fit_rows])
        gradient = slope if form.C is None else slope + form.C.tdot(y[form.fit_rows :])
        mismatch = self._B.dot(x) - value[form.size :] - self._softness * y
        return Iterate(value, y, slope, np.concatenate([gradient, -y]), mismatch, point)

    def offer(self, at: Iterate, may_conflict: bool = True) -> bool:
        """Show an iterate to the judge; its multipliers may also prove the problem infeasible."""
        judge, (residual, rows) = self._judge, np.split(at.y, [self._form.fit_rows])
        return judge.offer(at.value[: self._form.size], residual=residual if residual.size else None, rows=rows) or (
            may_conflict and not judge.feasible and judge.offer_farkas(rows)
        )

    def factor(self, curvature: Vector, compliance: Vector) -> None:
        """Add `curvature` to that of x, and let each slack move by `compliance` times the force on it."""
        self.system.shift[:] = self._shift()
        self.system.update(curvature + self._curvature, compliance + self._softness)

    def _shift(self) -> Vector:
        """A plain least-squares row needs none, and without one its part of the Gram matrix is formed only once."""
        form, shift = self._form, self._regularisation * self.units.regularisation()
        shift[form.size + form.hinged : form.size + form.fit_rows] = 0.0
        return shift

    def allow(self, at: Iterate, primal: float, dual: float) -> None:
        """Let the next solves leave these relative errors in the rows and in the gradient, and rounding."""
        form, units, size = self._form, self.units, self._form.size
        top = units.dual / units.scale[:size] * (dual + 0.1 * EPS) + 2 * EPS * np.abs(at.gradient[:size])
        bottom = units.primal * units.scale[size:] * (primal + 0.1 * EPS) + 2 * EPS * np.abs(at.value[size:])
        if form.C is not None:
            top += EPS * form.row_scales.transposed_terms(at.y[form.fit_rows :])
            bottom[form.fit_rows :] += EPS * form.row_scales.terms(at.value[:size])
        np.concatenate([top, bottom], out=self.system.allowed)

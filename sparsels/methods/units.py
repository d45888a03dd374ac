"""The problem's own units, which make starts, penalties and regularisation independent of the caller's."""

import numpy as np

from sparsels.arrays import Vector
from sparsels.optimality.form import Form
from sparsels.optimality.point import Point


class Units:
    """``value / scale`` is typically of size `primal`, and ``dual * scale`` of size `dual`, for x and the slacks."""

    def __init__(self, form: Form) -> None:
        lb, ub = all_limits(form)
        self._size = form.size
        if form.C is None:
            variables, rows = 1.0 / np.sqrt(np.where(form.curvature > 0, form.curvature, 1.0)), np.zeros(0)
        else:
            variables, rows = form.row_scales.variables, form.row_scales.rows
        curvature = _typical(form.curvature * variables**2)
        self.scale = np.concatenate([variables, np.full(form.b.size, np.sqrt(curvature or 1.0)), rows])
        nearest = np.clip(0.0, lb, ub)
        slope = _typical(Point(form, nearest[: form.size]).gradient * variables)
        limits = np.concatenate([lb / self.scale, ub / self.scale])
        self.primal = (
            _typical(np.concatenate([nearest / self.scale, (lb / self.scale)[form.size :], (ub / self.scale)[form.size :]]))
            or (slope / curvature if curvature else 0.0)
            or _typical(limits)
            or 1.0
        )
        self.dual = max(slope, curvature * self.primal) or 1.0
        self.mark_start()

    def mark_start(self) -> None:
        self.first_primal, self.first_dual = self.primal, self.dual
        self.first_energy = self.primal * self.dual

    def stiffness(self) -> Vector:
        """The curvature that relates a typical dual to a typical value."""
        return np.asarray((self.dual / self.primal) / self.scale**2)

    def adapt(self, value: Vector, gradient: Vector, y: Vector) -> None:
        """Follow the iterates, which may end orders of magnitude away from what the data suggested."""
        size = self._size
        self.primal = max(float(np.abs(value[:size] / self.scale[:size]).mean()), 1e-4 * self.first_primal)
        self.dual = max(float(np.abs(y * self.scale[size:]).mean()), 1e-4 * self.first_dual)

    def primal_size(self, vector: Vector) -> float:
        return float(np.abs(vector / self.scale).max())

    def dual_size(self, vector: Vector) -> float:
        return float(np.abs(vector * self.scale).max())


def all_limits(form: Form) -> tuple[Vector, Vector]:
    """The limits of x, then of one slack for each row of A and of C."""
    fit_lb = np.where(np.arange(form.b.size) < form.hinged, -np.inf, form.b)
    return np.concatenate([form.lb, fit_lb, form.row_lb]), np.concatenate([form.ub, form.b, form.row_ub])


def _typical(values: Vector) -> float:
    """The geometric mean of the sizes that are neither zero nor infinite; zero if there are none."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    return float(np.exp(np.log(sizes).mean())) if sizes.size else 0.0

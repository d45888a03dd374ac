"""The form in the step from a point. Large values that cancel, such as timestamps, do so once and exactly."""

from dataclasses import replace

import numpy as np

from sparsels.form.extended import Correction, ExtendedPoint
from sparsels.form.form import Form
from sparsels.judge.judge import Judge
from sparsels.linalg.arrays import Vector
from sparsels.linalg.compensated import two_sum
from sparsels.plan.rewrites.base import Rewrite


class Recentred(Rewrite):
    """The matrices stay, and with them the multipliers and the certificates."""

    def __init__(self, form: Form, centre: Vector) -> None:
        self._centre, at = centre, ExtendedPoint(form, centre)
        slope = at.lagrangian_gradient(np.zeros(form.b.size), np.zeros(form.row_lb.size), None)
        moved = replace(
            form,
            lb=form.lb - centre,
            ub=form.ub - centre,
            b=-at.misfit,
            c=slope if slope.any() else None,
            offset=form.offset + at.smooth_value,
            row_lb=at.below(form.row_lb),
            row_ub=at.below(form.row_ub),
            weighting=None,
        )
        super().__init__(form, moved)

    def start(self, x: Vector, rows: Vector) -> tuple[Vector | None, Vector | None]:
        return x - self._centre, rows

    def point(self, x: Vector) -> Vector:
        return self._with_tail(x)[0]

    def offer(self, inner: Judge, outer: Judge) -> None:
        x, tail = self._with_tail(inner.best.x)
        outer.offer_refined(x, inner.residual, inner.rows, Correction(tail, 0 * inner.residual, 0 * inner.rows))
        if inner.farkas is not None:
            outer.offer_farkas(inner.farkas)
        if inner.ray is not None:
            outer.offer_ray(inner.ray)

    def _with_tail(self, step: Vector) -> tuple[Vector, Vector]:
        x, tail = two_sum(self._centre, step)
        low, high = step == self.form.lb, step == self.form.ub
        return np.where(low, self.original.lb, np.where(high, self.original.ub, x)), np.where(low | high, 0.0, tail)

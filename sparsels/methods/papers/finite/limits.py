"""All the constraints of a form, bounds included, as the papers write them: ``G t >= h``, some as equalities."""

import numpy as np
import scipy.sparse as sp

from sparsels.form.form import Form
from sparsels.judge.judge import Judge
from sparsels.linalg.arrays import Mask, Vector

_NOISE = 1e-13  # relative to the largest entry: a few hundred roundings, as from a chain of reflections


def without_noise(values: Vector, size: float = 0.0) -> Vector:
    """`values`, with zero for those that are rounding error beside the largest, or beside `size`."""
    return np.where(np.abs(values) > _NOISE * max(np.abs(values).max(initial=0.0), size), values, 0.0)


class Limits:
    """One row for each finite limit, in the variables ``t = x / units``. If `scaled`, the entries are near one."""

    def __init__(self, form: Form, *, scaled: bool = True) -> None:
        self._form = form
        self.units = form.units if scaled else np.ones(form.size)
        self._row_units = form.row_scales.rows if scaled and form.C is not None else np.ones(form.row_lb.size)
        scale = np.concatenate([self._row_units, self.units])
        lower, upper = np.concatenate([form.row_lb, form.lb]), np.concatenate([form.row_ub, form.ub])
        below, above = np.flatnonzero(np.isfinite(lower)), np.flatnonzero(np.isfinite(upper) & (lower < upper))
        self._source = np.concatenate([below, above])
        self._factors = np.concatenate([1.0 / scale[below], -1.0 / scale[above]])
        self._values = np.concatenate([lower[below], upper[above]])
        rows = sp.vstack([*([] if form.C is None else [form.C.sparse]), sp.eye_array(form.size)], format="csr")
        self.G = sp.csr_array(sp.diags_array(self._factors) @ rows[self._source] @ sp.diags_array(self.units))
        self.h: Vector = self._factors * self._values
        self.equal: Mask = (lower == upper)[self._source]
        self.is_sign: Mask = (self._source >= form.row_lb.size) & (self._factors > 0) & (self.h == 0) & ~self.equal

    @property
    def typical_size(self) -> float:
        """The size of t that the limits suggest, or zero. The median overlooks huge limits that mean infinity."""
        sizes = np.sort(np.abs(self.h[self.h != 0]))
        return float(sizes[(sizes.size - 1) // 2]) if sizes.size else 0.0

    def offer(
        self, judge: Judge, t: Vector, u: Vector, *, tight: Mask | None = None, residual: Vector | None = None
    ) -> bool:
        """Offer t and its multipliers u, with x exactly on the bounds among the `tight` rows.

        Orthogonal transformations smear rounding error over all entries, and the judge measures each row and column by
        its own terms. So entries that look like noise are first tried as zeros.
        """
        tight = self.equal if tight is None else tight
        noise = _NOISE * max(np.abs(t).max(initial=0.0), self.typical_size)
        touching = self.G @ t - self.h <= noise
        tidy = self._point(without_noise(t, self.typical_size), tight | touching)
        if judge.offer(tidy, residual=residual, rows=self.multipliers(without_noise(u, self._gradient_size(residual)))):
            return True
        return judge.offer(self._point(t, tight), residual=residual, rows=self.multipliers(u))

    def _gradient_size(self, residual: Vector | None) -> float:
        form = self._form
        if form.A is None or residual is None:
            return 0.0 if form.c is None else float(np.abs(form.c * self.units).max())
        return float(np.linalg.norm(residual) * (form.A.column_norms * self.units).max())

    def _point(self, t: Vector, tight: Mask) -> Vector:
        x, variables = self.units * t, self._source - self._row_units.size
        on_bound = tight & (variables >= 0)
        x[variables[on_bound]] = self._values[on_bound]
        return np.asarray(x)

    def row_multipliers(self, rows: Vector) -> Vector:
        """The inverse of `multipliers`, with zero for the bounds."""
        signed = -np.concatenate([rows, np.zeros(self._form.size)])[self._source] / self._factors
        return np.asarray(np.where(self.equal, signed, np.maximum(signed, 0.0)))

    def multipliers(self, u: Vector) -> Vector:
        """The judge's multipliers of the form's rows, from u with ``G'u = gradient``."""
        return self.by_source(u)[: self._row_units.size]

    def by_source(self, u: Vector) -> Vector:
        """u gathered by row of the form and then by variable: positive at an upper limit, negative at a lower one."""
        return np.asarray(np.bincount(self._source, -self._factors * u, self._row_units.size + self._form.size))

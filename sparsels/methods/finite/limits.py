"""All the constraints of a form, bounds included, as the papers write them: ``G t >= h``, some as equalities."""

import numpy as np
import scipy.sparse as sp

from sparsels.arrays import Mask, Vector
from sparsels.optimality.form import Form

_TOUCHING = 1e-12  # relative to the largest variable


def variable_units(form: Form) -> Vector:
    """Units in which the variables are alike."""
    if form.C is not None:
        return form.row_scales.variables
    lengths = np.sqrt(np.abs(form.curvature))
    pulls = np.zeros(form.size) if form.c is None else np.abs(form.c)
    # A variable without curvature is measured by its cost, against those that have both.
    both = (lengths > 0) & (pulls > 0)
    lengths = np.where(lengths > 0, lengths, pulls / (np.median(pulls[both] / lengths[both]) if both.any() else 1.0))
    return np.asarray(1.0 / np.where(lengths > 0, lengths, lengths.max(initial=0.0) or 1.0))


class Limits:
    """One row for each finite limit, with entries near one, in the variables ``t = x / units``."""

    def __init__(self, form: Form) -> None:
        self._form = form
        self.units = variable_units(form)
        self._row_units = np.zeros(0) if form.C is None else form.row_scales.rows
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

    @property
    def typical_size(self) -> float:
        """The size of t that the limits suggest, or zero. The median overlooks huge stand-ins for infinity."""
        sizes = np.sort(np.abs(self.h[self.h != 0]))
        return float(sizes[(sizes.size - 1) // 2]) if sizes.size else 0.0

    def point(self, t: Vector, tight: Mask | None = None) -> Vector:
        """x, exactly on the bounds that it touches and on those among the `tight` rows."""
        x, variables = self.units * t, self._source - self._row_units.size
        reach = _TOUCHING * (abs(self.G) @ np.abs(t) + np.abs(self.h) + 1e-3 * np.abs(t).max(initial=0.0))
        touching = self.G @ t - self.h <= reach
        on_bound = (variables >= 0) & (touching if tight is None else touching | tight)
        x[variables[on_bound]] = self._values[on_bound]
        return x

    def multipliers(self, u: Vector) -> Vector:
        """The judge's multipliers of the form's rows, from u with ``G'u = gradient``."""
        count = self._row_units.size
        return np.asarray(np.bincount(self._source, -self._factors * u, count + self._form.size)[:count])

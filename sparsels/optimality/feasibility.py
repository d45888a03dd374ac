"""Whether a point meets the constraint rows."""

import math

import numpy as np

from sparsels.arrays import Vector
from sparsels.lazy import cached_property
from sparsels.optimality.point import Point

_VANISHING_ROW = 1e-6  # a row whose terms all vanish is measured against this share of a typical row
_LARGEST_EXCUSE = 1e3  # terms beyond this multiple of the data's own size excuse no more violation


class Feasibility:
    """Measures violations for the form of `origin`, the point of its box nearest to zero."""

    def __init__(self, origin: Point) -> None:
        self._origin = origin
        self._form = origin.form

    def violation(self, point: Point) -> float:
        """The largest violation of a row, relative to the size of its terms."""
        if self._form.C is None or not point.row_excess.any():
            return 0.0
        return float(self.relative_excess(point).max())

    def relative_excess(self, point: Point) -> Vector:
        """Each row's violation, relative to the size of its terms."""
        scales = self._form.row_scales
        sizes = scales.terms(np.abs(point.x) + _VANISHING_ROW * scales.typical_point(point.x))
        # Far enough out, any two parallel rows seem to meet.
        sizes = np.minimum(sizes, _LARGEST_EXCUSE * self.data_size * scales.rows)
        sizes += np.abs(point.Cx - point.row_excess)
        return np.asarray(np.abs(point.row_excess) / np.maximum(sizes, 1e-300))

    def typical_point(self, x: Vector) -> Vector:
        """The size that the variables of `x` share, as far as the data explain it."""
        scales = self._form.row_scales
        return np.minimum(scales.typical_point(x), self.data_size * scales.variables)

    @cached_property
    def data_size(self) -> float:
        """The largest scaled value that the limits or the objective call for; infinite if they call for none."""
        form, scales = self._form, self._form.row_scales
        curved = form.curvature > 0
        pull = self._origin.gradient[curved] / form.curvature[curved] / scales.variables[curved]
        limits = [form.row_lb / scales.rows, form.row_ub / scales.rows]
        sizes = np.abs(np.concatenate([pull, *limits, form.lb / scales.variables, form.ub / scales.variables]))
        return float(sizes[np.isfinite(sizes)].max(initial=0.0)) or math.inf

"""Whether a point meets the constraint rows."""

import numpy as np

from sparsels.form.point import Point
from sparsels.linalg.arrays import EPS, Indices, Vector
from sparsels.linalg.fused import dot
from sparsels.linalg.lazy import cached_property

_VANISHING_ROW = 1e-6  # a row whose terms all vanish is measured against this share of a typical row
_REACHED = 0.99
_LARGEST_EXCUSE = 1e3  # terms beyond this multiple of the data's own size excuse no more violation


class Feasibility:
    """Measures violations for the form of `origin`, the point of its box nearest to zero.

    Sizes are in the units of `Form.row_scales`. Far enough out any two parallel rows seem to meet, and any objective
    is lost in rounding, so the size of a point excuses errors only as far as the data explain that size.
    """

    def __init__(self, origin: Point, tol: float, vanishing: float = _VANISHING_ROW) -> None:
        self._origin = origin
        self._form = origin.form
        self._vanishing = min(max(vanishing, 4.0 * EPS / tol), 1.0)

    def violation(self, point: Point) -> float:
        """The largest violation of a row, relative to the size of its terms."""
        if self._form.C is None or not point.row_excess.any():
            return 0.0
        return float(self.relative_excess(point).max())

    def relative_excess(self, point: Point) -> Vector:
        """Each row's violation, relative to the size of its terms."""
        scales = self._form.row_scales
        sizes = scales.terms(np.abs(point.x) + self._vanishing * self.shared_size(point))
        sizes = np.minimum(sizes, _LARGEST_EXCUSE * self.explained_size(point) * scales.rows)
        sizes += np.abs(point.Cx - point.row_excess)
        return np.asarray(np.abs(point.row_excess) / np.maximum(sizes, 1e-300))

    def repair_cost(self, point: Point) -> float:
        """What it usually costs the objective to move as far as `point` misses its rows by, rounding aside."""
        form = self._form
        if form.C is None or not point.row_excess.any():
            return 0.0
        scales, excess = form.row_scales, np.abs(point.row_excess)
        way = np.maximum(excess - 8.0 * EPS * scales.terms(point.x), 0.0) / scales.rows
        if not (way.any() and form.size):
            return 0.0
        slope, curvature = np.abs(point.gradient * form.units).mean(), (form.curvature * form.units**2).mean()
        return 0.1 * dot(way, slope + curvature * way)

    def shared_size(self, point: Point) -> Vector:
        """The size that the variables of `point` share; for a point near zero, the least that the data suggest."""
        scales = self._form.row_scales
        return np.asarray(np.maximum(scales.typical_point(point.x), self._least_size * scales.variables))

    def typical_point(self, point: Point) -> Vector:
        """`shared_size`, as far as the limits require it."""
        return np.asarray(np.minimum(self.shared_size(point), self._required_size * self._form.units))

    def explained_size(self, point: Point) -> Vector:
        """`forced_size`, or the largest limit that `point` has reached. It has a last axis of one."""
        limits, sizes, units = self._optional_limits
        if not limits.size:
            return np.array([self.forced_size])
        values = np.abs(np.concatenate([point.x, point.Cx] * 2, axis=-1)[..., limits]) / units
        return np.asarray(np.where(values >= _REACHED * sizes, sizes, self.forced_size).max(axis=-1, keepdims=True))

    @cached_property
    def forced_size(self) -> float:
        """The largest value that the objective's curvature, or a limit that excludes zero, calls for."""
        return max(self._required_size, float(self._pulls.max()))

    @cached_property
    def _required_size(self) -> float:
        lower, upper = np.split(self._limits, 2)
        return max(float(np.abs(np.clip(0.0, lower, upper)).max()), self._least_size)

    @cached_property
    def _least_size(self) -> float:
        """Without any limit or pull the feasible set is a cone, and one size is as good as another."""
        sizes = np.abs(np.concatenate([self._limits, self._pulls]))
        least = float(sizes.min(where=sizes > 0, initial=np.inf))
        return least if least < np.inf else 1.0

    @property
    def _pulls(self) -> Vector:
        """How far the objective draws each variable, by its own curvature or else the largest, within its bounds."""
        form = self._form
        curvature = form.curvature * form.units**2
        curvature = np.where(curvature > 0, curvature, curvature.max(initial=0.0) or np.inf)
        x, gradient = self._origin.x, self._origin.gradient
        room = np.where(gradient > 0, x - form.lb, form.ub - x) / form.units
        return np.append(np.minimum(np.abs(gradient * form.units) / curvature, room), 0.0)

    @cached_property
    def _optional_limits(self) -> tuple[Indices, Vector, Vector]:
        sizes = np.abs(self._limits)
        larger = np.flatnonzero((sizes > self.forced_size) & (sizes < np.inf))
        return larger, sizes[larger], self._units[larger]

    @property
    def _limits(self) -> Vector:
        form = self._form
        return np.concatenate([form.lb, form.row_lb, form.ub, form.row_ub]) / self._units

    @property
    def _units(self) -> Vector:
        scales = self._form.row_scales
        return np.concatenate([scales.variables, scales.rows] * 2)

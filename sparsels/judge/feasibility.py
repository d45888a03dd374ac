"""Whether a point meets the constraint rows.

A shift of the variables changes the size of a row's terms at will, so no share of that size can be excused but its
rounding. Far enough out, though, rounding hides any conflict. So what is excused is also compared with the problem's
smallest datum: the distances from the origin to the limits, out of which any conflict is made.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from sparsels.form.point import Point, roundings
from sparsels.linalg.arrays import EPS, TINY, Vector
from sparsels.linalg.fused import Value, fused, pick
from sparsels.linalg.lazy import cached_property

HARMLESS = 1e-11  # of the smallest datum: an excuse below this needs no second opinion
HARMLESS_IF_FREE = 1e-13  # the same where no curvature holds the point, and for slopes; some 500 roundings
_NOISE = 1e-6  # of the smallest datum: the most that noise from other rows may be
_TELLING = 1e-4  # of the smallest datum: a point that misses by more does not show that the rows can be met
_SOLVE_GROWTH = 16.0  # a stable solve leaves up to this many roundings of a typical row in every row
_DUST = 1e-14  # of the median: a datum below this is taken for the rounding of a zero
_TAIL, _BREAK = 1e-8, 1e4  # data that fall this far below the largest, in steps of at most this, are one block
_SAMPLE = 20_000  # data; they give a quantile to a fraction of a percent
_DATA_RANGE = 1e4  # from the smallest datum to a typical one
_OUTLIERS = 0.05  # in a large problem, this share of the data may lie below the "smallest" by chance


class Miss(NamedTuple):
    """How a point misses the rows."""

    relative: Value  # the largest violation, as a share of the row's terms
    is_rounding: Value  # whether rounding explains all of it
    doubt: Value  # the largest violation that the point may have, as a share of the smallest datum
    # Whether a violation exceeds one rounding of the longest row. Where all the data are shifted none is small, so
    # such noise is in doubt for itself.
    is_noisy: Value = False

    def is_in_doubt(self, harmless: float = HARMLESS) -> Value:
        """Whether what was excused could matter, if this share of the smallest datum cannot."""
        return np.logical_not(self.doubt <= harmless) | self.is_noisy

    @property
    def shows_feasibility(self) -> bool:
        return bool(self.is_rounding and self.doubt <= _TELLING)


_NO_MISS = Miss(0.0, True, 0.0)
_largest = partial(np.maximum.reduce, axis=-1)


class Feasibility:
    """Measures violations for the form of `origin`, the point of its box nearest to zero."""

    def __init__(self, origin: Point, tol: float) -> None:
        self._origin, self._form, self._noise = origin, origin.form, min(tol, _NOISE)

    def miss(self, point: Point) -> Miss:
        form = self._form
        if form.C is None:
            return _NO_MISS
        if point.x.ndim == 1 and not np.count_nonzero(point.possible_excess):
            return _NO_MISS
        excess = np.abs(point.row_excess)
        rounding = form.precision * roundings(form.row_scales.lengths)
        possible = point.possible_excess
        size = point.row_terms
        explained = excess <= rounding * size
        is_explained = np.count_nonzero(explained) == explained.size
        doubt: Value = 0.0
        if not (is_explained and self._is_origin_feasible):
            doubt = _largest(possible / np.maximum(self._own_data, TINY))
            if np.count_nonzero(doubt > HARMLESS):
                doubt = _largest(possible / self._smallest_data)
        if not is_explained:
            size = size + form.row_scales.terms(self._noisy_sizes(point))
            most = np.maximum(self._noise * self._smallest_data, _NOISE * self._tail * form.row_scales.rows)
            noise = np.minimum(_SOLVE_GROWTH * rounding * size, most)
            explained |= excess <= noise
        relative = _largest(excess / np.maximum(size + excess, 1e-300))
        return Miss(relative, np.logical_and.reduce(explained, -1), doubt, relative > _largest(rounding))

    def _noisy_sizes(self, point: Point) -> Vector:
        """The sizes in proportion to which a solve leaves noise in the variables. None may blur a variable's bound."""
        form = self._form
        typical = form.row_scales.typical_point(point.x)
        if form.is_free or not form.has_entries:
            return typical
        most = self._noise / (_SOLVE_GROWTH * roundings(0) * EPS)
        return np.asarray(np.minimum(typical, most * form.bound_sizes))

    def growth(self, point: Point) -> Value:
        """The size of the point, as a multiple of `forced_size`. Without any data, every size is as good."""
        return np.abs(point.x / self._form.units).max(axis=-1, initial=0.0) / (self.forced_size or np.inf)

    def is_within(self, point: Point, tol: float) -> bool:
        """Whether each row holds to `tol` of its terms, as far as the data and not a shift make those large."""
        if self.miss(point).is_rounding:
            return True
        scales = self._form.row_scales
        size = point.row_terms + 0.01 * scales.terms(scales.typical_point(point.x))
        allowed = tol * np.minimum(size, _DATA_RANGE * self._smallest_data) + point.form.precision * 4.0 * size
        return bool((np.abs(point.row_excess) <= allowed).all())

    @cached_property
    def forced_size(self) -> float:
        """The largest x, in the form's units, that a limit or the objective's curvature calls for."""
        form, origin = self._form, self._origin
        sizes = [np.abs(origin.x) / form.units, self._newton_steps]
        if form.C is not None:
            sizes.append(np.abs(origin.row_excess) / form.row_scales.rows)
        return float(np.concatenate(sizes).max(initial=0.0))

    @cached_property
    def smallest_size(self) -> float:
        """The smallest datum in the form's units, if the rows force x away from the origin; otherwise zero."""
        is_forced = self._data.size and self._origin.row_excess.any()
        return float((self._smallest_data / self._form.row_scales.rows).min()) if is_forced else 0.0

    @cached_property
    def _is_origin_feasible(self) -> bool:
        return not (np.count_nonzero(self._origin.x) or np.count_nonzero(self._origin.row_excess))

    @cached_property
    def _own_data(self) -> Vector:
        """For each row, the distance from the origin to its nearest limit."""
        form, origin = self._form, self._origin
        distances = np.minimum(np.abs(origin.below(form.row_lb)), np.abs(origin.below(form.row_ub)))
        return np.where(distances > EPS * origin.row_terms, distances, 0.0)

    @cached_property
    def _smallest_data(self) -> Vector:
        """The smallest datum, in the units of each row. Without any the feasible set is a cone, of any size."""
        rows, sizes = self._form.row_scales.rows, self._data
        if not sizes.size:
            return np.full(rows.size, np.inf)
        distances, dust = self._own_data / rows, _DUST * sizes[(sizes.size - 1) // 2]
        sizes = sizes[sizes.searchsorted(dust) :]
        smallest = sizes[int(_OUTLIERS * sizes.size)]
        own = np.where(distances > dust, np.minimum(distances, smallest), smallest)
        return np.asarray(rows * np.maximum(own, self._tail))

    @cached_property
    def _tail(self) -> float:
        """Where the data fade away without a break, as a Gaussian does, the size below which none stands alone."""
        sizes = self._data
        start = int(sizes.searchsorted(_TAIL * sizes[-1])) - 1 if sizes.size else -1
        is_unbroken = start >= 0 and (sizes[start + 1 :] <= _BREAK * sizes[start:-1]).all()
        return float(_TAIL * sizes[-1]) if is_unbroken else 0.0

    @cached_property
    def _data(self) -> Vector:
        """In the form's units, sorted; of very many, a sample and the largest."""
        sizes = np.concatenate([self._own_data / self._form.row_scales.rows, self._newton_steps])
        sizes = sizes[(sizes > 0) & (sizes < np.inf)]
        return np.sort(sizes if sizes.size <= _SAMPLE else np.append(sizes[:: sizes.size // _SAMPLE], sizes.max()))

    @cached_property
    def _newton_steps(self) -> Vector:
        """How far each variable's own Newton step takes it from the origin, in the form's units."""
        form, origin = self._form, self._origin
        if not (np.count_nonzero(form.curvature) and np.count_nonzero(origin.gradient)):
            return np.zeros(0)
        return np.asarray(_own_step(origin.gradient, form.curvature, origin.x, form.lb, form.ub, form.units))


@fused("vector")
def _own_step(gradient: Value, curvature: Value, x: Value, lb: Value, ub: Value, unit: Value) -> Value:
    room = pick(gradient > 0, x - lb, ub - x)
    return pick(curvature > 0, np.minimum(np.abs(gradient) / curvature, room) / unit, 0.0)

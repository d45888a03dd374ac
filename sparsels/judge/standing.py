"""The rule behind `optimal`: how a point stands against a bound. It holds for arrays of problems too."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sparsels.form.extended import ExtendedPoint, can_extend
from sparsels.form.point import Point
from sparsels.judge.dual_bound import Bound, Dual, lost_level
from sparsels.judge.feasibility import HARMLESS_IF_FREE, Feasibility, Miss
from sparsels.linalg.arrays import EPS, Vector
from sparsels.linalg.fused import Value
from sparsels.linalg.lazy import cached_property
from sparsels.linalg.per_problem import inner, larger, smaller, square

_X_ROUNDINGS = 8.0  # by which a computed x misses the best one that can be stored
_FIT_ROUNDINGS = 256.0  # that an iterative solve leaves in a perfect fit: a residual of 6e-14 of its terms
# An x beyond such a multiple of what the data call for is noisy of its own doing. Ill-conditioning makes x grow, at a
# cost of second order; where the cost is of first order, only drift along a flat direction would be excused by more.
_PLAIN_GROWTH, _MOST_GROWTH, _MOST_DRIFT = 100.0, 1e7, 10.0
_ROW_CONDITION = 1e4  # how much further than its violation a point may lie from the feasible set
_FAR_OUT = 300.0  # times what the data call for; the optima of most Netlib LPs lie nearer
_CHAIN_LENGTH = 100.0  # rows; growth by a mere 1.4 a row then exceeds the precision
_WIDEST = 1e-4  # of the objective: a cost of first order beyond this is not called optimal, unavoidable or not
_DETAIL = 1e-11  # of the targets' spread: a residual above this gets only the roundings of x
_NOISY_WIDTH = 50.0  # times `tol`: what may be excused where no more digits are to be had


@dataclass(frozen=True, eq=False)
class Yardstick:
    """What all the points of one problem are measured by."""

    origin: Point  # of the box, nearest to zero
    feasibility: Feasibility
    tol: float

    @cached_property
    def own_changes(self) -> Value:
        """What each variable alone could change the objective by from the origin, in either direction, summed."""
        form, slopes = self.origin.form, np.abs(self.origin.gradient)
        steps = np.where(form.curvature > 0, 0.5 * slopes / form.curvature, np.abs(self.origin.x))
        return inner(slopes, np.minimum(steps, form.ub - form.lb))


class Evidence(NamedTuple):
    """A bound, with the multipliers and the stand-in for the residual that gave it."""

    bound: Bound
    rows: Vector
    residual: Vector


@dataclass(eq=False)
class Standing:
    """`is_own` if the bound was anchored at `point`, whose gap is then known as a sum of its parts."""

    yardstick: Yardstick
    point: Point
    evidence: Evidence
    is_own: bool = False
    own_gap: float = math.inf  # at the point's own dual, with slopes of rounding size left out
    is_rounded_optimum: bool = False  # whether a point of more digits, which rounds to this one, is proven optimal

    def against(self, evidence: Evidence) -> "Standing":
        """The same point against another's bound."""
        other = Standing(self.yardstick, self.point, evidence, own_gap=self.own_gap)
        other.miss = self.miss
        return other

    @cached_property
    def miss(self) -> Miss:
        return self.yardstick.feasibility.miss(self.point)

    @cached_property
    def is_optimal(self) -> bool:
        """Whether the point is optimal, provided that the rows can be met."""
        if self.evidence.bound.value == -np.inf:
            return False
        if self.gap <= self.relative and self.is_proven:
            return True
        return bool(self.gap <= self.goal and (self.is_zero or self.is_excusable))

    @cached_property
    def goal(self) -> float:
        """A gap above this is too wide by every rule."""
        return float(self.relative + max(self.floor(), sum(self._zero_levels)))

    @cached_property
    def is_closed(self) -> bool:
        """Whether the gap has closed as far as this precision can tell."""
        bound = self.evidence.bound
        return bool(bound.hoped_gap < np.inf and bound.hoped_gap <= self.goal + bound.error and self.miss.is_rounding)

    @cached_property
    def needs_digits(self) -> bool:
        """Whether the errors of evaluation, and not the point, may be what keeps it from being proven."""
        bound = self.evidence.bound
        if bound.hoped_gap <= self.relative and self.is_proven:
            return False
        if not self.is_closed or self.is_proven or self.is_zero:
            return False
        errors = self.point.error + bound.error + self.gain + (bound.gap - bound.hoped_gap)
        return not errors <= 0.1 * self.relative

    @cached_property
    def blind_gain(self) -> float:
        """`gain` for when the multipliers are not yet known: that of rows whose condition number is large."""
        point, form = self.point, self.point.form
        excess = 0.0 if form.C is None else point.possible_excess
        if not np.any(excess):
            return 0.0
        if self.miss.is_in_doubt(HARMLESS_IF_FREE) and self.yardstick.feasibility.growth(point) > _FAR_OUT:
            return np.inf  # its rounding could hide a conflict
        force = Dual(point, point.residual, self.evidence.rows).force
        distance = _ROW_CONDITION * force * (excess / form.row_scales.rows).max()
        # Along a chain of rows, a relative error in a small one carries over to the large ones.
        shares = excess / point.row_terms
        chained = _CHAIN_LENGTH * shares.max(where=shares < 1.0 / _ROW_CONDITION, initial=0.0) * abs(point.value)
        return float(distance + chained)

    @cached_property
    def gain(self) -> Value:
        """How far the point may lie below the optimum by violating rows: twice the first-order amount."""
        if self.point.form.C is None:
            return 0.0
        return 2.0 * inner(np.abs(self.evidence.rows), self.point.possible_excess)

    @cached_property
    def upper(self) -> Value:
        """An upper bound on the optimum, if the point is feasible."""
        point = self.point
        return point.objective + point.error + self.gain + EPS * abs(point.objective)

    @cached_property
    def gap(self) -> Value:
        """How far the point's objective is from the optimum, as computed."""
        point, form = self.point, self.point.form
        above = self.evidence.bound.gap if self.is_own else point.value + point.error - self.evidence.bound.value
        if form.C is None:
            return abs(above)
        return abs(above) + 2.0 * inner(np.abs(self.evidence.rows), np.abs(point.row_excess))

    @cached_property
    def allowed(self) -> Value:
        """`tol` of the objective, or of as much of it as x can change."""
        point, origin, tol = self.point, self.yardstick.origin, self.yardstick.tol
        if not np.count_nonzero(tol * abs(origin.value - point.value) < self.relative):
            return self.relative
        changed = abs(point.smooth_value - origin.smooth_value)
        if point.form.A is not None:
            moved = point.residual - origin.residual
            fit = 0.5 * inner(moved, moved)
            changed = larger(abs(inner(moved, origin.residual) + fit + (point.smooth_value - origin.smooth_value)), fit)
        if np.count_nonzero(self.gap > tol * changed):
            # Where the origin is optimal x has changed nothing, and the slopes that rounding leaves still have a gain.
            least = (1 + point.form.size) * square(lost_level(point.form) * point.residual_norm)
            changed = larger(changed, self.yardstick.own_changes) + least / tol
        return smaller(self.relative, tol * changed)

    @cached_property
    def relative(self) -> Value:
        """`tol` of the objective, with or without its offset."""
        return self.yardstick.tol * smaller(abs(self.point.objective), abs(self.point.value))

    @cached_property
    def is_narrow(self) -> Value:
        """Whether the bracket is as narrow as `tol`, with every error counted. It always holds the objective."""
        objective = self.point.objective
        return self.upper - smaller(self.evidence.bound.lower, objective) <= 1.1 * self.yardstick.tol * abs(objective)

    @cached_property
    def is_proven(self) -> Value:
        """Whether the point is optimal with nothing excused."""
        close = self.miss.is_rounding & (self.gap <= self.relative)
        return close & self.is_narrow & (self.gap <= self.allowed) if np.count_nonzero(close) else close

    @cached_property
    def is_zero(self) -> Value:
        """Whether the objective and the gap are both zero to rounding."""
        point = self.point
        size = larger(smaller(abs(point.objective), abs(point.value)), self.gap)
        (fit, smooth), form = self._zero_levels, point.form
        # In an LP whose slacks all vanish, as in a perfect L1 fit, the only terms are those of the rows.
        rows = 0.0 if form.c is None or form.C is None else 0.5 * _X_ROUNDINGS * form.precision * self._row_terms
        near = self.miss.is_rounding & (size <= fit + smooth + rows) & (self.yardstick.tol >= EPS)
        if not np.any(near):
            return near
        share = self._share(self._growth) ** 2
        if not form.is_sum_of_squares:
            rows = rows * self._share(_MOST_DRIFT)
            return bool(size <= smooth * share + rows) and (form.H is None or self._is_zero_with_hessian(size, rows))
        if form.precision > EPS:  # in single precision, a poor fit by a large x is "rounding" too
            near &= size <= _WIDEST * self.yardstick.origin.value
        # Targets with a common offset hold their detail in their last digits, which a looser fit would pass over.
        targets = self.yardstick.origin.residual
        detail = targets.shape[-1] * targets.var(axis=-1) if targets.size else 0.0
        is_detailed = (size > _DETAIL**2 * detail) & (self.yardstick.origin.residual_norm > 0) & (form.precision == EPS)
        fit = fit * np.where(is_detailed, (_X_ROUNDINGS / _FIT_ROUNDINGS) ** 2, 1.0)
        return near & (size <= fit * share) & (self.evidence.bound.value <= self.floor(as_called_for=True))

    def _is_zero_with_hessian(self, size: float, rows: float) -> bool:
        """Rounding the entries of H moves a zero to first order. It excuses the value, but not a slope."""
        point, form = self.point, self.point.form
        second_order = 0.5 * (_FIT_ROUNDINGS * form.precision) ** 2 * point.hessian_terms + rows
        if size <= second_order:
            return True
        if not self.own_gap <= second_order:
            return False
        likely = _X_ROUNDINGS * form.precision * point.smooth_terms / form.size**0.5
        return size <= likely + rows if isinstance(point, ExtendedPoint) else not can_extend(form)

    @cached_property
    def _zero_levels(self) -> tuple[Value, Value]:
        point, precision = self.point, self.point.form.precision
        form, size, has_target = point.form, point.fit_size, self.yardstick.origin.residual_norm > 0
        if form.A is not None and form.C is not None and not np.all(has_target):
            # Without a target all terms may vanish, and only the rows' smallest datum says what is small.
            column = (form.A.column_norms * form.units).max(initial=0.0)
            size = size + np.logical_not(has_target) * column * self.yardstick.feasibility.smallest_size
        fit = 0.5 * square(_FIT_ROUNDINGS * precision * size)
        return fit, 2.0 * _X_ROUNDINGS * precision * point.smooth_terms

    @cached_property
    def is_excusable(self) -> bool:
        """Whether the point is optimal but for what rounding x, or the products of an operator, must cost."""
        if not (self.miss.is_rounding and self.yardstick.tol >= EPS and self.gap <= self.relative + self.floor()):
            return False
        floor, bound = self.floor(as_called_for=True), self.evidence.bound
        noise = smaller(self.point.noise, self.point.error) + bound.unmeasured
        noise = max(noise, bound.error - _X_ROUNDINGS * self.point.error)
        return bool(self.gap <= self.allowed + floor and noise <= _NOISY_WIDTH * self.relative + floor)

    def floor(self, as_called_for: bool = False) -> Value:
        """What rounding x can cost; or an x that is no larger than the data call for."""
        point = self.point
        share, strict_share = (self._share(self._growth), self._share(_MOST_DRIFT)) if as_called_for else (1.0, 1.0)
        unit = _X_ROUNDINGS * point.form.precision
        cost = 0.5 * (unit * share) ** 2 * (square(point.fit_terms) + point.hessian_terms)
        if point.form.C is None:
            return cost
        # Beside rows the cost is of first order. It is excused only where it was measured, if it can be.
        first_order = self._row_terms
        if as_called_for and not self.is_rounded_optimum:
            slopes = point.smooth_terms + point.residual_norm * point.fit_terms
            first_order = 0.0 if can_extend(point.form) else smaller(first_order, slopes)
        first_order = unit * strict_share * first_order
        return cost + (smaller(first_order, _WIDEST * abs(point.objective)) if as_called_for else first_order)

    @cached_property
    def _row_terms(self) -> Value:
        return inner(np.abs(self.evidence.rows), self.point.row_terms)

    @property
    def _growth(self) -> float:
        """Where columns nearly cancel, x is rightly huge. More digits tell that from drift, if they can be had."""
        return _MOST_GROWTH if self.is_rounded_optimum or not can_extend(self.point.form) else _PLAIN_GROWTH

    def _share(self, growth: float) -> Value:
        """The share of the size of x that the data call for, if they may grow by this much."""
        return growth / larger(self.yardstick.feasibility.growth(self.point), growth)

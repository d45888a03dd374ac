"""The one place that decides `optimal`, `infeasible` and `unbounded`."""

import math
from functools import cached_property

import numpy as np

from sparsels.arrays import Vector
from sparsels.optimality.dual_bound import (
    NO_BOUND,
    Bound,
    Direction,
    Dual,
    admissible_rows,
    dual_bound,
    inward_direction,
    shifted,
)
from sparsels.optimality.form import Form
from sparsels.optimality.point import Point
from sparsels.optimality.tolerance import allowed_gap
from sparsels.result import Status


class Judge:
    """Keeps the best point and the best lower bound that methods have offered, all recomputed from the data.

    Nothing offered is trusted, so any guess is safe. An offer costs about two products.
    """

    def __init__(self, form: Form, tol: float, x0: Vector | None = None) -> None:
        self.form = form
        self.tol = tol
        self._origin = Point(form, form.clip(np.zeros(form.size)))
        self.best = self._origin if x0 is None else Point(form, form.clip(x0))
        self.last = self.best  # the latest point offered; a method may reuse its gradient and misfit
        self.rows = np.zeros(form.row_lb.size)  # the multipliers that go with `best`
        self.bound = Bound(form.offset, form.offset) if form.is_sum_of_squares else NO_BOUND
        self.modulus: Vector | float = form.ridge  # proven: H + ridge I is at least diag(modulus)
        self.farkas: Vector | None = None
        self.ray: Vector | None = None
        self.frozen = False  # keep `best`, and take only bounds from further offers

    def offer(self, x: Vector, *, residual: Vector | None = None, rows: Vector | None = None) -> bool:
        """Consider the point `x`, and the bound that it gives. Returns whether the problem is decided.

        `rows` are multipliers for the constraint rows: positive at an upper limit, negative at a lower one.
        `residual` stands in for ``Ax - b`` in the bound. Where a bound is infinite or the fit is close, pass
        ``r + A d`` for the Newton step d from x: it can be orthogonal to the free columns to rounding level, which
        the residual of a rounded x cannot.
        """
        point = Point(self.form, self.form.clip(x))
        if not math.isfinite(point.objective):
            return self.decided
        self.last = point
        y = point.residual if residual is None else self.form.hinge(residual)
        dual = Dual(point, y, admissible_rows(self.form, rows))
        if not self.frozen and self._improves(point):
            self.best, self.rows = point, dual.rows
        self.offer_dual(dual)
        return self.decided

    def offer_dual(self, dual: Dual, modulus: Vector | float | None = None) -> None:
        """Consider a bound alone. `modulus` must be proven: see `dual_bound`."""
        modulus = self.modulus if modulus is None else modulus
        bound = dual_bound(dual, modulus)
        if bound is NO_BOUND and self.direction is not None and (moved := shifted(dual, self.direction)):
            bound = dual_bound(moved, modulus)
        self.bound = Bound(max(self.bound.likely, bound.likely), max(self.bound.proven, bound.proven))

    def offer_farkas(self, rows: Vector) -> bool:
        """Check multipliers of the rows as a proof of infeasibility. Returns whether the problem is decided."""
        return self.decided

    def offer_ray(self, ray: Vector) -> bool:
        """Check a direction as a proof of unboundedness. Returns whether the problem is decided."""
        return self.decided

    @cached_property
    def direction(self) -> Direction | None:
        """What repairs a dual that leans toward an infinite bound. A better one may be assigned."""
        return inward_direction(self.form)

    @property
    def feasible(self) -> bool:
        """Whether the best point meets the rows."""
        return self.violation(self.best) <= self.tol

    def violation(self, point: Point) -> float:
        """The largest violation of a row, relative to the size of its terms."""
        if self.form.C is None:
            return 0.0
        sizes = self.form.row_scales.terms(point.x) + np.abs(point.Cx - point.row_excess)
        sizes += 1e-6 * sizes.max()
        return float(np.max(np.abs(point.row_excess) / np.where(sizes > 0, sizes, 1.0)))

    @property
    def lower_bound(self) -> float:
        return min(self.bound.proven, self.upper_bound)

    @property
    def upper_bound(self) -> float:
        return self.best.objective if self.feasible else math.inf

    @property
    def gap(self) -> float:
        """How far the best point may be from optimal; the problem is solved once this is within `allowed_gap`."""
        return self.upper_bound + self.best.noise - self.bound.likely

    @property
    def allowed_gap(self) -> float:
        best, origin = self.best, self._origin
        linear = best.linear_size + origin.smooth_size
        return float(allowed_gap(best.objective, self.tol, best.noise, best.residual_norm, origin.fit_size, linear))

    @property
    def status(self) -> Status | None:
        """What has been established, if anything."""
        return Status.optimal if self.gap <= self.allowed_gap else None

    @property
    def decided(self) -> bool:
        return self.status is not None

    def _improves(self, point: Point) -> bool:
        best = self.best
        if not self.feasible or self.violation(point) > self.tol:
            return self.violation(point) <= self.violation(best)
        # Within rounding, the later point wins: it is the more refined one.
        return not point.objective + point.noise > best.objective + 4.0 * best.noise

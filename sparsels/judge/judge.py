"""The one place that decides `optimal`, `infeasible` and `unbounded`."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from sparsels.form.form import Form
from sparsels.form.point import Point
from sparsels.judge.certificates import checked_farkas, checked_ray
from sparsels.judge.curvature import PROBE_STEPS, require_convex
from sparsels.judge.dominance import scaled_dominance
from sparsels.judge.dual_bound import (
    NO_BOUND,
    Bound,
    Dual,
    admissible_rows,
    dual_bound,
    nearly_dual_bound,
)
from sparsels.judge.feasibility import Feasibility
from sparsels.judge.remoteness import FAR_FOR_ANY_BOUND, FAR_FOR_PROOF, remoteness
from sparsels.judge.repair import Anchors, Direction, anchored, find_anchors, inward_direction, shifted
from sparsels.judge.tolerance import NOISY_MULTIPLE, allowed_gap
from sparsels.linalg.arrays import EPS, Vector
from sparsels.linalg.fused import dot
from sparsels.linalg.lazy import cached_property
from sparsels.result import Status

_VISIBLE_NOISE = 1e-10  # relative; less is left out, so that an upper bound is normally the objective itself
_DUAL_SHARE = 1e-2  # with rows, the part of `tol` that the gradient of the Lagrangian may keep
_MOST_STRAY, _MOST_STRAY_SLOPE = 1e-8, 1e-10  # the same at most; less with a c, where more could hide a ray


class Judge:
    """Keeps the best point and the best lower bound that methods have offered, all recomputed from the data.

    Nothing offered is trusted, so any guess is safe. An offer costs about two products.
    """

    def __init__(self, form: Form, tol: float, x0: Vector | None = None) -> None:
        self.form = form
        self.tol = tol
        self.origin = Point(form, form.clip(np.zeros(form.size)))
        self.feasibility = Feasibility(self.origin, tol)
        self.best = self.origin if x0 is None else Point(form, form.clip(x0))
        self.last = self.best  # the latest point offered; a method may reuse its gradient and misfit
        self.rows = np.zeros(form.row_lb.size)  # the multipliers behind `bound`
        self.residual = np.zeros(form.b.size)  # and the stand-in for Ax - b
        self.bound = Bound(form.offset, form.offset) if form.c is None else NO_BOUND
        self.modulus: Vector | float = form.ridge  # proven: H + ridge I is at least diag(modulus)
        self.farkas: Vector | None = None
        self.ray: Vector | None = None
        self._judged: tuple[Point | None, Bound, float, bool] = (None, NO_BOUND, tol, False)
        self._first_feasible: Point | None = None
        self._frozen = False

    def require_convex(self, probe_steps: int = PROBE_STEPS) -> None:
        """Refuse an H that is found not to be convex, and keep the curvature that the check proves."""
        self.modulus = require_convex(self.form, probe_steps)

    def adopt_curvature(self, other: "Judge") -> None:
        """Take over what `other` has proven, if it judges the same H."""
        if other.form.H is self.form.H and other.form.ridge == self.form.ridge:
            self.modulus = other.modulus

    def offer_dominance(self, scaling: Vector) -> bool:
        """Check a guess at a scaling that makes H diagonally dominant. Returns whether it proves curvature."""
        modulus = scaled_dominance(self.form, scaling)
        if modulus is not None:
            self.modulus = modulus
        return modulus is not None

    def prefer(self, point: Point) -> None:
        """Report `point`, though another may be better. Status and upper bound are then those that it earns."""
        self.best = point

    @contextmanager
    def keeping_best(self) -> Iterator[None]:
        """Keep the best point for a while, and take only bounds and certificates from offers."""
        self._frozen = True
        try:
            yield
        finally:
            self._frozen = False

    def offer(self, x: Vector, *, residual: Vector | None = None, rows: Vector | None = None) -> bool:
        """Consider the point `x`, and the bound that it gives. Returns whether the problem is decided.

        `rows` are multipliers for the constraint rows: positive at an upper limit, negative at a lower one.
        `residual` stands in for ``Ax - b`` in the bound. Where a bound is infinite or the fit is close, pass
        ``r + A d`` for the Newton step d from x: it can be orthogonal to the free columns to rounding level, which
        the residual of a rounded x cannot.
        """
        return self.offer_point(Point(self.form, self.form.clip(x)), residual=residual, rows=rows)

    def offer_point(self, point: Point, *, residual: Vector | None = None, rows: Vector | None = None) -> bool:
        """`offer` for a point inside the bounds that will not change; products that it has made are not repeated."""
        if not math.isfinite(point.objective) or (self.ray is not None and self.feasible):
            return self.decided
        self.last = point
        y = point.residual if residual is None else self.form.hinge(residual)
        dual = Dual(point, y, admissible_rows(self.form, rows))
        self.offer_dual(dual)
        if not self._frozen and self._improves(point):
            self.best = point
            if self._first_feasible is None and self.feasible:
                self._first_feasible = point
        return self.decided

    def offer_dual(self, dual: Dual, modulus: Vector | float | None = None) -> None:
        """Consider a bound alone. `modulus` must be proven: see `dual_bound`."""
        modulus = self.modulus if modulus is None else modulus
        form, distance = self.form, remoteness(dual, modulus, self.origin, self.feasibility)
        if not distance <= FAR_FOR_ANY_BOUND:
            return
        may_prove = distance <= FAR_FOR_PROOF or form.c is None  # without c, the objective cannot fall for ever
        bound = dual_bound(dual, modulus)
        self._keep(bound, dual, may_prove)
        if bound is NO_BOUND and (mended := self._mended(dual)):
            self._keep(dual_bound(mended, modulus), mended, may_prove)
        if form.C is not None and self._anchors is None:
            level = min(_DUAL_SHARE * self.tol, _MOST_STRAY if form.c is None else _MOST_STRAY_SLOPE)
            self._keep(nearly_dual_bound(dual, modulus, level), dual, False)

    def offer_farkas(self, rows: Vector) -> bool:
        """Check multipliers of the rows as a proof of infeasibility. Returns whether the problem is decided."""
        if self.farkas is None and self.form.C is not None:
            self.farkas = checked_farkas(self.form, rows, self.feasibility.forced_size)
        return self.decided

    def offer_ray(self, ray: Vector) -> bool:
        """Check a direction as a proof of unboundedness, which needs a feasible point too. Returns as above."""
        if self.ray is None:
            self.ray = checked_ray(self.form, ray)
            if self.ray is not None:  # later points have run off along the ray
                self.best = (self._first_feasible or self.best) if self.origin.row_excess.any() else self.origin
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
        if point.violation is None:
            point.violation = self.feasibility.violation(point)
        return point.violation

    @property
    def lower_bound(self) -> float:
        if self.farkas is not None:
            return math.inf
        return -math.inf if self.ray is not None else min(self.bound.proven, self.best.objective)

    @property
    def upper_bound(self) -> float:
        """The best objective, raised by what the rows' violation may have gained; infinite if that is unknown."""
        best = self.best
        value = best.objective + (best.noise if best.noise > _VISIBLE_NOISE * abs(best.objective) else 0.0)
        if self.form.C is None:
            return value
        trusted = self.violation(self.best) <= 16.0 * EPS or self.status is Status.optimal
        return value + self._gain(best) if trusted and self.farkas is None else math.inf

    @property
    def gap(self) -> float:
        """How far the best point may be from optimal; the problem is solved once this is within `allowed_gap`."""
        return self._gap(self.best)

    @property
    def allowed_gap(self) -> float:
        return self._allowed_gap(self.best)

    @property
    def status(self) -> Status | None:
        """What has been established, if anything."""
        if self.farkas is not None:
            return Status.infeasible
        if self.ray is not None:
            return Status.unbounded if self.feasible else None
        if self._judged[:3] != (self.best, self.bound, self.tol):
            self._judged = (self.best, self.bound, self.tol, self.is_optimal(self.best))
        return Status.optimal if self._judged[3] else None

    @property
    def decided(self) -> bool:
        return self.status is not None

    def is_optimal(self, point: Point) -> bool:
        """Whether the best bound so far shows `point` to be optimal."""
        gap = self._gap(point)
        if not (gap < math.inf and gap <= self._allowed_gap(point)):
            return False
        return self.form.C is None or self._holds_with_rows(point)

    def _keep(self, bound: Bound, dual: Dual, is_proof: bool) -> None:
        kept, proven = self.bound, max(self.bound.proven, bound.proven if is_proof else -math.inf)
        # Within rounding the later bound wins: its multipliers are the more refined.
        if bound.likely > -math.inf and bound.likely >= kept.likely - 2.0 * kept.noise:
            kept, self.rows, self.residual = bound, bound.multiple * dual.rows, dual.y
        self.bound = Bound(kept.likely, proven, kept.noise)

    def _mended(self, dual: Dual) -> Dual | None:
        if self.form.is_boxed_in:
            return None
        if self._anchors is not None:
            return anchored(dual, self._anchors)
        return shifted(dual, self.direction) if self.direction is not None else None

    @cached_property
    def _anchors(self) -> Anchors | None:
        return find_anchors(self.form)

    def _holds_with_rows(self, point: Point) -> bool:
        """With rows, rounding x changes a fit to first order. So the gap as computed must be small, noise aside."""
        relative, rows = self.tol * abs(point.objective), self.form.b.size
        if rows and point.objective > self._allowed_gap(point):
            computed = abs(point.objective - self.bound.likely - self.bound.noise) + self._gain(point)
            if computed > NOISY_MULTIPLE * relative + 2.0 * point.noise / math.sqrt(rows):
                return False
        # The multipliers may be those of a wrong face, and blind to what the violation gains.
        return self.feasibility.repair_cost(point) <= relative + point.noise

    def _gain(self, point: Point) -> float:
        """Twice the first-order fall of the objective that `point` owes to violating rows."""
        return 0.0 if self.form.C is None else 2.0 * dot(np.abs(self.rows), np.abs(point.row_excess))

    def _gap(self, point: Point) -> float:
        if self.violation(point) > self.tol:
            return math.inf
        return abs(point.objective - self.bound.likely) + point.noise + self._gain(point)

    def _allowed_gap(self, point: Point) -> float:
        reference, noise = self.origin, point.noise
        if self.form.C is not None:  # rows, like bounds, can force x away from zero
            reference = Point(self.form, np.abs(reference.x) + self.feasibility.typical_point(point))
            noise += self.bound.noise
            if abs(point.objective) <= 16.0 * EPS * reference.smooth_size:
                noise += EPS * reference.smooth_size
        # Where the data have no size at all the optimum is zero, and x may have any.
        fit, linear = reference.fit_size or point.fit_size, reference.smooth_size
        if not linear and self.form.c is None:
            linear = point.smooth_size
        return float(allowed_gap(point.objective, self.tol, noise, point.residual_norm, fit, linear))

    def _improves(self, point: Point) -> bool:
        best = self.best
        if max(self.violation(point), self.violation(best)) > self.tol:
            return self.violation(point) <= self.violation(best)
        if best is self.origin and best.objective <= point.objective and self.status is Status.optimal:
            return False  # it is exact, where the other is only close
        # Among optimal points, and within rounding, the later one wins: it is the more refined.
        if self.is_optimal(point):
            self._judged = (point, self.bound, self.tol, True)
            return True
        if self.status is Status.optimal:
            return False
        merit = point.objective + point.noise + self._gain(point)
        return not merit > best.objective + 4.0 * best.noise + self._gain(best)

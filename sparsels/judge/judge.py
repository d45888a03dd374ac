"""The one place that decides `optimal`, `infeasible` and `unbounded`."""

import math
from dataclasses import replace

import numpy as np

from sparsels.form.convexity import PROBE_STEPS, proven_modulus
from sparsels.form.extended import Correction, ExtendedPoint, can_extend
from sparsels.form.form import Form
from sparsels.form.point import Point
from sparsels.judge.certificates import Certificate, checked_farkas, checked_ray
from sparsels.judge.dominance import scaled_dominance
from sparsels.judge.dual_bound import NO_BOUND, Bound, Dual, admissible_rows, dual_bound
from sparsels.judge.feasibility import Feasibility, Miss
from sparsels.judge.repair import Repair
from sparsels.judge.standing import Evidence, Standing, Yardstick
from sparsels.linalg.arrays import EPS, Vector
from sparsels.result import Status


class Judge:
    """Keeps the best point and the best lower bound that methods have offered, all recomputed from the data.

    Nothing offered is trusted, so any guess is safe. An offer costs about two products. Its state is read-only.
    """

    def __init__(self, form: Form, tol: float, x0: Vector | None = None) -> None:
        self._form = form
        origin = Point(form, form.clip(np.zeros(form.size)))
        self._yardstick = Yardstick(origin, Feasibility(origin, tol), tol)
        self._repair = Repair(form)
        self._modulus: Vector | float = form.ridge
        trivial = Bound(form.offset, 0.0, math.inf) if form.c is None else NO_BOUND
        self._evidence = Evidence(trivial, np.zeros(form.row_lb.size), np.zeros(form.b.size))
        self._last = origin if x0 is None else Point(form, form.clip(x0))
        self._standing = Standing(self._yardstick, self._last, self._evidence)
        self._last_dual: Dual | None = None
        self._farkas: Certificate | None = None
        self._ray: Certificate | None = None
        self._witness: Point | None = None  # the first point that showed the rows can be met
        self._nearly: Standing | None = None

    # What methods offer.

    def offer(self, x: Vector, *, residual: Vector | None = None, rows: Vector | None = None) -> bool:
        """Consider the point `x`, and the bound that it gives. Returns whether the problem is decided.

        `rows` are multipliers for the constraint rows: positive at an upper limit, negative at a lower one.
        `residual` stands in for ``Ax - b`` in the bound. Where a bound is infinite or the fit is close, pass
        ``r + A d`` for the Newton step d from x: it can be orthogonal to the free columns to rounding level, which
        the residual of a rounded x cannot.
        """
        return self.offer_point(Point(self._form, self._form.clip(x)), residual=residual, rows=rows)

    def offer_point(self, point: Point, *, residual: Vector | None = None, rows: Vector | None = None) -> bool:
        """`offer` for a point inside the bounds that will not change; products that it has made are not repeated."""
        if not math.isfinite(point.objective) or self._is_settled:
            return self.decided
        self._last = point
        y = point.residual if residual is None else self._form.hinge(residual)
        standing = self._weigh(Dual(point, y, admissible_rows(self._form, rows)))
        lacks_digits = standing.needs_digits or (standing.is_optimal and not self._is_feasible(standing))
        if lacks_digits and can_extend(self._form):
            exact = ExtendedPoint(self._form, point.x)
            y = exact.residual if residual is None else y
            standing = self._weigh(Dual(exact, y, admissible_rows(self._form, rows)))
        return self._consider(standing) or self._try_origin(standing)

    def offer_refined(self, x: Vector, residual: Vector, rows: Vector, correction: Correction) -> bool:
        """`offer` for a solution that is known to more digits than fit in the three vectors. Needs `can_extend`."""
        form = self._form
        point = ExtendedPoint(form, form.clip(x))
        if not math.isfinite(point.objective) or self._is_settled:
            return self.decided
        y, rows = form.hinge(residual), admissible_rows(form, rows)
        step = np.clip(correction.x + (x - point.x), form.lb - point.x, form.ub - point.x)
        corrected = ExtendedPoint(form, point.x, step)
        self._note_witness(corrected, self._miss(corrected))
        # A correction must not change a sign.
        dy = np.where((np.arange(y.size) < form.hinged) & (np.abs(correction.y) >= y), 0.0, correction.y)
        dm = np.where(np.abs(correction.rows) < np.abs(rows), correction.rows, 0.0)
        self._last = point
        standing = self._weigh(Dual(point, y, rows, Correction(step, dy, dm)))
        if not standing.is_optimal and (np.abs(step) <= 2.0 * EPS * np.abs(point.x)).all():
            longer = Standing(self._yardstick, corrected, standing.evidence)
            standing = replace(standing, is_rounded_optimum=longer.is_proven or longer.is_zero)
        return self._consider(standing)

    def offer_dual(self, dual: Dual) -> None:
        """Consider a bound alone. The anchor may lie outside the box."""
        if math.isfinite(dual.anchor.objective) and not self._is_settled:
            self._evidence_of(dual)
            self._review()

    def offer_farkas(self, rows: Vector) -> bool:
        """Check multipliers of the rows as a proof of infeasibility. Returns whether the problem is decided."""
        if self._farkas is None:
            self._farkas = checked_farkas(self._form, rows)
        return self.decided

    def offer_ray(self, ray: Vector) -> bool:
        """Check a direction as a proof of unboundedness, which needs a feasible point too. Returns as above."""
        if self._ray is None:
            self._ray = checked_ray(self._form, np.where(np.asarray(self._modulus) > 0, 0.0, ray))
            if self._ray is not None:  # later points have run off along the ray
                self._note_witness(self.origin, self._miss(self.origin))
                self.prefer(self.origin if not self.origin.row_excess.any() else self._witness or self.best)
        return self.decided

    def offer_dominance(self, scaling: Vector) -> bool:
        """Check a guess at a scaling that makes H diagonally dominant. Returns whether it proves curvature."""
        modulus = scaled_dominance(self._form, scaling)
        if modulus is not None:
            self._modulus = modulus
        return modulus is not None

    # What the front door and the plan ask for.

    def require_convex(self, probe_steps: int = PROBE_STEPS) -> None:
        """Refuse an H that is found not to be convex, and keep the curvature that the check proves."""
        if self._form.H is not None and self._form.size:
            self._modulus = self._form.ridge + proven_modulus(self._form.H, probe_steps)

    def adopt_curvature(self, other: "Judge") -> None:
        """Take over what `other` has proven, if it judges the same H."""
        if other.form.H is self._form.H and other.form.ridge == self._form.ridge:
            self._modulus = other.modulus

    def defer_to(self, other: "Judge") -> None:
        """Take over the point and the verdict of a judge of the same form that was offered more digits."""
        self._farkas, self._ray, self._witness = other._farkas, other._ray, other._witness
        self._evidence, self._last = other._evidence, other.best
        self._standing = replace(other._standing, yardstick=self._yardstick)

    def take_proof(self, other: "Judge") -> None:
        """Take what a judge of the same form has proven, and keep the best point."""
        self._farkas, self._witness = self._farkas or other._farkas, self._witness or other._witness
        if other.ray is not None:
            self.offer_ray(other.ray)
            return
        if other._evidence.bound.value > self._evidence.bound.value:
            self._evidence = other._evidence
            self._review()
        if not self.decided:  # anchored at the point itself, the gap keeps its digits
            self.offer_point(self.best, residual=other.residual, rows=other.rows)

    def prefer(self, point: Point) -> None:
        """Report `point`, though another may be better. Status and upper bound are then those that it earns."""
        self._standing = Standing(self._yardstick, point, self._evidence)

    # What is known.

    @property
    def form(self) -> Form:
        return self._form

    @property
    def tol(self) -> float:
        return self._yardstick.tol

    @property
    def origin(self) -> Point:
        """The point of the box that is nearest to zero."""
        return self._yardstick.origin

    @property
    def feasibility(self) -> Feasibility:
        return self._yardstick.feasibility

    @property
    def repair(self) -> Repair:
        return self._repair

    @property
    def modulus(self) -> Vector | float:
        """Proven: H + ridge I is at least ``diag(modulus)``."""
        return self._modulus

    @property
    def standing(self) -> Standing:
        """Of the best point."""
        return self._standing

    @property
    def best(self) -> Point:
        return self._standing.point

    @property
    def last(self) -> Point:
        """The latest point offered; a method may reuse its gradient and misfit."""
        return self._last

    @property
    def nearly(self) -> Standing | None:
        """The latest offer that lacked nothing but digits: refinement from it should decide the problem."""
        return self._nearly

    @property
    def last_dual(self) -> Dual | None:
        return self._last_dual

    @property
    def rows(self) -> Vector:
        """The multipliers behind the best point's gap."""
        return self._standing.evidence.rows

    @property
    def residual(self) -> Vector:
        """The stand-in for Ax - b that goes with `rows`."""
        return self._standing.evidence.residual

    @property
    def farkas(self) -> Vector | None:
        return None if self._farkas is None else self._farkas.vector

    @property
    def ray(self) -> Vector | None:
        return None if self._ray is None else self._ray.vector

    @property
    def certificate(self) -> Certificate | None:
        return self._farkas or self._ray

    @property
    def feasible(self) -> bool:
        """Whether the best point meets the rows."""
        return self._is_feasible(self._standing)

    @property
    def lower_bound(self) -> float:
        if self._farkas is not None or self._ray is not None:
            return -math.inf if self._farkas is None else math.inf
        lower = float(self._evidence.bound.lower) - self._form.offset_error
        return (min(lower, self.best.objective) if self.feasible else lower) - 2.0 * self._form.shift_cost(self.best.x)

    @property
    def upper_bound(self) -> float:
        """The best objective, raised by its error and by what rounding in the rows may have gained."""
        if self._farkas is not None or not self.feasible:
            return math.inf
        standing = self._standing
        return float(standing.upper + self._form.offset_error + (0.0 if standing.is_optimal else standing.blind_gain))

    @property
    def gap(self) -> float:
        """How far the best point may be from optimal; the problem is solved once this is within `allowed_gap`."""
        return float(self._standing.gap) if self.feasible else math.inf

    @property
    def allowed_gap(self) -> float:
        standing = self._standing
        is_strict = standing.gap <= standing.relative and 0 < standing.allowed < standing.gap
        return float(standing.allowed if is_strict and not standing.is_optimal else standing.goal)

    def scale(self, objective: float) -> float:
        """What `tol` is relative to, at about this objective. The part that no x can change sets no scale."""
        return float(min(abs(objective), abs(objective - self.origin.objective)))

    @property
    def status(self) -> Status | None:
        """What has been established, if anything."""
        if self._farkas is not None:
            return Status.infeasible
        if self._ray is not None:
            return Status.unbounded if self.feasible else None
        return Status.optimal if self._is_optimal(self._standing) else None

    @property
    def decided(self) -> bool:
        return self.status is not None

    # How offers are weighed.

    @property
    def _is_settled(self) -> bool:
        return self._ray is not None and self.feasible

    def _miss(self, point: Point) -> Miss:
        return self.feasibility.miss(point)

    def _note_witness(self, point: Point, miss: Miss) -> None:
        if self._witness is None and self._form.C is not None and miss.shows_feasibility:
            self._witness = Point(self._form, point.x)

    def _is_feasible(self, standing: Standing) -> bool:
        """Far out, rounding hides a conflict; a nearer point must have shown that there is none."""
        miss = standing.miss
        return bool(miss.is_rounding) and (self._witness is not None or miss.shows_feasibility)

    def _is_optimal(self, standing: Standing) -> bool:
        return standing.is_optimal and self._is_feasible(standing)

    def _weigh(self, dual: Dual) -> Standing:
        """The anchor's standing against its own bound, or against the best so far if that serves it better."""
        evidence, is_anchored = self._evidence_of(dual)
        bound = evidence.bound if is_anchored else NO_BOUND
        standing = Standing(self._yardstick, dual.anchor, evidence, bound.lower > -math.inf, bound.hoped_gap)
        if evidence is self._evidence or standing.is_optimal:
            return standing
        other = standing.against(self._evidence)
        return standing if standing.is_closed and not other.is_optimal else other

    def _evidence_of(self, dual: Dual) -> tuple[Evidence, bool]:
        """What `dual` proves, mended if need be, and whether its anchor is still the same. The best is kept."""
        self._last_dual, anchor = dual, dual.anchor
        bound = dual_bound(dual, self._modulus, self.tol)
        if not bound.hoped_gap < math.inf and (mended := self._repair.mended(dual)):
            dual, bound = mended, dual_bound(mended, self._modulus, self.tol)
        if not math.isfinite(bound.lower):
            return Evidence(NO_BOUND._replace(hoped_gap=bound.hoped_gap), dual.rows, dual.y), dual.anchor is anchor
        evidence, kept = Evidence(bound, bound.multiple * dual.rows, dual.y), self._evidence
        if bound.value >= kept.bound.value:
            self._evidence = evidence
        return evidence, dual.anchor is anchor

    def _review(self) -> None:
        """Hold the best point against the best bound."""
        standing = self._standing
        if standing.evidence is not self._evidence and not standing.is_optimal:
            self._standing = standing.against(self._evidence)

    def _consider(self, new: Standing) -> bool:
        self._note_witness(new.point, new.miss)
        # Against an optimal offer only the origin can win, so no other point need be measured again.
        is_clear = self._is_optimal(new) and (self.best is not self.origin or new.point.value < self.best.value)
        if not is_clear:
            self._review()
        if is_clear or self._is_better(new, self._standing):
            self._standing = new
        if self.decided:
            return True
        if new.is_closed:
            self._nearly = new
        return False

    def _try_origin(self, other: Standing) -> bool:
        """Iterates that shrink toward the tip of a cone never reach it, but their multipliers can prove it optimal."""
        form, origin = self._form, self.origin
        if form.c is None or form.C is None or not other.is_own or other.point is origin:
            return False
        if not other.evidence.bound.value <= origin.value <= other.point.value + other.gap or origin.row_excess.any():
            return False
        standing = self._weigh(Dual(origin, other.evidence.residual, other.evidence.rows))
        return standing.is_optimal and self._consider(standing)

    def _is_better(self, new: Standing, best: Standing) -> bool:
        if not (self._is_feasible(new) and self._is_feasible(best)):
            return self._is_feasible(new) or (not self._is_feasible(best) and new.miss.relative <= best.miss.relative)
        if best.is_optimal and best.point is self.origin and best.point.value <= new.point.value:
            return False  # it is exact, where the other is only close
        # Among optimal points, and within rounding, the later one wins: it is the more refined.
        if new.is_optimal or best.is_optimal:
            return new.is_optimal
        return not new.point.value + new.point.noise + new.gain > best.point.value + 4.0 * best.point.noise + best.gain

"""An upper bound needs a point that meets the rows, which a method's own iterates may not do until the end."""

import math

import numpy as np

from sparsels.errors import Breakdown
from sparsels.estimate.watch import Watch
from sparsels.form.point import Point
from sparsels.linalg.arrays import EPS
from sparsels.linalg.fused import norm
from sparsels.linalg.systems.schur import SchurSystem
from sparsels.methods.common.product_limit import ProductLimit
from sparsels.methods.multipliers.separable import schur_system
from sparsels.methods.run import Run

# When to step. The counts are from transport plans, calibrations and chains of rows.
_USUAL_ROUNDS = 5  # of a projection, each as dear as an iteration; none is tried before the method has had as many
_STEPS_TO_COME = 2.0  # what the lower bound has yet to rise, in its latest steps
_RETRY = 0.25  # after a projection that did not settle the question, the violation must fall to this share
_SUPERLINEAR = 0.01  # a fall of the violation in one step, after which the method soon meets the rows by itself
_OVERDUE = 100  # products by which an upper bound is due in any case, so that the default budget ends with one
_FAR_OFF = 100  # times the products so far: a budget whose end need not be provided for yet

_MOST_ROUNDS = 20  # those problems took 3 to 19
_REGULARISATION = 1e-12  # of a row's diagonal, for rows that depend on each other
_ROUGH, _EXACT = 1e-3, 1e-8  # the accuracy of a solve while the face grows, and once it has stopped
_TOUCHING = 1e-9  # of a row's terms: the method holds such a row, and so does the projection
_ROUNDINGS = 4.0  # of a row's terms, that it may miss by; fewer than the judge excuses


class StepsOntoRows:
    """The observer of an estimate with rows. It projects an iterate once that would probably settle the question."""

    def __init__(self, watch: Watch, counter: ProductLimit) -> None:
        self._watch, self._counter = watch, counter
        self._offered: Point | None = None
        self._iteration, self._lower, self._violation = 0, -math.inf, math.inf  # at that offer
        self._retry_below, self._due_at = math.inf, _OVERDUE

    def __call__(self, run: Run) -> None:
        watch, judge, point = self._watch, run.judge, run.judge.last
        watch(run)
        if point is self._offered or run.iteration == self._iteration:
            return
        rise = (watch.lower - self._lower) / (run.iteration - self._iteration)
        previous, self._violation = self._violation, norm(point.row_excess / run.form.row_scales.rows)
        self._offered, self._lower, self._iteration = point, watch.lower, run.iteration
        is_near = max(point.objective, watch.lower + _STEPS_TO_COME * rise) <= watch.upper_needed and rise < math.inf
        is_promising = is_near and _SUPERLINEAR * previous < self._violation < self._retry_below
        if run.iteration >= _USUAL_ROUNDS and (is_promising or self._is_overdue):
            self._retry_below, self._due_at = _RETRY * self._violation, 4 * max(self._counter.products, _OVERDUE)
            self._offered = projected(point, schur_system(run))
            judge.offer_point(self._offered, rows=judge.rows)
            watch(run)

    @property
    def _is_overdue(self) -> bool:
        counter = self._counter
        may_end = counter.deadline < math.inf or counter.limit <= _FAR_OFF * counter.products
        return may_end and self._watch.upper == math.inf and counter.products >= self._due_at


def projected(point: Point, system: SchurSystem) -> Point:
    """Nearly the nearest point that meets the rows, in the metric of the objective's diagonal. It may fail to.

    A row or a bound that is violated is held from then on, as in Michelot's projection onto a simplex. So it ends in
    a few rounds, where the true projection could take as many as the solve.
    """
    form, C, scales = point.form, point.form.C, point.form.row_scales
    assert C is not None
    metric = np.where(form.lb < form.ub, 1.0 / form.curvature if form.curvature.all() else form.units**2, 0.0)
    diagonal = system.diagonal(metric)
    targets = np.where(form.row_ub - point.Cx < point.Cx - form.row_lb, form.row_ub, form.row_lb)
    held = np.abs(point.Cx - targets) <= _TOUCHING * scales.terms(point.x)
    weights, has_grown, violation = metric, True, math.inf
    for _ in range(_MOST_ROUNDS):
        excess, terms = np.abs(point.row_excess), scales.terms(point.x)
        violated = excess > _ROUNDINGS * EPS * terms
        has_grown |= bool((violated & ~held).any())
        previous, violation = violation, norm(excess / scales.rows)
        is_stuck = not has_grown and not violation < 0.5 * previous
        if not violated.any() or (is_stuck and (weights is metric or (excess <= _TOUCHING * terms).all())):
            break
        if is_stuck:  # too many variables were held
            weights, has_grown = metric, True
        targets, held = np.where(held, targets, point.Cx - point.row_excess), held | violated
        if has_grown:
            system.update(weights, np.where(held & (diagonal > 0), _REGULARISATION * diagonal, np.inf))
        try:
            forces = system.solve(np.where(held, point.Cx - targets, 0.0), _ROUGH if has_grown else _EXACT)
        except Breakdown:
            break
        moved = point.x - weights * C.tdot(forces)
        point = Point(form, form.clip(moved))
        if has_grown := bool((point.x != moved).any()):
            weights = np.where(point.x != moved, 0.0, weights)
    return point

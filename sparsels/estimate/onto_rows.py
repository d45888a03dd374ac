"""An upper bound needs a point that meets the rows, which a method's own iterates may not do until the end."""

import math

import numpy as np

from sparsels.errors import Breakdown
from sparsels.estimate.reflections import mobility, reflected
from sparsels.estimate.watch import Watch
from sparsels.form.form import Form
from sparsels.form.point import Point
from sparsels.linalg import rates
from sparsels.linalg.arrays import EPS, Vector
from sparsels.linalg.fused import Value, fused, norm, pick
from sparsels.linalg.jit import worth_compiling
from sparsels.linalg.matrix import SparseMatrix
from sparsels.linalg.structure import entry_count
from sparsels.linalg.systems.schur import SchurSystem
from sparsels.methods.common.product_limit import ProductLimit
from sparsels.methods.multipliers.separable import schur_system
from sparsels.methods.run import Run
from sparsels.plan import costs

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
        run.watched |= may_end(self._counter)  # an opening may have spared the methods their offers
        if point is self._offered or run.iteration == self._iteration:
            return
        rise = (watch.lower - self._lower) / (run.iteration - self._iteration)
        previous, self._violation = self._violation, norm(point.row_excess / run.form.row_scales.rows)
        self._offered, self._lower, self._iteration = point, watch.lower, run.iteration
        is_near = max(point.objective, watch.lower + _STEPS_TO_COME * rise) <= watch.upper_needed and rise < math.inf
        is_promising = is_near and _SUPERLINEAR * previous < self._violation < self._retry_below
        is_cheap = _USUAL_ROUNDS * entry_count(run.form.C) <= entry_count(run.form.H, run.form.A)
        if is_cheap:  # beside one product with the objective, so the point need only be low enough
            is_promising = point.objective < watch.upper_needed and self._violation < self._retry_below
        if (is_cheap or run.iteration >= _USUAL_ROUNDS) and (is_promising or self._is_overdue):
            self._retry_below, self._due_at = _RETRY * self._violation, 4 * max(self._counter.products, _OVERDUE)
            if found := onto_rows(run, point):
                self._offered = found[0]
                judge.offer_point(self._offered, rows=judge.rows)
                watch(run)

    @property
    def _is_overdue(self) -> bool:
        return may_end(self._counter) and self._watch.upper == math.inf and self._counter.products >= self._due_at


def may_end(counter: ProductLimit) -> bool:
    """Whether a limit is near enough that a bracket should be kept ready for it."""
    return counter.deadline < math.inf or counter.limit <= _FAR_OFF * max(counter.products, _OVERDUE)


def onto_rows(run: Run, point: Point, *, at_any_price: bool = True) -> tuple[Point, Vector | None] | None:
    """A point nearby that meets the rows, if one is found: by reflections, or else as `projected` gives it.

    Unless the rows are few or a band, the rounds of a projection can cost more than the solve.
    """
    are_many = _suits_reflections(point.form)
    found, forces = reflected(point) if are_many else None, None
    if found is None and (at_any_price or not are_many or schur_system(run).name == "banded"):
        found, forces = projected(point, schur_system(run))
    return (found, forces) if found and run.judge.feasibility.miss(found).is_rounding else None


def _suits_reflections(form: Form) -> bool:
    """Few rows are better factored."""
    entries = entry_count(form.C)
    is_dear = costs.dense_cholesky(form.row_lb.size) > rates.SPARSE_ENTRY * entries
    return is_dear and isinstance(form.C, SparseMatrix) and worth_compiling(entries)


def projected(point: Point, system: SchurSystem) -> tuple[Point, Vector]:
    """Nearly the nearest point that meets the rows, in the metric of the objective's diagonal. It may fail to.

    With it come the forces in the rows that moved it there.

    A row or a bound that is violated is held from then on, as in Michelot's projection onto a simplex. So it ends in
    a few rounds, where the true projection could take as many as the solve.
    """
    form, C, scales = point.form, point.form.C, point.form.row_scales
    assert C is not None
    metric = mobility(form)
    diagonal, terms = system.diagonal(metric), point.row_terms
    weights, has_grown, violation, total = metric, True, math.inf, np.zeros(diagonal.size)
    sides = _touched(point.Cx, form.row_lb, form.row_ub, _TOUCHING * terms)
    for _ in range(_MOST_ROUNDS):
        rows = (point.Cx, form.row_lb, form.row_ub, terms, scales.rows, diagonal)
        sides, misses, shift, violated, joined, beyond_touching, square = _held_rows(sides, *rows)
        if not violated and terms is not point.row_terms:
            terms = point.row_terms
            continue
        previous, violation, has_grown = violation, math.sqrt(square), has_grown or joined > 0
        is_stuck = not has_grown and not violation < 0.5 * previous
        if not violated or (is_stuck and (weights is metric or not beyond_touching)):
            break
        if is_stuck:  # too many variables were held
            weights, has_grown = metric, True
        if has_grown:
            system.update(weights, shift)
        try:
            forces = system.solve(misses, _ROUGH if has_grown else _EXACT)
        except Breakdown:
            break
        x, kept, clipped = _moved(point.x, weights, C.tdot(forces), form.lb, form.ub)
        point, has_grown = Point(form, x), clipped > 0
        weights, total = kept if has_grown else weights, total + forces
    return point, total


@fused("vector")
def _touched(Cx: Value, lb: Value, ub: Value, reach: Value) -> Value:
    """1 for a row at its upper limit, -1 for one at its lower limit, and else 0."""
    return pick(np.abs(Cx - ub) <= reach, 1.0, pick(np.abs(Cx - lb) <= reach, -1.0, 0.0))


@fused("vector", "vector", "vector", "sum", "sum", "sum", "sum")
def _held_rows(sides: Value, Cx: Value, lb: Value, ub: Value, terms: Value, unit: Value, diagonal: Value) -> Value:
    """The sides with the violated rows added, the system's right side and shift, three counts, and the violation."""
    excess = Cx - np.minimum(np.maximum(Cx, lb), ub)
    violated = np.abs(excess) > _ROUNDINGS * EPS * terms
    new = pick((sides == 0) & violated, np.sign(excess), sides)
    return (
        new,
        pick(new != 0, Cx - pick(new > 0, ub, lb), 0.0),
        pick((new != 0) & (diagonal > 0), _REGULARISATION * diagonal, np.inf),
        pick(violated, 1.0, 0.0),
        pick(new != sides, 1.0, 0.0),
        pick(np.abs(excess) > _TOUCHING * terms, 1.0, 0.0),
        (excess / unit) ** 2,
    )


@fused("vector", "vector", "sum")
def _moved(x: Value, weights: Value, push: Value, lb: Value, ub: Value) -> Value:
    aim = x - weights * push
    clipped = np.minimum(np.maximum(aim, lb), ub)
    return clipped, pick(clipped != aim, 0.0, weights), pick(clipped != aim, 1.0, 0.0)

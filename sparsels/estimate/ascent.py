"""Bracket a diagonal objective with rows by conjugate steps on the multipliers y, which need no system.

For given y the Lagrangian is least at ``x = clip(-(g + C'y) / h)``, and its value there is a lower bound. That value
comes with the step, so the judge is asked only once it would answer the question: an offer costs about ten steps.
"""

import math
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sparsels.estimate.onto_rows import may_end, onto_rows
from sparsels.estimate.watch import Watch
from sparsels.form.form import Form
from sparsels.form.point import Point
from sparsels.linalg.arrays import Sparse, Vector
from sparsels.linalg.fused import Value, dot, fused
from sparsels.linalg.jit import SHORTEST_COMPILED
from sparsels.linalg.matrix import SparseMatrix
from sparsels.methods.common.product_limit import ProductLimit
from sparsels.methods.gradient.conjugate import ConjugateSteps
from sparsels.methods.multipliers.separable import is_diagonal
from sparsels.methods.run import Halt, Run

_MOST_STEPS = 64  # half of a solve, on a transport plan and on a chain of rows
_PATIENCE = 16  # steps, after which an answer must be foreseen within the most
_FEWEST_STEPS = 3  # that show how the bound rises
_RESERVE = 6  # products for the last offer
_SURE = 1e-3  # of a bound: far more than the judge takes off for rounding
_LEVELLED = 0.5  # the most that the latter half of the steps may have gained, as a share of all, before a projection


class _Iterate(NamedTuple):
    value: float  # of the dual function
    x: Vector
    rows: Vector


def suits(form: Form) -> bool:
    """Whether each variable has a curvature of its own, and the problem is large enough for an opening to pay."""
    if not isinstance(form.C, SparseMatrix) or form.size < SHORTEST_COMPILED:
        return False
    return is_diagonal(form) and bool(form.curvature.min() > 0)


def bracket(run: Run, watch: Watch, counter: ProductLimit) -> None:
    """Returns unanswered if the steps gain too little, or no point meets the rows. The plan goes on from their y."""
    ascent = _Ascent(run.form)
    try:
        with counter.narrowed(int(counter.limit) - counter.products - _RESERVE):
            is_answered = _ascend(run, watch, ascent)
    except Halt:
        counter.deadline = math.inf  # without one more offer, all the steps would be lost
        ascent.offer(run)
        raise
    finally:
        counter.deadline = run.deadline
    if is_answered or may_end(counter) or ascent.feasible is not None:
        ascent.offer(run)
    # Other bounds on the way would not answer the question either, and matter only if a limit comes first.
    run.rows0, run.watched = ascent.best.rows, may_end(counter)


def _ascend(run: Run, watch: Watch, ascent: "_Ascent") -> bool:
    """Returns whether an offer would answer the question."""
    values, due = [], _FEWEST_STEPS
    for count, lower in enumerate(islice(ascent.steps(), _MOST_STEPS)):
        values.append(lower)
        rise = lower - values[count // 2]  # about what is yet to come, if the gap falls as 1 / count
        hoped, has_levelled = lower + rise, count >= due and rise <= _LEVELLED * (lower - values[0])
        is_foreseen = watch.would_settle(hoped - rise * count / _MOST_STEPS, hoped) or watch.would_settle(hoped + rise)
        if count >= _PATIENCE and not is_foreseen:
            return False
        if has_levelled and watch.would_settle(lower, hoped) and not watch.would_settle(hoped, ascent.upper):
            if not ascent.meet_rows(run):
                return False
            due = 2 * count
        if watch.would_settle(ascent.lower, ascent.upper):
            return True
    return False


class _Ascent:
    """A row with two different limits has a second unknown, for its lower one, so that all unknowns lie in a box."""

    def __init__(self, form: Form) -> None:
        assert form.C is not None
        self._form, self._C, origin = form, form.C, Point(form, np.zeros(form.size))
        self._g, self._constant = origin.gradient, origin.objective
        has_upper, has_lower = form.row_ub < np.inf, form.row_lb > -np.inf
        self._ranges = ranges = np.flatnonzero(has_upper & has_lower & (form.row_lb < form.row_ub))
        limits = np.where(has_upper, form.row_ub, np.where(has_lower, form.row_lb, 0.0))
        self._limits = np.append(limits, form.row_lb[ranges])
        low = np.append(np.where(has_lower, -np.inf, 0.0), np.full(ranges.size, -np.inf))
        high = np.append(np.where(has_upper, np.inf, 0.0), np.zeros(ranges.size))
        low[ranges] = 0.0
        entries: Sparse = form.C.sparse
        squares = sp.csr_array((entries.data**2, entries.indices, entries.indptr), entries.shape)
        compliance = self._doubled(squares @ (1.0 / form.curvature))
        self._box = np.divide(1.0, compliance, out=np.zeros(compliance.size), where=compliance > 0), low, high
        self.best = _Iterate(-math.inf, origin.x, np.zeros(form.row_lb.size))
        self.feasible: Point | None = None  # the lowest point that is known to meet the rows

    @property
    def lower(self) -> float:
        return self.best.value - _SURE * abs(self.best.value)

    @property
    def upper(self) -> float:
        return math.inf if self.feasible is None else self.feasible.objective

    def steps(self) -> Iterator[float]:
        """`lower`, after each step of two products."""
        y = np.zeros(self._limits.size)
        steps = ConjugateSteps(y, self._gradient(y), *self._box, conjugate=True, hinged=True)
        while True:
            yield self.lower
            y = steps.trial()
            steps.absorb(y, self._gradient(y))

    def meet_rows(self, run: Run) -> bool:
        """Returns whether a point was found. A projection's forces are a Newton step on y, and often all it needs."""
        found = onto_rows(run, Point(self._form, self.best.x), at_any_price=False)
        if found is None:
            return False
        point, forces = found
        if point.objective < self.upper:
            self.feasible = point
        if forces is not None:
            self._evaluate(np.clip(self._doubled(self.best.rows + forces), *self._box[1:]))
        return True

    def offer(self, run: Run) -> None:
        """The judge's bound for a diagonal objective is the dual function's value, whatever the point."""
        if self.best.value > -math.inf:
            point = self.feasible or Point(self._form, self.best.x)
            run.judge.offer_point(point, rows=self.best.rows)
            run.note(point.x)

    def _gradient(self, y: Vector) -> Vector:
        """Of the negative dual function."""
        return self._limits - self._doubled(self._C.dot(self._evaluate(y)))

    def _evaluate(self, y: Vector) -> Vector:
        """The Lagrangian's minimiser, which is kept if its value is the best."""
        form, rows = self._form, y[: self._C.shape[0]]
        if self._ranges.size:
            rows = rows.copy()
            rows[self._ranges] += y[rows.size :]
        push = self._C.tdot(rows) if rows.any() else np.zeros(form.size)
        x, value = _minimiser(push, self._g, form.curvature, form.lb, form.ub, out=(push,))
        value += self._constant - dot(y, self._limits)
        if value > self.best.value:
            self.best = _Iterate(value, x, rows)
        return np.asarray(x)

    def _doubled(self, values: Vector) -> Vector:
        return np.append(values, values[self._ranges]) if self._ranges.size else values


@fused("vector", "sum")
def _minimiser(push: Value, g: Value, h: Value, lb: Value, ub: Value) -> Value:
    x = np.minimum(np.maximum(-(g + push) / h, lb), ub)
    return x, x * (g + push + 0.5 * h * x)

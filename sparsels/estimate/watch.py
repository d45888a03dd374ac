"""What ends an estimate: a bracket that answers the question. And what would have given one, if none came."""

import math
from typing import NamedTuple

import numpy as np

from sparsels.form.point import Point
from sparsels.judge.doubts import may_be_overturned
from sparsels.judge.judge import Judge
from sparsels.linalg.arrays import Vector
from sparsels.methods.run import Halt, Run
from sparsels.plan.routes.rescue import affords_second_opinion
from sparsels.result import Status

_ROUGH_GAP = 0.03  # on blurs, gradient steps beat the interior method down to about this width
_USUAL_ORDER = 2.0  # a width falls about as the work to this power, with accelerated steps
_LEAST_ORDER = 1.0  # a width that lately fell more slowly is on a plateau, which ends
_WIDEST = 10.0  # the relative width that a trivial bound is taken for; a guess, which errs toward a large forecast


class _Record(NamedTuple):
    products: int
    width: float  # relative


class Watch:
    """Keeps the judge's bracket, since reading that may itself take a product.

    Everything is in the form's sense, that of a minimisation.
    """

    def __init__(self, x: Vector, rel_gap: float, threshold: float | None, maximize: bool) -> None:
        self.x, self.rows = x, np.zeros(0)
        self.lower, self.upper = -math.inf, math.inf
        self.status: Status | None = None
        self.rel_gap, self.threshold = rel_gap, threshold
        self._maximize = maximize
        self.level = -threshold if maximize and threshold is not None else threshold  # in the form's sense
        self._history: list[_Record] = []

    def __call__(self, run: Run) -> None:
        self.check(run.judge)
        x, objective = run.latest, run.latest_objective
        is_low = objective is not None and objective < min(self.upper_needed, run.judge.best.objective)
        if x is not None and is_low and run.form.C is None:
            self.try_point(run.judge, Point(run.judge.form, run.judge.form.clip(x)))

    def check(self, judge: Judge) -> None:
        """Raise `Halt` if the judge's bracket answers the question."""
        self.read(judge)
        if self.is_settled:
            raise Halt(Status.stopped)

    def try_point(self, judge: Judge, point: Point) -> None:
        """A point that is low enough answers the question by itself, without the products of its own lower bound."""
        is_low = -math.inf < point.objective < min(self.upper_needed, judge.best.objective)
        if is_low and point.form.C is None and not judge.decided:
            judge.prefer(point)
            self.check(judge)

    def read(self, judge: Judge, is_final: bool = False) -> None:
        """Take in the bracket. Unless the verdict `is_final`, one that a second opinion may overturn must wait."""
        if not (is_final and judge.decided) and may_be_overturned(judge) and affords_second_opinion(judge.form):
            return
        lower, upper, self.status = judge.lower_bound, judge.upper_bound, judge.status
        if upper <= self.upper:
            self.upper, self.x = upper, judge.best.x
        self.lower, self.rows = min(max(self.lower, lower), self.upper), judge.rows
        if not self._history or self._width < self._history[-1].width:
            self._history.append(_Record(judge.form.counter.products, self._width))

    @property
    def bracket(self) -> tuple[float, float]:
        """In the caller's sense."""
        return (0.0 - self.upper, 0.0 - self.lower) if self._maximize else (self.lower, self.upper)

    @property
    def is_settled(self) -> bool:
        return self.status is not None or self.is_narrow or self.exceeds is not None

    @property
    def is_narrow(self) -> bool:
        return self._is_narrow(self.lower, self.upper)

    def would_settle(self, lower: float, upper: float = math.inf) -> bool:
        """Whether these bounds, once proven, would answer the question."""
        lower, upper = max(lower, self.lower), min(upper, self.upper)
        return self._is_narrow(lower, upper) or (self.level is not None and not lower <= self.level <= upper)

    def _is_narrow(self, lower: float, upper: float) -> bool:
        return upper - lower < math.inf and upper - lower <= self.rel_gap * min(abs(lower), abs(upper))

    @property
    def exceeds(self) -> bool | None:
        lower, upper = self.bracket
        if self.threshold is None or lower <= self.threshold < upper:
            return None
        return lower > self.threshold

    @property
    def upper_needed(self) -> float:
        """The largest upper bound that would settle the question, beside the present lower one."""
        narrow = self.lower + self._share(self.lower) * abs(self.lower) if self.lower > -math.inf else -math.inf
        return narrow if self.level is None else max(narrow, self.level)

    @property
    def lower_needed(self) -> float:
        """Likewise the least lower bound."""
        narrow = self.upper - self._share(-self.upper) * abs(self.upper) if self.upper < math.inf else math.inf
        return narrow if self.level is None else min(narrow, self.level)

    @property
    def is_rough(self) -> bool:
        """Whether the question is one that a few cheap steps often answer."""
        return self.level is not None or self.rel_gap >= _ROUGH_GAP

    def _share(self, end: float) -> float:
        """How far the other end may lie above `end`, as a share of it. The width is measured by the smaller end."""
        return self.rel_gap if end > 0 else self.rel_gap / (1.0 + self.rel_gap)

    def work_needed(self, products: int) -> float:
        """How many times the work so far would probably settle the question, by how the width has been falling."""
        width, order = min(self._width, _WIDEST), _USUAL_ORDER
        earlier = [record for record in self._history if 0 < record.products <= products / 2 and record.width < 1]
        if earlier and width > 0:
            order = max(math.log(earlier[-1].width / width) / math.log(products / earlier[-1].products), _LEAST_ORDER)
        return float(max(width / self._width_needed, 2.0**order) ** (1.0 / order))

    @property
    def _width(self) -> float:
        size = min(abs(self.lower), abs(self.upper))
        return (self.upper - self.lower) / size if 0 < size < math.inf else math.inf

    @property
    def _width_needed(self) -> float:
        """For a threshold, its distance from the upper bound, which is usually the nearer to the optimum."""
        needed = max(self.rel_gap, 1e-8)
        if self.level is None or not 0 < abs(self.upper) < math.inf:
            return needed
        return max(needed, abs(self.level / self.upper - 1.0))

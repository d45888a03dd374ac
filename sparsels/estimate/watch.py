"""What ends an estimate: a bracket that answers the question. And what would have given one, if none came."""

import math
from typing import NamedTuple

import numpy as np

from sparsels.judge.doubts import could_hide_a_conflict, has_doubts
from sparsels.judge.judge import Judge
from sparsels.linalg.arrays import Vector
from sparsels.methods.run import Halt, Run
from sparsels.plan.routes.rescue import affords_second_opinion
from sparsels.result import Status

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
        self._level = -threshold if maximize and threshold is not None else threshold  # in the form's sense
        self._history: list[_Record] = []

    def __call__(self, run: Run) -> None:
        self.read(run)
        if self.is_settled:
            raise Halt(Status.stopped)

    def read(self, run: Run, is_final: bool = False) -> None:
        """Take in the bracket. Unless the verdict `is_final`, one that a second opinion may overturn must wait."""
        judge = run.judge
        if not (is_final and judge.decided) and _awaits_second_opinion(judge):
            return
        lower, upper, self.status = judge.lower_bound, judge.upper_bound, judge.status
        if upper <= self.upper:
            self.upper, self.x = upper, judge.best.x
        self.lower, self.rows = min(max(self.lower, lower), self.upper), judge.rows
        if not self._history or self._width < self._history[-1].width:
            self._history.append(_Record(run.form.counter.products, self._width))

    @property
    def bracket(self) -> tuple[float, float]:
        """In the caller's sense."""
        return (0.0 - self.upper, 0.0 - self.lower) if self._maximize else (self.lower, self.upper)

    @property
    def is_settled(self) -> bool:
        return self.status is not None or self.is_narrow or self.exceeds is not None

    @property
    def is_narrow(self) -> bool:
        width = self.upper - self.lower
        return width < math.inf and width <= self.rel_gap * min(abs(self.lower), abs(self.upper))

    @property
    def exceeds(self) -> bool | None:
        lower, upper = self.bracket
        if self.threshold is None or lower <= self.threshold < upper:
            return None
        return lower > self.threshold

    @property
    def upper_needed(self) -> float:
        """The largest upper bound that would settle the question, beside the present lower one."""
        narrow = self.lower + self.rel_gap / (1.0 + self.rel_gap) * abs(self.lower)
        return narrow if self._level is None or narrow > self._level else self._level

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
        if self._level is None or not 0 < abs(self.upper) < math.inf:
            return needed
        return max(needed, abs(self._level / self.upper - 1.0))


def _awaits_second_opinion(judge: Judge) -> bool:
    """Whether rounding could hide a slope or a conflict, in a problem that is small enough for long arithmetic."""
    form = judge.form
    if form.is_sum_of_squares and form.C is None:
        return False
    if judge.certificate is not None:
        is_doubtful = judge.decided and has_doubts(judge)
    else:
        is_doubtful = judge.standing.evidence.bound.lost_slopes or (judge.feasible and could_hide_a_conflict(judge))
    return is_doubtful and affords_second_opinion(form)

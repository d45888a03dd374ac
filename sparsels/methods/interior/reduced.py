"""The interior method's equations with the slacks eliminated, for an objective that needs no regularisation.

What is left is ``(K + D) dx + C'dy = top`` and ``C dx - shift dy = bottom``, where K is the objective's Hessian
and D the barrier's. A subclass eliminates dx or dy in turn.
"""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from sparsels.linalg.arrays import Mask, Vector
from sparsels.linalg.fused import Value, fused, pick
from sparsels.linalg.krylov import along
from sparsels.methods.interior.barrier import Barrier
from sparsels.methods.interior.box import snapped
from sparsels.methods.interior.equations import Equations, Face, row_side, slack_step
from sparsels.methods.run import Halt, Run

_STUCK, _GIVEN_UP = 3, 10  # iterations in which the rows' violation does not halve: look for a proof; leave
_MOST_PROJECTIONS, _PROJECTION_GAIN = 4, 1e-3  # each gains this at least, until only rounding is left


class ReducedEquations(Equations):
    """The barrier holds x, and a slack for each constraint row. Iterates need not meet the rows.

    A row's `compliance` is how far a unit force on it would move it, by the Hessian's diagonal; zero if not at all.
    """

    regularisation: float  # an equality's shift, as a share of its compliance, for rows that depend on each other
    met = 1e-12  # of the first violation; less may be the error of the solves

    def __init__(self, run: Run, compliance: Vector, barrier: Barrier, stiffness: Vector) -> None:
        assert run.form.C is not None
        self._run, self._C, self._size, self._compliance = run, run.form.C, run.form.size, compliance
        self.barrier = barrier
        self._milestones = [(math.inf, stiffness)]  # the products' sum and the curvature, decades apart
        self.y = self._row_step = np.zeros(compliance.size)
        self.least_error = min(1e-3 * run.judge.tol, 1e-10)
        self._violations: list[float] = []
        self._first_total = 0.0
        self._curvature: Vector | None = None  # D in the latest factor

    @abstractmethod
    def _evaluate(self, x: Vector, push: Vector) -> tuple[Vector, float]:
        """The objective's gradient plus `push`, which may be overwritten; and its value."""

    @abstractmethod
    def _update(self, curvature: Vector, shift: Vector, held: Mask | None = None) -> None:
        """Set D and the shift. Variables that are `held` do not move."""

    @abstractmethod
    def _solve(self, top: Vector, bottom: Vector) -> Vector:
        """dy. It leaves dx in `top`."""

    def review(self) -> bool:
        barrier, size, judge = self.barrier, self._size, self._run.judge
        x = barrier.value[:size]
        self._gradient, objective = self._evaluate(x, self._C.tdot(self.y))
        self._mismatch, square = mismatch(self._C.dot(x), barrier.value[size:], self._compliance)
        self._scale = judge.scale(objective)
        self._violations.append(math.sqrt(square))
        if self._is_stuck(_STUCK) and (judge.offer_farkas(self._row_step) or judge.offer_farkas(self.y)):
            return True
        if barrier.product_sum <= judge.tol * self._scale and self.offer_on_rows(self.face()):
            return True
        return is_due(self._run, len(self._violations)) and judge.offer(x, rows=self.y)

    def offer_on_rows(self, face: Face | None = None) -> bool:
        """Offer the iterate, moved onto the rows and onto the bounds of `face`. Returns whether that decides.

        The path itself meets the rows only in the limit. This step is the shortest in the barrier's metric, so it
        leaves alone the variables that have no room.
        """
        form, size, held = self._run.form, self._size, None
        if self._curvature is None:
            return False
        x, slack = np.split(self.barrier.value, [size])
        if face is not None and not form.is_free:
            at_lower, at_upper = face.at_lower[:size], face.at_upper[:size]
            x, held = snapped(x, form.lb, form.ub, at_lower, at_upper), at_lower | at_upper
        self._update(self._curvature, self._shift, held)
        before = math.inf
        for _ in range(_MOST_PROJECTIONS):
            missed, square = mismatch(self._C.dot(x), slack, self._compliance)
            if not 0 < square < _PROJECTION_GAIN**2 * before:
                break
            dy, before = self._solve(dx := np.zeros(size), -missed), square
            x, slack = x + dx, slack + self._softness * dy
        return self._run.judge.offer(x, rows=self.y)

    def error(self, total: float) -> float:
        self._first_total = self._first_total or total or 1.0
        gap = total / max(self._scale, 1e-14 * self._first_total)
        return math.inf if self._is_stuck(_GIVEN_UP) else max(gap, self._violations[-1] / (self._violations[0] or 1.0))

    def factor(self, curvature: Vector, total: float) -> None:
        if total < 0.1 * self._milestones[-1][0]:
            self._milestones = [self._milestones[-1], (total, curvature)]
        self._curvature = curvature[: self._size]
        self._softness, self._shift = _softness(curvature[self._size :], self._compliance, self.regularisation)
        self._update(self._curvature, self._shift)

    def solve(self, force: Vector) -> tuple[Vector, Vector]:
        size, step = self._size, np.empty(force.size)
        top = along(force[:size], -1.0, self._gradient, out=(step[:size],))
        dy = self._solve(top, row_side(force[size:], self.y, self._softness, self._mismatch))
        slack_step(force[size:], self.y, self._softness, dy, out=(step[size:],))
        return step, dy

    def advance(self, row_step: Vector, length: float) -> None:
        self._row_step, self.y = row_step, along(self.y, length, row_step)

    def face(self) -> Face:
        """A variable is bound for its limit if the barrier has stiffened there since the products were far larger."""
        return Face(self.barrier.value, self.y, *self.barrier.pressed(self._milestones[0][1]))

    def iterate(self) -> tuple[Vector, Vector]:
        """x and the rows' multipliers, which the path goes on to change."""
        return self.barrier.value[: self._size], self.y

    def _is_stuck(self, iterations: int) -> bool:
        past = self._violations
        return len(past) > iterations and past[-1] > max(0.5 * past[-1 - iterations], self.met * past[0])


def is_due(run: Run, count: int) -> bool:
    """Whether to offer an unfinished iterate, which costs about as much as a step."""
    return run.watched and (not run.rough or count in (1, 2, 6) or (count > 0 and count % 4 == 0))


@contextmanager
def offering_if_halted(run: Run, iterate: Callable[[], tuple[Vector, Vector]]) -> Iterator[None]:
    """At a limit or Ctrl-C, offer the latest point and multipliers, so that the result has their bracket."""
    try:
        yield
    except (Halt, KeyboardInterrupt):
        x, rows = iterate()
        run.judge.offer(x, rows=rows)
        raise


@fused("vector", "sum")
def mismatch(Cx: Value, slack: Value, compliance: Value) -> Value:
    return Cx - slack, pick(compliance > 0, (Cx - slack) ** 2 / compliance, 0.0)


@fused("vector", "vector")
def _softness(curvature: Value, compliance: Value, regularisation: Value) -> Value:
    """Of each slack; and the system's shift, which leaves out a row with no limit or no movable variable."""
    softness = pick(curvature > 0, 1.0 / curvature, 0.0)
    shift = pick(softness > 0, softness, regularisation * compliance)
    return softness, pick((curvature > 0) & (compliance > 0), shift, np.inf)

"""Minimise a dense quadratic over a box, changing many variables' sides at a time.

A round frees the variables of steepest slope. It then follows the Newton step of the face, projected onto the box,
holds all that met a bound on the way, and repeats, until a step is whole. So the objective only falls, and each round
ends at the minimum of a new face.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dgemm, dgemv

from sparsels.linalg.arrays import EPS, Indices, Mask, Vector
from sparsels.methods.active_set.face import Face
from sparsels.methods.active_set.quadratic import Quadratic

_FIRST_ENTRANTS = 32  # a factor of this order takes no longer than the Python around it
_ALL_AT_ONCE = 300  # variables that are independent; to factor them all takes less time than a few more rounds
_FIRST_SHARE = 0.1  # of the free variables, if that is more; to border a factor with them costs a third of a new one
_HASTE = 1 / 3  # of the variables in the way of a step; with a half, singular problems lost their face
_FEWEST_ENTRANTS, _GROWTH = 8, 3  # later, this many for each that stayed: about half are held again at once
_TRIALS = np.linspace(0.0, 1.0, 12)  # the numbers of bounds met that a search tries, as powers of the most
_REACH = 24  # times the variables that one step held: the most that the next looks at
_CAUTION = 1.05  # times the curvature of a cut. The step of a singular face is huge, and has only two or three digits
_BEYOND_NOISE = 1e3  # times its rounding error, from which a slope that a whole step has left is real


class Start(NamedTuple):
    """Where a search begins, variable by variable."""

    lb: Vector
    ub: Vector
    x: Vector
    gradient: Vector  # of the objective, without the rows
    noise: Vector  # its rounding error


class Search:
    """The step `moved` from `start`. It is kept apart from x so that a small one keeps its digits.

    The rows enter by the method of multipliers: the search minimises the objective plus
    ``|multipliers + R x|^2 / 2``. `miss` is R x at the start.
    """

    def __init__(self, quadratic: Quadratic, face: Face, start: Start, multipliers: Vector, miss: Vector) -> None:
        self.quadratic, self._face, self._start, self._first_miss = quadratic, face, start, miss
        self._roots = np.sqrt(quadratic.curvature)
        self.low, self.high = start.lb - start.x, start.ub - start.x
        self.multipliers = multipliers
        self.flat_step: Vector | None = None  # the last round's last, if only damping kept it from going much further
        self.gain = 0.0  # of the last round
        self.changes = 0  # of sides, in all rounds
        self.move_to(np.zeros(start.x.size))

    def move_to(self, moved: Vector) -> None:
        """Go on from another point of the box. A variable at zero is not free, so that few may suffice."""
        self.moved, self._curved = moved, self.quadratic.times(moved)
        self.free = (self.low < moved) & (moved < self.high)
        self.free[self.quadratic.slacks :] &= (self._start.x + moved != 0)[self.quadratic.slacks :]
        self._is_face_minimum = False
        self._entrants = max(_FIRST_ENTRANTS, int(_FIRST_SHARE * np.count_nonzero(self.free)))

    @property
    def x(self) -> Vector:
        start, moved = self._start, self.moved
        return np.where(moved <= self.low, start.lb, np.where(moved >= self.high, start.ub, start.x + moved))

    @property
    def change(self) -> float:
        """That of the objective, since the start."""
        return float(self.moved @ (self._start.gradient + 0.5 * self._curved))

    @property
    def energy(self) -> float:
        """The square of the step's length, as the objective's Hessian measures it."""
        return float(self.moved @ self._curved)

    @property
    def objective_gradient(self) -> Vector:
        return self._start.gradient + self._curved

    @property
    def miss(self) -> Vector:
        """R x."""
        return self._first_miss + self.quadratic.R @ self.moved

    @property
    def ray(self) -> Vector | None:
        """`flat_step`, if it goes mostly toward infinite bounds."""
        if (step := self.flat_step) is None:
            return None
        squares = step**2 * self.quadratic.diagonal
        return step if squares @ np.isinf(np.where(step < 0, self.low, self.high)) > 0.9 * squares.sum() else None

    def crossed(self, earlier: Vector | float) -> int:
        """How many variables have gone to a bound other than zero, since the step `earlier`."""
        return int(np.count_nonzero((self._start.x + self.moved != 0) & (self.moved != earlier) & ~self.free))

    def confirm_guess(self, earlier: Vector) -> bool:
        """Go back to the step `earlier` if the guess made since would cost more steps than it saves.

        Each dependent free variable takes a step to hold. Each that has crossed its box saves one or more.
        """
        self._face.move_to(self.free, self.quadratic)
        if self._face.dependent(self.quadratic) <= self.crossed(earlier) + np.count_nonzero(self.free) / 4:
            return True
        self.move_to(earlier)
        return False

    def shift_multipliers(self) -> None:
        self.multipliers, self._is_face_minimum = self.multipliers + self.miss, False

    def improve(self, rank: int, on_step: Callable[[], None], *, is_rough: bool = False) -> bool:
        """One round. More free variables than `rank` would be dependent. Returns False at the minimum.

        If the face `is_rough`, a mere guess, hundreds may have to be held, and they are held in haste, even uphill.
        """
        gradient, before, was_free = self._gradient(), self.moved, self.free
        noise = self._start.noise + 2.0 * EPS * float(np.abs(before) @ self._roots) * self._roots
        count = max(1, min(self._entrants, rank - int(np.count_nonzero(was_free))))
        if before.size <= min(rank, _ALL_AT_ONCE) and not self.changes:
            count = before.size
        able = np.where(gradient < 0, before < self.high, before > self.low) & ~was_free
        entering = steepest(gradient, able, noise, self.quadratic.diagonal, count)
        if self._is_face_minimum and not entering.size:
            return False
        self.free = was_free.copy()
        self.free[entering] = True
        step, slope = self._descend(gradient.copy(), on_step, _HASTE if is_rough else 0.0)
        travel = self.moved - before
        self._curved = self._curved + self.quadratic.times(travel)
        after = self._gradient()
        was_minimum, self._is_face_minimum = self._is_face_minimum, True
        self.changes += int(np.count_nonzero((self.free != was_free) | ((travel != 0) & ~self.free)))
        self.gain = -0.5 * float(travel @ (gradient + after))
        self.flat_step = None
        if not self.gain > np.abs(travel) @ noise:
            return not was_minimum
        if after @ step < 0.5 * slope and -slope > _BEYOND_NOISE * (np.abs(step) @ noise):
            self.flat_step = step
        self._entrants = max(_FEWEST_ENTRANTS, _GROWTH * int(np.count_nonzero(travel[entering])))
        return True

    def _gradient(self) -> Vector:
        gradient = self.objective_gradient
        return gradient + (self.multipliers + self.miss) @ self.quadratic.R if self.quadratic.slacks else gradient

    def _descend(self, gradient: Vector, on_step: Callable[[], None], haste: float) -> tuple[Vector, float]:
        """Go to the minimum of the face, or of a part of it. Returns the last step and its slope.

        `gradient` is kept right for the free variables only.
        """
        reach = gradient.size
        while True:  # each pass but the last holds a variable
            on_step()
            self._face.move_to(self.free, self.quadratic)
            step = self._face.step(gradient)
            aim, slope = self.moved + step, float(gradient @ step)
            outside = ((aim < self.low) | (aim > self.high)).nonzero()[0]
            if not outside.size:
                self.moved = aim
                return step, slope
            toward = step[outside]
            bounds = np.where(toward < 0, self.low[outside], self.high[outside])
            breaks = (bounds - self.moved[outside]) / toward
            order = breaks.argsort()
            first, end = order[:reach], breaks[order[reach]] if reach < order.size else 1.0
            length = self._step_length(outside[first], np.append(breaks[first], end), step, gradient, slope)
            if haste and not self._face.damping:
                length = max(length, float(breaks[order[int(haste * order.size)]]))
            met = ~(breaks > length)
            held = outside[met]
            self.free[held], reach = False, _REACH * held.size
            if length > 0:
                self.moved = np.minimum(np.maximum(self.moved + length * step, self.low), self.high)
                self.moved[held] = bounds[met]
                gradient *= 1.0 - length
                if (cut := (length - breaks[met]) * toward[met]).any() and (staying := self.free.nonzero()[0]).size:
                    gradient[staying] -= dgemv(1.0, self.quadratic.block(held, staying).T, cut)

    def _step_length(self, outside: Indices, breaks: Vector, step: Vector, gradient: Vector, slope: float) -> float:
        """The best of a few of `breaks`: the lengths at which `outside` meet their bounds, in order, and a last one.

        Only the variables that the box cuts need the Hessian.
        """
        if outside.size == 1:
            return float(breaks[0])
        lengths = breaks if breaks.size <= _TRIALS.size else breaks[(breaks.size**_TRIALS).astype(np.intp) - 1]
        cuts = np.maximum(lengths[:, None] - breaks[:-1], 0.0) * step[outside]
        block = self.quadratic.block(outside, outside)
        block.reshape(-1)[:: outside.size + 1] *= 1.0 + self._face.damping
        values = lengths * (1.0 - 0.5 * lengths) * slope - (1.0 - lengths) * (cuts @ gradient[outside])
        values += 0.5 * _CAUTION * np.einsum("ij,ji->i", cuts, dgemm(1.0, block.T, cuts.T))
        return float(lengths[values.argmin()])


def steepest(gradient: Vector, able: Mask, noise: Vector, curvature: Vector, count: int) -> Indices:
    """Of the variables that are `able` to go downhill, up to `count` that would gain the most by themselves."""
    slopes = np.abs(gradient)
    chosen = (able & (slopes > noise)).nonzero()[0]
    if chosen.size <= count:
        return chosen
    return chosen[np.argpartition(slopes[chosen] / np.sqrt(curvature[chosen]), -count)[-count:]]

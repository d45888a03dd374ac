"""Semismooth Newton steps on the multipliers y of the rows.

For given y the Lagrangian is least at ``x = clip(z)``, ``z = -(g + C'y) / h``. Its value there is concave and piecewise
quadratic in y, with gradient ``Cx - limits`` and Hessian ``-C diag(1 / h) C'`` over the variables inside their bounds.
An inequality takes part from when it is violated until its multiplier has the wrong sign.
"""

import math

import numpy as np

from sparsels.form.point import energy
from sparsels.linalg.arrays import EPS, Vector
from sparsels.linalg.fused import Value, dot, fused, pick
from sparsels.linalg.krylov import along
from sparsels.methods.interior.equations import Face
from sparsels.methods.multipliers.separable import Separable

# The regularisation, as a share of each row's compliance. It follows the step lengths, as in Levenberg and Marquardt.
_FIRST_REGULARISATION = 0.1  # times the shares of free and of held variables; a tenth of it took more steps
_WARM_REGULARISATION = 1e-3  # the same from given multipliers: as after two full steps
_AFTER_SHORT_STEP = 1e-8  # the least that makes a difference
_USUAL_FLOOR = 1e-10  # less magnifies rounding along dependent rows, so it is used only where this holds steps back
_WITHOUT_BOUNDS = 1e-13  # a chain of a million rows has eigenvalues near 1e-11
_ROW_ROUNDING = 50 * EPS  # of the scaled length of x; `calibration` has 30
_LEVEL = 0.1  # of the first slope, to end a line search
_LONGEST_STEP, _MOST_TRIALS = 64.0, 30  # of a line search: six doublings; and a safeguard, since each cuts a tenth
_FEW_ROWS = 100  # that change sides; more are seldom a cycle


class Newton:
    """After `review`, `residual` and `changes` say how far x and y are from a solution; `step` then moves them."""

    def __init__(self, problem: Separable, x: Vector, y: Vector) -> None:
        self._problem, self.x, self.y = problem, x, y
        self._weights = problem.compliance  # zero for the variables at a bound
        self._sides = np.sign(y)  # 1 for a row held at its upper limit, -1 at its lower one
        self._minimise_lagrangian()
        if problem.has_bounds:  # one that just touches its bound counts as free; for a least norm, all of them do
            self._weights = _unless_clipped(self._z, problem.form.lb, problem.form.ub, problem.compliance)
        free = np.count_nonzero(self._weights) / max(1, int(np.count_nonzero(problem.compliance)))
        first = _WARM_REGULARISATION if y.any() else _FIRST_REGULARISATION
        self._regularisation = max(first * (1.0 - free) * (free + 0.01), _WITHOUT_BOUNDS)
        self._random = np.random.default_rng(0)
        self.changes = self._fewest_changes = math.inf  # of the face
        self.residual = math.inf  # of the rows, scaled by their compliance
        self.dropped = 0.0  # rows whose multiplier took the wrong sign
        self.direction, self.length = np.zeros(y.size), 1.0
        self._absorbed = 0.0  # the regularisation's curvature along `direction`

    def step_to(self, face: Face, rtol: float) -> None:
        """Solve on a face that another method has guessed, where y alone is too rough to tell it."""
        problem, form, size = self._problem, self._problem.form, self.x.size
        at_lower, at_upper = face.at_lower[:size], face.at_upper[:size]
        is_equality = (form.row_lb == form.row_ub) & (problem.row_compliance > 0)
        self._sides = np.where(is_equality, 1.0, face.at_upper[size:] * 1.0 - face.at_lower[size:])
        self.y = np.where(self._sides != 0, face.y, 0.0)
        self._z = self._unclipped(face.value[:size])
        self._weights = np.where(at_lower | at_upper, 0.0, problem.compliance)
        held = np.where(at_upper, form.ub, form.lb)
        self._Cx = problem.C.dot(np.where(at_lower | at_upper, held, self._z))
        self._regularisation = _WITHOUT_BOUNDS
        self._move(self._direction(rtol)[0], 1.0)

    def review(self) -> None:
        """Choose the rows for the next step."""
        problem, form = self._problem, self._problem.form
        self._Cx = problem.C.dot(self.x)
        sides, self._admissible, moved_rows, self.dropped, square = _chosen_rows(
            self._Cx, self.y, self._sides, form.row_lb, form.row_ub, problem.row_compliance
        )
        self.changes, self.residual = self._moved_variables + moved_rows, math.sqrt(square)
        if self.dropped and 1 < moved_rows <= _FEW_ROWS and self.changes >= self._fewest_changes:
            # Neighbours that join and leave at once can cycle. Moving a random half of them breaks any cycle.
            waiting = self._random.permutation(np.flatnonzero(sides != self._sides))[1::2]
            sides[waiting], self._admissible[waiting] = self._sides[waiting], self.y[waiting]
        self._sides, self._fewest_changes = sides, min(self.changes, self._fewest_changes)

    def step(self, rtol: float) -> None:
        """`rtol` is the accuracy of the linear solve."""
        problem = self._problem
        if self.dropped or problem.has_linear_variables:
            self.y = self._admissible
            self._minimise_lagrangian()
            self._Cx = problem.C.dot(self.x)
        push, excess = self._direction(rtol)
        self._move(push, self._search(push, dot(self.direction, excess)) if problem.has_bounds else 1.0)
        self._regularise()

    @property
    def is_unbounded(self) -> bool:
        """Whether the dual function still rose at the end of the last search, as it does where no x meets the rows."""
        return self.length >= _LONGEST_STEP

    @property
    def is_damped(self) -> bool:
        """Whether the regularisation still keeps a step from solving its face."""
        return self._regularisation > _USUAL_FLOOR

    @property
    def reduction(self) -> float:
        """How many times fewer unknowns the step's system has than the whole problem."""
        return (self.x.size + self.y.size) / (1 + np.count_nonzero(self._weights) + self.y.size)

    def _unclipped(self, x: Vector) -> Vector:
        """z, where `x` is the centre of the proximal terms."""
        problem = self._problem
        push = problem.C.tdot(self.y) if self.y.any() else 0.0
        return np.asarray(_own_newton_step(x, push, problem.h, problem.g, problem.compliance))

    def _minimise_lagrangian(self) -> None:
        self._z = self._unclipped(self.x)
        self._clip(0.0, 0.0)

    def _direction(self, rtol: float) -> tuple[Vector, Vector]:
        """Sets `direction`. Returns its product with C', and the dual function's gradient."""
        problem, form = self._problem, self._problem.form
        excess, square, count = _excess(self._Cx, self._sides, form.row_lb, form.row_ub, problem.row_compliance)
        spread = count / square if self.is_damped and square > 0 else 0.0
        shift = _shift(excess, self._sides, problem.row_compliance, self._regularisation, spread)
        problem.system.update(self._weights, shift)
        if square > 0 and not problem.system.is_band:
            # Below the rounding of Cx, dependent rows leave conjugate gradients without a solution.
            rtol = max(rtol, _ROW_ROUNDING * math.sqrt(energy(self.x, problem.h) / square))
        self.direction = problem.system.solve(excess, min(rtol, 0.1))
        self._absorbed = self._regularisation * energy(self.direction, problem.row_compliance)
        return problem.C.tdot(self.direction), excess

    def _move(self, push: Vector, length: float) -> None:
        # z is moved, and not recomputed, so that its rounding does not come back into the rows.
        self.length, self.y = length, along(self.y, length, self.direction)
        self._clip(length, push)

    def _clip(self, length: float, push: Vector | float) -> None:
        problem, form = self._problem, self._problem.form
        if not problem.has_bounds:
            self.x = self._z = _moved_freely(self._z, length, push, problem.compliance) if length else self._z
            self._moved_variables = 0.0
            return
        _, self.x, self._weights, self._moved_variables = _moved(
            self._z, length, push, form.lb, form.ub, problem.compliance, self._weights, out=(self._z,)
        )

    def _search(self, push: Vector, first_slope: float) -> float:
        """A length at which the dual function is about level. Its slope is piecewise linear."""
        problem, form = self._problem, self._problem.form
        # Near the end the slope is mostly rounding along dependent rows, which only the regularisation levels.
        curving = 0.0 if self.is_damped else self._absorbed
        length, low, high = 1.0, (0.0, first_slope), None
        for _ in range(_MOST_TRIALS):
            slope = first_slope - length * curving
            slope += _slope_change(self._z, length, push, problem.compliance, form.lb, form.ub, self.x)
            if not abs(slope) > _LEVEL * first_slope > 0 or (slope > 0 and length >= _LONGEST_STEP):
                break
            low, high = ((length, slope), high) if slope > 0 else (low, (length, slope))
            if high is None:
                length *= 2.0
            else:
                length = low[0] + (high[0] - low[0]) * min(max(low[1] / (low[1] - high[1]), 0.1), 0.9)
        return length

    def _regularise(self) -> None:
        before, length = self._regularisation, self.length
        if length < 0.5:
            self._regularisation = max(before * (min(4.0, 0.7 / length) if length > 0.02 else 30.0), _AFTER_SHORT_STEP)
        elif self.is_damped:
            fall = 1.0 if length < 0.9 else 0.1 if self._moved_variables else 1e-3
            self._regularisation = max(before * fall, _USUAL_FLOOR)
        elif math.sqrt(before * self._absorbed) > 0.1 * self.residual:
            self._regularisation = max(0.01 * before, EPS)


@fused("vector")
def _own_newton_step(x: Value, push: Value, h: Value, g: Value, compliance: Value) -> Value:
    return x - compliance * (h * x + g + push)


@fused("vector", "vector", "vector", "sum")
def _moved(z: Value, length: Value, push: Value, lb: Value, ub: Value, compliance: Value, before: Value) -> Value:
    moved = z - length * compliance * push
    weights = pick((lb < moved) & (moved < ub), compliance, 0.0)
    return moved, np.minimum(np.maximum(moved, lb), ub), weights, pick(weights != before, 1.0, 0.0)


@fused("vector")
def _unless_clipped(z: Value, lb: Value, ub: Value, compliance: Value) -> Value:
    return pick((lb <= z) & (z <= ub), compliance, 0.0)


@fused("vector")
def _moved_freely(z: Value, length: Value, push: Value, compliance: Value) -> Value:
    return z - length * compliance * push


@fused("sum")
def _slope_change(z: Value, length: Value, push: Value, compliance: Value, lb: Value, ub: Value, x: Value) -> Value:
    return push * (np.minimum(np.maximum(z - length * compliance * push, lb), ub) - x)


@fused("vector", "vector", "sum", "sum", "sum")
def _chosen_rows(Cx: Value, y: Value, sides: Value, lb: Value, ub: Value, compliance: Value) -> Value:
    """The new sides and multipliers, how many rows moved and how many were dropped, and the squared residual."""
    stays = (lb == ub) | (y * sides > 0)
    violated = pick(Cx > ub, 1.0, 0.0) - pick(Cx < lb, 1.0, 0.0)
    new = pick(compliance > 0, pick(lb == ub, 1.0, pick(stays, sides, pick(y == 0, violated, 0.0))), 0.0)
    excess = Cx - pick(new > 0, ub, lb)
    square = pick(new != 0, excess * excess / compliance, 0.0) + pick(stays, 0.0, y * y * compliance)
    return new, pick(stays, y, 0.0), pick(new != sides, 1.0, 0.0), pick(stays | (y == 0), 0.0, 1.0), square


@fused("vector", "sum", "sum")
def _excess(Cx: Value, sides: Value, lb: Value, ub: Value, compliance: Value) -> Value:
    excess = pick(sides != 0, Cx - pick(sides > 0, ub, lb), 0.0)
    return excess, pick(sides != 0, excess * excess / compliance, 0.0), pick(excess != 0, 1.0, 0.0)


@fused("vector")
def _shift(excess: Value, sides: Value, compliance: Value, regularisation: Value, spread: Value) -> Value:
    """Rows far from their limits are damped most, so that one with no free variable does not cut the step short."""
    share = pick(spread > 0, 0.1 + np.abs(excess) * np.sqrt(spread / compliance), 1.0)
    return pick(sides != 0, regularisation * share * compliance, np.inf)

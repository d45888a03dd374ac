"""The interior method's equations with the variables eliminated, so that they share the Newton steps' system."""

import math

import numpy as np

from sparsels.linalg.arrays import Vector
from sparsels.linalg.fused import Value, dot, fused, pick
from sparsels.linalg.krylov import along
from sparsels.methods.interior.barrier import Barrier
from sparsels.methods.interior.box import snapped, well_inside
from sparsels.methods.interior.equations import Equations, Face
from sparsels.methods.interior.start import without_fixed
from sparsels.methods.multipliers.ascent import EXACT, ascend, is_due
from sparsels.methods.multipliers.newton import Newton
from sparsels.methods.multipliers.separable import Separable
from sparsels.methods.run import Run

# Of the first duals. Along a chain of inequalities forces add up, and from 1e3 a convex fit took twice the iterations.
_BOLDNESS, _BOLDNESS_WITH_INEQUALITIES = 3.0, 5e4
_REGULARISATION = 1e-13  # of an equality's compliance, for rows that depend on each other
_RTOL = 1e-4  # of a solve by conjugate gradients
_STUCK, _GIVEN_UP = 3, 10  # iterations in which the rows' violation does not halve: look for a proof; leave
_MET = 1e-12  # of the first violation; less may be rounding
_MOST_PROJECTIONS, _PROJECTION_GAIN = 4, 1e-3  # each gains `_RTOL` at least, until only rounding is left
_FINISHING_STEPS = 4  # from a face that the path has found, Newton steps end at once or not at all
_TOUCHING = 1e-9  # relative distance of a warm start from a row's limit


class SchurEquations(Equations):
    """The barrier holds x, and a slack for each row. Iterates need not meet the rows."""

    def __init__(self, run: Run, problem: Separable) -> None:
        self._run, self._problem, self._size = run, problem, run.form.size
        problem.system.analyse()  # toward its end the path defeats conjugate gradients
        self.barrier, stiffness = _start(problem)
        self._milestones = [(math.inf, stiffness)]  # the products' sum and the curvature, decades apart
        self.y = self._row_step = np.zeros(run.form.row_lb.size)
        self.least_error = min(1e-3 * run.judge.tol, 1e-10)
        self._violations: list[float] = []
        self._first_total = 0.0
        self._weights: Vector | None = None  # of the latest factor

    def review(self) -> bool:
        problem, barrier, size, judge = self._problem, self.barrier, self._size, self._run.judge
        x, push = barrier.value[:size], problem.C.tdot(self.y)
        self._gradient, objective = _gradient(x, push, problem.h, problem.g, out=(push,))
        self._mismatch, square = _mismatch(problem.C.dot(x), barrier.value[size:], problem.row_compliance)
        # As for the judge, the part of the objective that no x can change sets no scale.
        objective += problem.constant
        self._objective = min(abs(objective), abs(objective - judge.origin.objective))
        self._violations.append(math.sqrt(square))
        if self._is_stuck(_STUCK) and (judge.offer_farkas(self._row_step) or judge.offer_farkas(self.y)):
            return True
        if barrier.product_sum <= judge.tol * self._objective and self.offer_on_rows(self.face()):
            return True
        return is_due(self._run, len(self._violations)) and judge.offer(x, rows=self.y)

    def offer_on_rows(self, face: Face | None = None) -> bool:
        """Offer the iterate, moved onto the rows and onto the bounds of `face`. Returns whether that decides.

        The path itself meets the rows only in the limit. This step is the shortest in the barrier's metric, so it
        leaves alone the variables that have no room.
        """
        problem, form, size, weights = self._problem, self._run.form, self._size, self._weights
        if weights is None:
            return False
        x, slack = np.split(self.barrier.value, [size])
        if face is not None and problem.has_bounds:
            at_lower, at_upper = face.at_lower[:size], face.at_upper[:size]
            x, weights = snapped(x, form.lb, form.ub, at_lower, at_upper), np.where(at_lower | at_upper, 0.0, weights)
        problem.system.update(weights, self._shift)
        before = math.inf
        for _ in range(_MOST_PROJECTIONS):
            mismatch, square = _mismatch(problem.C.dot(x), slack, problem.row_compliance)
            if not 0 < square < _PROJECTION_GAIN**2 * before:
                break
            dy, before = problem.system.solve(mismatch, _RTOL), square
            x, slack = _corrected(x, problem.C.tdot(dy), weights), slack + self._softness * dy
        return self._run.judge.offer(x, rows=self.y)

    def error(self, total: float) -> float:
        self._first_total = self._first_total or total or 1.0
        gap = total / max(self._objective, 1e-14 * self._first_total)
        return math.inf if self._is_stuck(_GIVEN_UP) else max(gap, self._violations[-1] / (self._violations[0] or 1.0))

    def factor(self, curvature: Vector, total: float) -> None:
        problem, size = self._problem, self._size
        if total < 0.1 * self._milestones[-1][0]:
            self._milestones = [self._milestones[-1], (total, curvature)]
        self._weights = _weights(curvature[:size], problem.compliance)
        self._softness, self._shift = _softness(curvature[size:], problem.row_compliance)
        problem.system.update(self._weights, self._shift)

    def solve(self, force: Vector) -> tuple[Vector, Vector]:
        problem, size, step = self._problem, self._size, np.empty(force.size)
        dx, ds = step[:size], step[size:]
        _free_step(force[:size], self._gradient, self._weights, out=(dx,))
        dy = problem.system.solve(_rhs(problem.C.dot(dx), self._mismatch, force[size:], self.y, self._softness), _RTOL)
        _corrected(dx, problem.C.tdot(dy), self._weights, out=(dx,))
        _slack_step(force[size:], self.y, dy, self._softness, out=(ds,))
        return step, dy

    def advance(self, row_step: Vector, length: float) -> None:
        self._row_step, self.y = row_step, along(self.y, length, row_step)

    def face(self) -> Face:
        """A variable is bound for its limit if the barrier has stiffened there since the products were far larger."""
        return Face(self.barrier.value, self.y, *self.barrier.pressed(self._milestones[0][1]))

    def face_at(self, x: Vector, rows: Vector) -> Face:
        return face_of(self._problem, x, rows)

    def solve_on(self, face: Face) -> Face:
        finish_on(self._run, self._problem, face)
        return face

    def _is_stuck(self, iterations: int) -> bool:
        past, floor = self._violations, _MET if self._problem.system.is_factored else _RTOL
        return len(past) > iterations and past[-1] > max(0.5 * past[-1 - iterations], floor * past[0])


def face_of(problem: Separable, x: Vector, rows: Vector) -> Face:
    """The face on which a warm start lies."""
    form, Cx = problem.form, problem.C.dot(x)
    margin = _TOUCHING * np.sqrt(problem.row_compliance * dot(x, problem.h * x) / x.size)
    at_lower = np.concatenate([x == form.lb, Cx <= form.row_lb + margin])
    at_upper = np.concatenate([x == form.ub, Cx >= form.row_ub - margin]) & ~at_lower
    return Face(np.concatenate([x, Cx]), rows, at_lower, at_upper)


def finish_on(run: Run, problem: Separable, face: Face) -> None:
    """Offer the minimiser on `face`, mended by a few Newton steps."""
    newton = Newton(problem, face.value[: problem.h.size], face.y)
    newton.step_to(face, EXACT)
    ascend(run, newton, _FINISHING_STEPS)


def _start(problem: Separable) -> tuple[Barrier, Vector]:
    """The minimiser in the box, pushed inside as far as the rows' violation suggests; and each curvature."""
    form, rows = problem.form, problem.row_compliance
    z = -problem.g * np.where(problem.h > 0, problem.compliance, 0.0)
    x = form.clip(z)
    Cx = problem.C.dot(x)
    slack = np.clip(Cx, form.row_lb, form.row_ub)
    energy = (_mismatch(Cx, slack, rows)[1] + dot(x - z, problem.h * (x - z))) / (x.size + rows.size) or 1.0
    lb, ub = np.concatenate([form.lb, form.row_lb]), np.concatenate([form.ub, form.row_ub])
    compliance = np.concatenate([problem.compliance, rows])
    fixed = (lb == ub) | (compliance == 0)
    stiffness, (lb, ub) = 1.0 / np.where(fixed, 1.0, compliance), without_fixed(lb, ub, fixed)
    boldness = _BOLDNESS if fixed[x.size :].all() else _BOLDNESS_WITH_INEQUALITIES
    value, *gaps_and_duals = well_inside(np.concatenate([x, slack]), lb, ub, stiffness, energy, boldness * energy)
    return Barrier(value, lb, ub, fixed, *gaps_and_duals), stiffness


@fused("vector", "sum")
def _gradient(x: Value, push: Value, h: Value, g: Value) -> Value:
    return h * x + g + push, x * (0.5 * h * x + g)


@fused("vector", "sum")
def _mismatch(Cx: Value, slack: Value, compliance: Value) -> Value:
    return Cx - slack, pick(compliance > 0, (Cx - slack) ** 2 / compliance, 0.0)


@fused("vector")
def _weights(curvature: Value, compliance: Value) -> Value:
    return pick(compliance > 0, compliance / (1.0 + compliance * curvature), 0.0)


@fused("vector", "vector")
def _softness(curvature: Value, compliance: Value) -> Value:
    """Of each slack; and the system's shift, which leaves out a row with no limit or no movable variable."""
    softness = pick(curvature > 0, 1.0 / curvature, 0.0)
    shift = pick(softness > 0, softness, _REGULARISATION * compliance)
    return softness, pick((curvature > 0) & (compliance > 0), shift, np.inf)


@fused("vector")
def _free_step(force: Value, gradient: Value, weights: Value) -> Value:
    return weights * (force - gradient)


@fused("vector")
def _rhs(moved: Value, mismatch: Value, force: Value, y: Value, softness: Value) -> Value:
    return moved + mismatch - softness * (force + y)


@fused("vector")
def _corrected(dx: Value, push: Value, weights: Value) -> Value:
    return dx - weights * push


@fused("vector")
def _slack_step(force: Value, y: Value, dy: Value, softness: Value) -> Value:
    return softness * (dy + (force + y))

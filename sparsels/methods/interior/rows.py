"""The interior method's equations with constraint rows or hinged rows. The barrier holds x and the slacks."""

import numpy as np

from sparsels.form.point import Point
from sparsels.linalg.arrays import EPS, Vector
from sparsels.linalg.fused import Value, fused
from sparsels.linalg.systems.refined import RefinedSystem
from sparsels.methods.interior.barrier import Barrier
from sparsels.methods.interior.equations import Equations, Face, row_side, slack_step
from sparsels.methods.interior.slacked import Iterate, SlackedProblem
from sparsels.methods.interior.start import Tuning, pushed_inside
from sparsels.methods.run import Run

_FORCING = 0.01  # a solve may leave this share of the residuals, or of the mean product
_FREE_SPRING = 1e-3  # how weakly the start holds a variable without limits
_LEAST_CURVATURE = 1e-18  # of a slack, so that one without limits has a finite compliance
_FACE_STEPS = 3  # a Newton step, and two to refine it to rounding
_NO_SOLUTION = 1e5  # times the allowed error: the face has no stationary point
# An offer costs up to half an iteration, and decides nothing while the gap is wide and the error falling by a tenth.
_WORTH_JUDGING, _PROGRESS = 100.0, 0.9  # times `tol`, for the products' sum; and a ratio of errors
_LARGE, _OFFER_EVERY = 5000, 4  # variables from which a solve may be stopped by hand, and so keeps a bracket on the way
_TOUCHING = 1e-9  # of a typical value: a warm start this near a limit is taken to be on it


class RowEquations(Equations):
    """Iterates need not meet the rows or the bounds."""

    correctors = 2
    _at: Iterate

    def __init__(self, run: Run, tuning: Tuning, problem: SlackedProblem | None = None) -> None:
        self._run, self._size = run, run.form.size
        self._problem = problem or SlackedProblem(run, tuning.regularisation, RefinedSystem(run.system()))
        self._units = self._problem.units
        self._errors = (0.0, 0.0)  # primal and dual, scaled
        self._path_errors = (np.inf, np.inf)  # the last two values of `error`
        self.barrier = self._start(tuning)
        self._y = self._at.y
        self._milestones = [(np.inf, self._units.stiffness())]  # the products' sum and the curvature, decades apart

    def review(self) -> bool:
        problem, barrier, units = self._problem, self.barrier, self._units
        self._at = at = problem.evaluate(barrier.value, self._y)
        duals = barrier.low_dual, barrier.high_dual
        outside, imbalance = _errors(at.value, problem.lb, problem.ub, at.gradient, *duals, units.scale)
        self._errors = (max(outside, float(np.abs(at.mismatch / units.scale[self._size :]).max())), imbalance)
        units.adapt(at.value, at.slope, at.y)
        before, latest = self._path_errors
        run, is_progressing = self._run, latest < _PROGRESS * before
        is_close = (
            self._gap(barrier.product_sum) <= _WORTH_JUDGING * run.judge.tol or latest <= _WORTH_JUDGING * run.judge.tol
        )
        is_due = self._size >= _LARGE and run.iteration % _OFFER_EVERY == 0
        if is_progressing and not (is_close or is_due or run.watched or run.max_iter is not None):
            return run.judge.decided
        return problem.offer(at, may_conflict=not (is_progressing and is_close))

    def latest(self, run: Run) -> Point:
        """Unless it was offered, it has not been clipped to the bounds."""
        return run.judge.last if run.watched else self._at.point

    def error(self, total: float) -> float:
        units, (primal, dual) = self._units, self._errors
        error = max(self._gap(total), primal / units.first_primal, dual / units.first_dual)
        self._path_errors = self._path_errors[1], error
        return error

    def factor(self, curvature: Vector, total: float) -> None:
        units, (primal, dual) = self._units, self._errors
        if total < 0.1 * self._milestones[-1][0]:
            self._milestones = [self._milestones[-1], (total, curvature)]
        self._linearise(curvature)
        mu = min(total / max(1, self.barrier.sides) / (units.primal * units.dual), 1e-3)
        self._problem.allow(self._at, _FORCING * max(primal / units.primal, mu), _FORCING * max(dual / units.dual, mu))

    def solve(self, force: Vector) -> tuple[Vector, Vector]:
        at, size, step = self._at, self._size, np.empty(force.size)
        bottom = row_side(force[size:], at.y, self._compliance, at.mismatch)
        step[:size], dy = self._problem.system.solve(force[:size] - at.gradient[:size], bottom, 1.0)
        slack_step(force[size:], at.y, self._compliance, dy, out=(step[size:],))
        return step, dy

    def advance(self, row_step: Vector, length: float) -> None:
        self._y = self._y + length * row_step

    def face(self) -> Face:
        """A variable is bound for its limit if the barrier has stiffened there since the products were far larger."""
        return Face(self.barrier.value.copy(), self._y, *self.barrier.pressed(self._milestones[0][1]))

    def remember_face(self) -> Face:
        return self.face()

    def face_at(self, x: Vector, rows: Vector) -> Face:
        point = Point(self._run.form, x)
        fits = slice(point.form.fit_rows)
        value = np.concatenate([x, (point.misfit + point.form.b)[fits], point.Cx])
        return self._face_near(value, np.concatenate([point.residual[fits], rows]), value, _TOUCHING)

    def solve_on(self, face: Face) -> Face:
        problem, size = self._problem, self._size
        held = face.at_lower | face.at_upper | problem.fixed
        value = np.where(face.at_upper, problem.ub, np.where(held, problem.lb, face.value))
        at = problem.evaluate(value, np.where(held[size:], face.y, 0.0))
        problem.factor(np.where(held[:size], np.inf, 0.0), np.where(held[size:], 0.0, np.inf))
        for _ in range(_FACE_STEPS):
            problem.allow(at, 0.0, 0.0)
            dx, dy = problem.system.solve(-at.gradient[:size], -at.mismatch, 0.0)
            if not problem.system.error < _NO_SOLUTION:
                return face
            value[:size] += dx
            at = problem.evaluate(value, at.y + dy)
        problem.offer(at)
        value[size:] += np.where(held[size:], 0.0, at.mismatch)
        # What is held goes where its multiplier pushes it; rounding neither frees nor holds anything.
        trial = value - np.where(held, at.gradient, 0.0) / self._units.stiffness()
        return self._face_near(value, at.y, trial, np.where(held, 64 * EPS, -64 * EPS))

    def _gap(self, total: float) -> float:
        return total / max(abs(self._at.point.objective), 1e-3 * self._units.first_primal * self._units.first_dual)

    def _face_near(self, value: Vector, y: Vector, trial: Vector, nearness: Vector | float) -> Face:
        problem, margin = self._problem, nearness * self._units.primal * self._units.scale
        at_lower = (trial <= problem.lb + margin) & ~problem.fixed
        return Face(value, y, at_lower, (trial >= problem.ub - margin) & ~at_lower & ~problem.fixed)

    def _linearise(self, curvature: Vector) -> None:
        size = self._size
        self._compliance = 1.0 / (curvature[size:] + _LEAST_CURVATURE * self._units.stiffness()[size:])
        self._problem.factor(curvature[:size], self._compliance)

    def _start(self, tuning: Tuning) -> Barrier:
        """Solve with a spring in place of every limit, and push that solution inside."""
        problem, units = self._problem, self._units
        self._at = problem.evaluate(np.clip(0.0, problem.lb, problem.ub), np.zeros(problem.lb.size - self._size))
        strength = np.where(np.isfinite(problem.lb) | np.isfinite(problem.ub), 1.0, _FREE_SPRING)
        self._linearise(np.where(problem.fixed, np.inf, units.stiffness() * strength))
        problem.allow(self._at, 1e-4, 1e-4)
        step, y = self.solve(np.zeros(problem.lb.size))
        self._at = at = problem.evaluate(self._at.value + step, y)
        barrier = pushed_inside(at.value, problem.lb, problem.ub, at.gradient, units, tuning)
        units.adapt(at.value, at.slope, at.y)
        units.mark_start()
        return barrier


@fused("max", "max")
def _errors(value: Value, lb: Value, ub: Value, gradient: Value, low: Value, high: Value, scale: Value) -> Value:
    return np.maximum(lb - value, value - ub) / scale, (lb < ub) * np.abs(gradient - low + high) * scale

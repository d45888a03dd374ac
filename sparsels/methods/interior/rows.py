"""The interior method's equations with constraint rows or hinged rows.

Every row of B = [A; C] gets a slack s between the row's limits and a multiplier y, with ``B x - s = e y``. For a
constraint row e is 0. For a least-squares row e is 1, which makes y the residual: the slack of a plain row is fixed
at b, and that of a hinged row may lie anywhere below b. The barrier's variables are x and then s.
"""


import numpy as np

from sparsels.arrays import EPS, Vector
from sparsels.linalg.systems.refined import RefinedSystem
from sparsels.methods.interior.barrier import Barrier
from sparsels.methods.interior.equations import Equations, Face
from sparsels.methods.interior.start import Tuning, pushed_inside
from sparsels.methods.run import Run
from sparsels.methods.units import Units, all_limits
from sparsels.optimality.point import Point


class RowEquations(Equations):
    """Iterates need not meet the rows or the bounds."""

    correctors = 2
    _y: Vector

    def __init__(self, run: Run, tuning: Tuning) -> None:
        form = run.form
        assert form.B is not None
        self._run, self._form, self._B, self._size = run, form, form.B, form.size
        self._system = RefinedSystem(run.system())
        self._tuning = tuning
        self._softness = np.concatenate([np.ones(form.b.size), np.zeros(form.row_lb.size)])
        self._lb, self._ub = all_limits(form)
        self._fixed = self._lb == self._ub
        self._units = Units(form)
        self.barrier = self._start()
        self._earlier = [(np.inf, self._units.stiffness())]

    def review(self) -> bool:
        self._evaluate(self.barrier.value, self._y)
        duals = self.barrier.low_dual - self.barrier.high_dual
        self._dual_error = self._units.dual_size(np.where(self._fixed, 0.0, self._gradient - duals))
        drift = np.maximum(self._lb - self.barrier.value, self.barrier.value - self._ub).clip(min=0.0)
        drift[self._size :] += np.abs(self._mismatch)
        self._primal_error = self._units.primal_size(drift)
        self._units.adapt(self.barrier.value, self._slope, self._y)
        judge = self._run.judge
        if self._offer(self.barrier.value, self._y):
            return True
        return not judge.feasible and judge.offer_farkas(self._y[self._form.b.size :])

    def error(self, complementarity: float) -> float:
        units, self._total = self._units, complementarity
        self._gap = complementarity / max(abs(self._run.judge.last.objective), 1e-3 * units.first_energy)
        self._mu = complementarity / max(1, self.barrier.sides) / (units.primal * units.dual)
        return max(self._gap, self._primal_error / units.first_primal, self._dual_error / units.first_dual)

    def factor(self, curvature: Vector) -> None:
        units, size = self._units, self._size
        # A variable is bound for its limit if the barrier has stiffened there since the products were far larger.
        if self._total < 0.1 * self._earlier[-1][0]:
            self._earlier = [self._earlier[-1], (self._total, curvature)]
        self._give = 1.0 / (curvature[size:] + 1e-18 * units.stiffness()[size:])
        self._update(curvature[:size], self._give)
        share = 1e-2 * min(self._mu, 1e-3) if self.barrier.sides else 0.0
        self._allow(
            max(0.01 * self._primal_error / units.primal, share), max(0.01 * self._dual_error / units.dual, share)
        )

    def solve(self, force: Vector) -> tuple[Vector, Vector]:
        size = self._size
        pull = force - self._gradient
        dx, dy = self._system.solve(pull[:size], self._give * pull[size:] - self._mismatch, 0.0)
        return np.concatenate([dx, self._give * (dy + pull[size:])]), dy

    def advance(self, row_step: Vector, length: float) -> None:
        self._y = self._y + length * row_step

    def face(self) -> Face:
        return Face(self.barrier.value.copy(), self._y, *self.barrier.pressed(self._earlier[0][1]))

    def face_at(self, x: Vector, rows: Vector) -> Face:
        point = Point(self._form, x)
        value, y = np.concatenate([x, point.misfit + self._form.b, point.Cx]), np.concatenate([point.residual, rows])
        near = 1e-9 * self._units.primal * self._units.scale
        at_upper = value >= self._ub - near
        return Face(value, y, (value <= self._lb + near) & ~at_upper & ~self._fixed, at_upper & ~self._fixed)

    def remember_face(self) -> Face:
        return self.face()

    def solve_on(self, face: Face) -> Face:
        size, held = self._size, face.at_lower | face.at_upper | self._fixed
        value = np.where(face.at_upper, self._ub, np.where(held, self._lb, face.value))
        y = np.where(held[size:], face.y, 0.0)
        self._update(np.where(held[:size], np.inf, 0.0), np.where(held[size:], 0.0, np.inf))
        for _ in range(3):
            self._evaluate(value, y)
            self._allow(0.0, 0.0)
            dx, dy = self._system.solve(-self._gradient[:size], -self._mismatch, 0.0)
            value[:size] += dx
            y = y + dy
            if not self._system.error < 1e5:  # the face has no stationary point
                return face
        self._evaluate(value, y)
        self._offer(value, y)
        value[size:] += np.where(held[size:], 0.0, self._mismatch)
        trial = value - np.where(held, self._gradient, 0.0) / self._units.stiffness()
        slack = 64 * EPS * self._units.primal * self._units.scale * np.where(held, 1.0, -1.0)
        at_lower = trial <= self._lb + slack
        return Face(value, y, at_lower & ~self._fixed, (trial >= self._ub - slack) & ~at_lower & ~self._fixed)

    def _offer(self, value: Vector, y: Vector) -> bool:
        fit_rows = self._form.b.size
        return self._run.judge.offer(value[: self._size], residual=y[:fit_rows], rows=y[fit_rows:])

    def _evaluate(self, value: Vector, y: Vector) -> None:
        """The gradient of the Lagrangian without its barrier, and what each row's equation misses by."""
        form, x = self._form, value[: self._size]
        self._slope = Point(form, x).gradient_with(y[: form.b.size])
        gradient = self._slope if form.C is None else self._slope + form.C.tdot(y[form.b.size :])
        self._gradient = np.concatenate([gradient, -y])
        self._mismatch = self._B.dot(x) - value[self._size :] - self._softness * y
        self._at = value, y

    def _update(self, D: Vector, give: Vector) -> None:
        self._system.shift = self._tuning.regularisation * self._units.regularisation()
        self._system.update(D + self._form.ridge, give + self._softness)

    def _allow(self, primal: float, dual: float) -> None:
        """Let the equations keep these relative errors, and rounding."""
        units, size = self._units, self._size
        value, y = self._at
        top = units.dual / units.scale[:size] * (dual + 0.1 * EPS) + 2 * EPS * np.abs(self._gradient[:size])
        bottom = units.primal * units.scale[size:] * (primal + 0.1 * EPS) + 2 * EPS * np.abs(value[size:])
        if self._form.C is not None:
            fit_rows, scales = self._form.b.size, self._form.row_scales
            top += EPS * scales.transposed_terms(y[fit_rows:])
            bottom[fit_rows:] += EPS * scales.terms(value[:size])
        self._system.allowed = np.concatenate([top, bottom])

    def _start(self) -> Barrier:
        """Mehrotra's start: solve with every limit as a spring, then push gaps and duals well inside."""
        units, size = self._units, self._size
        value, y = np.clip(0.0, self._lb, self._ub), np.zeros(self._softness.size)
        limited = np.isfinite(self._lb) | np.isfinite(self._ub)
        springs = np.where(self._fixed, np.inf, units.stiffness() * np.where(limited, 1.0, 1e-3))
        self._evaluate(value, y)
        self._give = 1.0 / springs[size:]
        self._update(springs[:size], self._give)
        self._allow(1e-4, 1e-4)
        step, self._y = self.solve(np.zeros(value.size))
        value += step
        self._evaluate(value, self._y)
        barrier = pushed_inside(value, self._lb, self._ub, self._gradient, units, self._tuning)
        units.adapt(value, self._slope, self._y)
        units.mark_start()
        return barrier

"""The interior method's equations where bounds are the only constraints."""

import contextlib

import numpy as np

from sparsels.errors import Breakdown
from sparsels.form.point import Point, curvature_along
from sparsels.linalg.arrays import Vector
from sparsels.linalg.fused import Value, dot, fused, pick
from sparsels.linalg.krylov import along
from sparsels.methods.interior.barrier import Barrier, linear_damping
from sparsels.methods.interior.equations import Equations, Face
from sparsels.methods.interior.start import Tuning, without_fixed
from sparsels.methods.run import Run

_NO_ROWS = np.zeros(0)
_DAMPING_LENGTH = 30.0  # Jacobi steps
_MESH, _FAR_LONGER = 1000, 3.0  # variables, and times a Jacobi step; chosen on loaded plates and membranes
_PROXIMAL = 1e-12  # of the diagonal, for a singular Hessian; a plate's least eigenvalue is near 1e-9
_VANISHING = 1e-6  # a fall of the objective that suggests an optimum of zero: a misfit of 0.1%, below most noise
# Seconds for each variable from which a factor costs ten solves. Correctors then pay: they save a sixth of the factors.
_DEAR_FACTOR = 1.5e-6


class BoxEquations(Equations):
    """Iterates stay inside the box, so the judge's own gradient serves, and each iterate gives a bound."""

    def __init__(self, run: Run, tuning: Tuning) -> None:
        form = run.form
        self._run, self._form, self._system = run, form, run.system()
        self._unit_rows = np.broadcast_to(1.0, form.b.size)
        self._stiffness, self.barrier = _start(run, tuning)
        self.ridge = form.ridge
        self.least_error = min(1e-3 * run.judge.tol, 1e-10)  # a proof that is still lacking needs the polish
        self._first_error = self._first_objective = 0.0
        self.correctors = 2 if _DEAR_FACTOR * form.size < self._system.seconds < np.inf else 0
        self._rtol = 1.0 if self._system.direct else 1e-4

    def review(self) -> bool:
        judge = self._run.judge
        decided = judge.offer(self.barrier.value)
        self._point = judge.last
        self._first_objective = self._first_objective or self._point.objective
        if not decided and self._form.is_sum_of_squares and self._point.objective < _VANISHING * self._first_objective:
            # Toward an optimum of zero the path takes long to reach rounding level, and its face is plain by now.
            self._first_objective = self._point.objective
            with contextlib.suppress(Breakdown):
                self.solve_on(self.face())
        return judge.decided

    def error(self, total: float) -> float:
        barrier, point = self.barrier, self._point
        movable = 1.0 if barrier.fixed is None else ~barrier.fixed
        imbalance = _imbalance(point.gradient, barrier.low_dual, barrier.high_dual, self._stiffness, movable)
        self._first_error = self._first_error or (total + imbalance) or 1.0
        scale = self._run.judge.scale(point.objective)
        return float((total + imbalance) / max(scale, 1e-10 * self._first_error))

    def factor(self, curvature: Vector, total: float) -> None:
        self._system.update(curvature, self._unit_rows)

    def solve(self, force: Vector) -> tuple[Vector, Vector]:
        return self._system.step(along(force, -1.0, self._point.gradient), self._rtol), _NO_ROWS

    def face(self) -> Face:
        return Face(self.barrier.value, _NO_ROWS, *self.barrier.pressed(self._stiffness))

    def face_at(self, x: Vector, rows: Vector) -> Face:
        return Face(x, rows, x == self._form.lb, (x == self._form.ub) & (x > self._form.lb))

    def snapped(self, face: Face) -> Vector:
        """The face's point, moved onto its bounds."""
        return np.asarray(snapped(face.value, self._form.lb, self._form.ub, face.at_lower, face.at_upper))

    def solve_on(self, face: Face) -> Face:
        form, judge = self._form, self._run.judge
        point = Point(form, self.snapped(face))
        held = face.at_lower | face.at_upper | (form.lb == form.ub)
        self._system.update(np.where(held, np.inf, form.ridge), self._unit_rows)
        top = -point.gradient_with(np.zeros(form.b.size))
        step, residual = self._system.solve(top, -point.misfit, 0.0)
        x = point.x + step
        judge.offer(x, residual=None if form.A is None else residual)
        trial = x - np.where(held, Point(form, x).gradient, 0.0) / self._stiffness
        return Face(x, _NO_ROWS, trial <= form.lb, (trial >= form.ub) & (trial > form.lb))


def _start(run: Run, tuning: Tuning) -> tuple[Vector, Barrier]:
    """Each variable's curvature, and a point that is as far inside the box as a Jacobi step is long.

    On a mesh that can be a millionth of the way to go, and the path jams. A Newton step then tells the distance.
    """
    form = run.form
    point = Point(form, form.clip(np.zeros(form.size)))  # a warm start would give too short a step
    curved = form.curvature > 0
    energy = float(_jacobi_energy(point.gradient, form.curvature)) / max(1, int(curved.sum())) or 1.0
    stiffness = form.curvature
    if not curved.all():
        stiffness = np.where(curved, form.curvature, np.where(point.gradient != 0, point.gradient**2 / energy, 1.0))
    fixed, travel = form.lb == form.ub, 0.0
    if form.size >= _MESH and curved.all() and _is_smooth(point):
        system = run.system()
        system.update(np.where(fixed, np.inf, form.ridge + _PROXIMAL * stiffness), np.broadcast_to(1.0, form.b.size))
        step = form.clip(point.x + system.step(-point.gradient, 1.0 if system.direct else 0.1)) - point.x
        energy, travel = max(energy, -dot(point.gradient, step) / form.size), float(np.abs(step).max())
    lb, ub = without_fixed(form.lb, form.ub, fixed)
    value, low_gap, high_gap, low_dual, high_dual = well_inside(
        point.x, lb, ub, stiffness, energy * tuning.gaps**2, 0.1 * energy * tuning.gaps * tuning.duals
    )
    damping = None
    if not form.is_boxed_in:
        damping = linear_damping(
            lb, ub, _DAMPING_LENGTH * tuning.gaps * np.maximum(np.sqrt(energy / stiffness), travel)
        )
    return stiffness, Barrier(
        value, lb, ub, fixed if fixed.any() else None, low_gap, high_gap, low_dual, high_dual, damping
    )


def _is_smooth(point: Point) -> bool:
    """Whether the best step along Jacobi's is far longer, as under an even load on a plate."""
    step = point.gradient / point.form.curvature
    return dot(step, point.gradient) > _FAR_LONGER * curvature_along(point.form, step)


@fused("sum")
def _jacobi_energy(gradient: Value, curvature: Value) -> Value:
    return pick(curvature > 0, gradient * gradient / curvature, 0.0)


@fused("vector", "vector", "vector", "vector", "vector")
def well_inside(x: Value, lb: Value, ub: Value, stiffness: Value, energy: Value, mu: Value) -> Value:
    margin = np.minimum(np.sqrt(energy / stiffness), 0.5 * (ub - lb))
    value = np.minimum(np.maximum(x, lb + margin), ub - margin)
    low = pick(lb > -np.inf, np.maximum(value - lb, margin), 1.0)
    high = pick(ub < np.inf, np.maximum(ub - value, margin), 1.0)
    return value, low, high, pick(lb > -np.inf, mu / low, 0.0), pick(ub < np.inf, mu / high, 0.0)


@fused("sum")
def _imbalance(gradient: Value, low_dual: Value, high_dual: Value, stiffness: Value, movable: Value) -> Value:
    left = (gradient - low_dual + high_dual) * movable
    return left * left / stiffness


@fused("vector")
def snapped(x: Value, lb: Value, ub: Value, at_lower: Value, at_upper: Value) -> Value:
    return pick(at_lower, lb, pick(at_upper, ub, x))

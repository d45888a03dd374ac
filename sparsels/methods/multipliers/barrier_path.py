"""The interior method's equations with the variables eliminated, so that they share the Newton steps' system."""

import numpy as np

from sparsels.linalg.arrays import Mask, Vector
from sparsels.linalg.fused import Value, dot, fused, pick
from sparsels.linalg.krylov import along
from sparsels.methods.interior.barrier import Barrier
from sparsels.methods.interior.box import well_inside
from sparsels.methods.interior.equations import Face
from sparsels.methods.interior.reduced import ReducedEquations, mismatch
from sparsels.methods.interior.start import without_fixed
from sparsels.methods.multipliers.ascent import EXACT, ascend
from sparsels.methods.multipliers.newton import Newton
from sparsels.methods.multipliers.separable import Separable
from sparsels.methods.run import Run

# Of the first duals. Forces add up along a chain: at 3 a long control problem took half as many iterations again, and
# at 1e3 a convex fit twice as many. Networks lose one or two.
_BOLDNESS, _BOLDNESS_WITH_INEQUALITIES = 100.0, 5e4
_RTOL = 1e-4  # of a solve by conjugate gradients
_FINISHING_STEPS = 4  # from a face that the path has found, Newton steps end at once or not at all
_TOUCHING = 1e-9  # relative distance of a warm start from a row's limit


class SchurEquations(ReducedEquations):
    regularisation = 1e-13  # a chain of a million rows has eigenvalues near 1e-11

    def __init__(self, run: Run, problem: Separable) -> None:
        self._problem = problem
        problem.system.analyse()  # toward its end the path defeats conjugate gradients
        super().__init__(run, problem.row_compliance, *_start(problem))

    def face_at(self, x: Vector, rows: Vector) -> Face:
        return face_of(self._problem, x, rows)

    def solve_on(self, face: Face) -> Face:
        finish_on(self._run, self._problem, face)
        return face

    def _evaluate(self, x: Vector, push: Vector) -> tuple[Vector, float]:
        gradient, objective = _gradient(x, push, self._problem.h, self._problem.g, out=(push,))
        return gradient, objective + self._problem.constant

    def _update(self, curvature: Vector, shift: Vector, held: Mask | None = None) -> None:
        self._weights = _weights(curvature, self._problem.compliance)
        if held is not None:
            self._weights[held] = 0.0
        self._problem.system.update(self._weights, shift)

    def _solve(self, top: Vector, bottom: Vector) -> Vector:
        system, C = self._problem.system, self._problem.C
        top *= self._weights
        dy = system.solve(along(C.dot(top), -1.0, bottom), _RTOL)
        _corrected(top, C.tdot(dy), self._weights, out=(top,))
        self.met = ReducedEquations.met if system.is_factored else _RTOL
        return dy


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
    energy = (mismatch(Cx, slack, rows)[1] + dot(x - z, problem.h * (x - z))) / (x.size + rows.size) or 1.0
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


@fused("vector")
def _weights(curvature: Value, compliance: Value) -> Value:
    return pick(compliance > 0, compliance / (1.0 + compliance * curvature), 0.0)


@fused("vector")
def _corrected(dx: Value, push: Value, weights: Value) -> Value:
    return dx - weights * push

"""The equations of a large, strictly convex form with rows, solved by its own factor alone.

They need no refinement, and least-squares rows get no slacks. That takes half the passes and vectors of `RowEquations`,
which remain for the polish.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from sparsels.form.point import Point
from sparsels.linalg.arrays import Mask, Vector
from sparsels.linalg.fused import dot
from sparsels.linalg.krylov import along
from sparsels.linalg.lazy import cached_property
from sparsels.linalg.matrix import SparseMatrix
from sparsels.methods.interior.barrier import Barrier
from sparsels.methods.interior.box import well_inside
from sparsels.methods.interior.equations import Face
from sparsels.methods.interior.reduced import ReducedEquations
from sparsels.methods.interior.rows import RowEquations
from sparsels.methods.interior.start import Tuning, without_fixed
from sparsels.methods.run import Run

_BOLDNESS = 10.0  # of the first duals; from 1 to 1000, the fewest iterations on five shape-constrained fits


def suits(run: Run) -> bool:
    """Whether the rows are sparse and have a factor, and the judge knows of curvature in every variable."""
    form = run.form
    if form.hinged or not isinstance(form.C, SparseMatrix):
        return False
    return bool(np.all(_least_curvature(run) > 0)) and run.system().direct


def _least_curvature(run: Run) -> Vector | float:
    singletons = run.form.singleton_curvature
    return run.judge.modulus if singletons is None else run.judge.modulus + singletons


class CondensedEquations(ReducedEquations):
    """`tuning` is for the polish."""

    correctors = 2
    regularisation = 1e-10  # a short equality is folded into the Hessian, which loses this many digits to it

    def __init__(self, run: Run, tuning: Tuning) -> None:
        form = self._form = run.form
        assert isinstance(form.C, SparseMatrix)
        self._system, self._tuning = run.system(), tuning
        self._ridge = form.ridge + (form.A.column_norms**2 if form.A is not None and form.is_separable else 0.0)
        compliance = form.C.entries.power(2) @ ((form.lb < form.ub) / form.curvature)
        stiffness = np.concatenate([form.curvature, 1.0 / np.where(compliance > 0, compliance, 1.0)])
        super().__init__(run, compliance, self._start(run, compliance, stiffness), stiffness)

    def latest(self, run: Run) -> Point:
        """Unless it was offered, it has not been clipped to the bounds."""
        return run.judge.last if run.watched else self._point

    def face_at(self, x: Vector, rows: Vector) -> Face:
        return self._without_fit(self._exact.face_at(x, rows))

    def solve_on(self, face: Face) -> Face:
        form, count = self._form, self._form.fit_rows
        y = np.concatenate([Point(form, face.value[: form.size]).residual[:count], face.y])
        padded = _mapped(face, y, lambda part: np.insert(part, form.size, np.zeros(count)))
        return self._without_fit(self._exact.solve_on(padded))

    @cached_property
    def _exact(self) -> RowEquations:
        return RowEquations(self._run, self._tuning)

    def _without_fit(self, face: Face) -> Face:
        fit = slice(self._size, self._size + self._form.fit_rows)
        return _mapped(face, face.y[self._form.fit_rows :], lambda part: np.delete(part, fit))

    def _evaluate(self, x: Vector, push: Vector) -> tuple[Vector, float]:
        self._point = point = Point(self._form, x.copy())
        return along(push, 1.0, point.gradient, out=(push,)), point.objective

    def _update(self, curvature: Vector, shift: Vector, held: Mask | None = None) -> None:
        D = curvature + self._ridge
        self._system.update(D if held is None else np.where(held, np.inf, D), self._after_fit(1.0, shift))

    def _solve(self, top: Vector, bottom: Vector) -> Vector:
        top[:], dy = self._system.solve(top, self._after_fit(0.0, bottom), 1.0)
        return dy[self._form.fit_rows :]

    def _after_fit(self, fill: float, rows: Vector) -> Vector:
        return np.pad(rows, (self._form.fit_rows, 0), constant_values=fill) if self._form.fit_rows else rows

    def _start(self, run: Run, compliance: Vector, stiffness: Vector) -> Barrier:
        """Solve with a spring in place of every limit, and go inside as far as the springs were stretched."""
        form, origin = run.form, run.judge.origin
        lb, ub = np.concatenate([form.lb, form.row_lb]), np.concatenate([form.ub, form.row_ub])
        fixed = (lb == ub) | np.pad(compliance == 0, (form.size, 0))
        springs = np.where(np.isfinite(lb) | np.isfinite(ub), stiffness, 0.0)
        springs[form.size :] *= compliance > 0
        # Under a smoothing, springs as stiff as the diagonal would hold x at its bounds, far from where it belongs.
        springs[: form.size] *= _least_curvature(run) / form.curvature
        x, slack = -origin.gradient, np.clip(origin.Cx, form.row_lb, form.row_ub)
        self._update(springs[: form.size], 1.0 / springs[form.size :], fixed[: form.size])
        self._solve(x, slack - origin.Cx)
        rest, x = np.concatenate([origin.x, slack]), x + origin.x
        value = np.concatenate([x, Point(form, x).Cx])
        energy = dot(value - rest, springs * (value - rest)) / value.size or 1.0
        value, (lb, ub) = np.where(fixed, rest, value), without_fixed(lb, ub, fixed)
        value, *gaps_and_duals = well_inside(value, lb, ub, stiffness, energy, _BOLDNESS * energy)
        return Barrier(value, lb, ub, fixed, *gaps_and_duals)


def _mapped(face: Face, y: Vector, change: Callable[[Any], Any]) -> Face:
    return Face(change(face.value), y, change(face.at_lower), change(face.at_upper))

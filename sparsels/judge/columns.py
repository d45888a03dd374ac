"""The judge's rules for many least-squares problems at once, which differ only in b. Arrays hold a problem a row.

It says `optimal` or nothing. With constraint rows it leaves out the allowances that `Judge` makes for inexact
multipliers, so whatever it accepts, `Judge` accepts.
"""

from dataclasses import dataclass, replace

import numpy as np

from sparsels.form.form import Form
from sparsels.form.point import Point
from sparsels.judge.dual_bound import admissible_rows, bound_from_sums, box_minimum, pressed_limits, rounding_level
from sparsels.judge.feasibility import Feasibility
from sparsels.judge.tolerance import allowed_gap
from sparsels.linalg.arrays import Mask, Vector
from sparsels.linalg.fused import fused

_ROUNDED_ROWS = 1e-13  # a larger violation needs the charge that `Judge` makes for it
_NEAR = 1e6  # well inside what `Judge` allows
_box_terms = fused("vector", "vector")(box_minimum.formula)  # not yet summed


@dataclass(frozen=True, eq=False)
class Verdicts:
    """What `ColumnJudge` found. The other fields have a meaning only where `optimal` is set."""

    optimal: Mask
    x: Vector
    rows: Vector
    gradient: Vector
    objective: Vector
    lower_bound: Vector
    upper_bound: Vector
    violation: Vector
    fit_size: Vector


class ColumnJudge:
    """Judges `form` with other right-hand sides. `A` and `C` are its matrices as dense arrays."""

    def __init__(self, form: Form, A: Vector, C: Vector, tol: float) -> None:
        # Without b, the data explain less, which excuses less violation of the rows.
        self._form = replace(form, b=np.zeros(form.b.size))
        self._A, self._C, self._tol = A, C, tol
        self._origin = Point(self._form, form.clip(np.zeros(form.size)))
        self._feasibility = Feasibility(self._origin, tol)
        assert form.A is not None
        self._lengths, self._row_terms = form.A.column_norms, form.A.longest_line[0]

    def judge(self, b: Vector, x: Vector, residual: Vector, rows: Vector) -> Verdicts:
        """`Judge.offer` for each row of the arrays. Nothing offered is trusted."""
        form, b_norm = self._form, _norms(b)
        points = self._evaluated(np.minimum(np.maximum(x, form.lb), form.ub), b, b_norm)
        rows = admissible_rows(form, rows)
        likely, proven = self._bounds(points, residual, rows, b_norm)
        objective = np.asarray(points.objective)
        violation = np.zeros(len(b)) if form.C is None else self._feasibility.relative_excess(points).max(axis=1)
        gain = 2.0 * np.vecdot(np.abs(rows), np.abs(points.row_excess))
        gap = np.abs(objective - likely) + points.noise + gain
        reference = np.abs(self._origin.x) + (0.0 if form.C is None else self._feasibility.typical_point(points))
        fit, linear = self._fit_size(reference, b_norm), self._origin.smooth_size
        allowed = allowed_gap(objective, self._tol, points.noise, points.residual_norm, fit, linear)
        return Verdicts(
            optimal=(gap <= allowed) & np.isfinite(gap) & (violation <= min(self._tol, _ROUNDED_ROWS)),
            x=points.x,
            rows=rows,
            gradient=points.gradient,
            objective=objective,
            lower_bound=np.minimum(proven, objective),
            upper_bound=objective + points.noise + gain,
            violation=violation,
            fit_size=np.asarray(points.fit_size),
        )

    def _evaluated(self, x: Vector, b: Vector, b_norm: Vector) -> Point:
        """A `Point` that holds an array for each number. It derives the noise and the rows' excess as for one."""
        misfit = x @ self._A.T
        misfit -= b
        square, damping = np.vecdot(misfit, misfit), self._form.ridge * np.vecdot(x, x)
        points = Point(self._form, x)
        vars(points).update(
            misfit=misfit,
            residual_norm=np.sqrt(square),
            Cx=x @ self._C.T,
            smooth_value=0.5 * damping,
            smooth_size=damping,
            objective=0.5 * (square + damping),
            gradient=misfit @ self._A + self._form.ridge * x,
            fit_size=self._fit_size(x, b_norm),
        )
        return points

    def _fit_size(self, x: Vector, b_norm: Vector) -> Vector:
        return np.asarray(np.sqrt(self._row_terms) * _norms(x * self._lengths) + b_norm)

    def _bounds(self, v: Point, y: Vector, rows: Vector, b_norm: Vector) -> tuple[Vector, Vector]:
        """The likely and the proven bound of `dual_bound`, or zero where that is better."""
        form, y_norm = self._form, _norms(y)
        w, sizes = y @ self._A, y_norm[:, None] * self._lengths
        linear, size = np.vecdot(y, v.misfit), y_norm * v.fit_size
        if form.C is not None:
            limits, scales = pressed_limits(form, rows), form.row_scales
            w += rows @ self._C
            sizes += scales.transposed_terms(np.abs(rows))
            linear += np.vecdot(rows, v.Cx - limits)
            size += np.vecdot(np.abs(rows), scales.terms(v.x) + np.abs(limits))
        if form.ridge:
            w += form.ridge * v.x
            sizes += form.ridge * np.abs(v.x)
        entries = (np.broadcast_to(array, w.shape).reshape(-1) for array in (w, v.x, form.lb, form.ub))
        parts = _box_terms(*entries, form.ridge, sizes.reshape(-1), rounding_level(form))
        drop, doubt = (part.reshape(w.shape) @ np.ones(form.size) for part in parts)
        likely, proven, _ = bound_from_sums(v, linear - drop, size + drop, y_norm**2, doubt)
        useful = np.isfinite(proven) & (form.C is None or self._is_near(v, sizes, b_norm))
        return np.where(useful, np.maximum(likely, 0.0), 0.0), np.where(useful, np.maximum(proven, 0.0), 0.0)

    def _is_near(self, v: Point, sizes: Vector, b_norm: Vector) -> Mask:
        """Whether the terms of w are small enough, beside the data's own slopes, for rounding to hide none."""
        form = self._form
        curving = (form.curvature * form.units**2).max() * self._feasibility.explained_size(v)[..., 0]
        slope = (self._lengths * form.units).max() * b_norm + curving
        return np.asarray((sizes * form.units).max(axis=1) <= _NEAR * slope)


def _norms(vectors: Vector) -> Vector:
    return np.asarray(np.sqrt(np.vecdot(vectors, vectors)))

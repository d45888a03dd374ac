"""Many least-squares problems at once, which differ only in b, through the judge's own rules.

Arrays hold a problem a row. What is not plainly optimal is left to `Judge`, which can repair and add digits.
"""

from dataclasses import dataclass, replace

import numpy as np

from sparsels.form.form import Form
from sparsels.form.point import Point
from sparsels.judge.doubts import is_harmless_zero
from sparsels.judge.dual_bound import Bound, Dual, admissible_rows, dual_bound
from sparsels.judge.feasibility import Feasibility
from sparsels.judge.standing import Evidence, Standing, Yardstick
from sparsels.linalg.arrays import Mask, Vector
from sparsels.linalg.fused import Value
from sparsels.linalg.lazy import cached_property
from sparsels.linalg.matrix import Counter, DenseMatrix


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


class _ForEachRow(DenseMatrix):
    """Multiplies each row of an array."""

    def _dot(self, x: Vector) -> Vector:
        return x @ self.entries.T

    def _tdot(self, y: Vector) -> Vector:
        return y @ self.entries


class _Standings(Standing):
    @cached_property
    def allowed(self) -> Value:
        """If x has removed more of every objective than is left, `tol` of what is left is the lesser amount."""
        point, origin = self.point, self.yardstick.origin
        removed = (origin.value - origin.error) - (point.value + point.error)
        return self.relative if np.all(removed >= point.value) else super().allowed


class ColumnJudge:
    """Judges `form` with other right-hand sides. `A` and `C` are its matrices as dense arrays."""

    def __init__(self, form: Form, A: Vector, C: Vector, tol: float) -> None:
        rows = None if form.C is None else _ForEachRow(C, Counter())
        self._form = replace(form, A=_ForEachRow(A, Counter()), C=rows, b=np.zeros(form.b.size))
        self._tol, self._corner = tol, form.clip(np.zeros(form.size))
        # Without b the data call for less, which excuses less.
        self._feasibility = Feasibility(Point(self._form, self._corner), tol)

    def judge(self, b: Vector, x: Vector, residual: Vector, rows: Vector) -> Verdicts:
        """`Judge.offer` for each row of the arrays. Nothing offered is trusted."""
        form = self._form.with_target(b)
        points, rows = Point(form, np.minimum(np.maximum(x, form.lb), form.ub)), admissible_rows(form, rows)
        yardstick = Yardstick(Point(form, np.broadcast_to(self._corner, x.shape)), self._feasibility, self._tol)
        bound = dual_bound(Dual(points, residual, rows), form.ridge, self._tol)
        useful = bound.lower > 0
        trivial = Bound(0.0, 0.0, points.value, multiple=0.0)
        bound = Bound._make(np.where(useful, own, other) for own, other in zip(bound, trivial, strict=True))
        rows = rows * bound.multiple[:, None]
        standing = _Standings(yardstick, points, Evidence(bound, rows, residual), is_own=True)
        optimal = standing.is_proven
        if not optimal.all():
            optimal = optimal | (standing.is_zero & is_harmless_zero(standing))
        return Verdicts(
            optimal=optimal & np.logical_not(standing.miss.is_in_doubt()),
            x=points.x,
            rows=rows,
            gradient=points.gradient,
            objective=points.objective,
            lower_bound=np.minimum(bound.lower, np.where(standing.miss.is_rounding, points.objective, np.inf)),
            upper_bound=standing.upper,
            violation=standing.miss.relative + np.zeros(len(b)),
            fit_size=points.fit_size,
        )

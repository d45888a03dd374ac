"""A quadratic over a box, whose Hessian is like a Laplacian: given as H, or as A'A.

The problem is solved roughly on each level of a multigrid hierarchy, the coarsest first. While the face changes, an
iteration is a short Newton step and a multigrid cycle within the bounds. Once it has settled, conjugate gradients solve
on it, refined against A itself, so that forming A'A costs no accuracy.
"""

from typing import Any, cast

import numpy as np

from sparsels.form.extended import Correction, ExtendedPoint
from sparsels.form.form import Form
from sparsels.form.point import Point
from sparsels.linalg.arrays import EPS, Indices, Vector
from sparsels.linalg.multigrid.cycles import Preconditioner
from sparsels.linalg.multigrid.hierarchy import FEWEST_COMPILED, Level, build_levels
from sparsels.linalg.multigrid.relaxation import plain
from sparsels.linalg.structure import entry_count
from sparsels.methods.common.descent import endless_part, gradient_noise, starting_point
from sparsels.methods.multilevel.hessian import hessian_in_local_order, is_like_laplacian
from sparsels.methods.multilevel.obstacle import Obstacle, improved, start_from_coarser
from sparsels.methods.run import Run

_MOST_ITERATIONS = 200  # a safeguard: the budget or a stall ends a slow run long before
_PATIENCE = 6  # iterations in which the projected gradient must halve
_FAR_FROM_PROOF = 1e4  # a gap this many times too wide takes longer to close than curvature takes to prove
_REFINEMENT = 1e-7  # the greatest fall of the slope in one solve on the face
_LONGEST_REFINEMENT = 30  # its most cycles; a grid takes 10, and weights that vary over three decades 20
_SLOW_SOLVES = 6  # that rounding level is away, where one of that length falls short
_SPREAD = 0.1  # times the root of the size: an uneven vector of this length has no entry much above 1
_CYCLE_SECONDS = 4e-9  # for each entry of the Hessian; the `torsion` workload
_CYCLES_PER_ITERATION = 5  # with the set-up of the preconditioner


def refusal(form: Form) -> str | None:
    """Why the method cannot take `form`."""
    if form.C is not None or form.hinged:
        return "it takes no constraint rows or inequalities"
    matrices = [matrix for matrix in (form.H, form.A) if matrix is not None]
    if not matrices or any(matrix.sparse is None for matrix in matrices):
        return "it needs the entries of H or A"
    return None


def suits(form: Form) -> bool:
    """Whether the form is large, and its Hessian like a Laplacian."""
    return form.size >= FEWEST_COMPILED and not refusal(form) and is_like_laplacian(form)


def minimize(run: Run) -> None:
    """Solve `run.form`, or return as soon as multigrid proves to be of little use. A small form is left alone."""
    form = run.form
    if form.size >= FEWEST_COMPILED and not refusal(form) and (form.A is None or is_like_laplacian(form)):
        run.linear_solver_used = "amg"
        if (start := starting_point(run)) is not None:
            _Multilevel(run).minimize(start.x)


def _hierarchy(run: Run) -> tuple[list[Level], Indices | slice, Indices | slice]:
    """The levels, their order of the variables and its inverse. They are kept with the form for later solves."""
    form = run.form
    kept, key = cast(dict[Any, Any], form.systems), (Level, form.H, form.A, form.ridge)
    if key not in kept:
        matrix, order, rank = hessian_in_local_order(form, run.check_time)
        kept[key] = build_levels(matrix, run.check_time), order, rank
    return cast(tuple[list[Level], Indices | slice, Indices | slice], kept[key])


class _Multilevel:
    """Its own vectors are in the hierarchy's order."""

    def __init__(self, run: Run) -> None:
        self._run, form = run, run.form
        levels, self._order, self._rank = _hierarchy(run)
        rhs = -Point(form, np.zeros(form.size)).gradient[self._order]
        low, high = (plain(bound[self._order]) for bound in (form.lb, form.ub))
        self._problem = Obstacle(levels, rhs, low, high, run.check_time)
        self._cycle_seconds = _CYCLE_SECONDS * entry_count(levels[0].matrix)
        self._has_tried_curvature = form.A is not None

    def minimize(self, start: Vector) -> None:
        run, judge, form = self._run, self._run.judge, self._run.form
        x, slopes, held, residual = start[self._order].copy(), [], -1.0, None
        has_obstacle = bool((np.isfinite(np.minimum(-form.lb, form.ub)) & (form.lb < form.ub)).any())
        if has_obstacle and (run.rough or (run.x0 is None and not run.iteration)):
            start_from_coarser(self._problem, x)
            if run.rough and (self._offer(x) or (judge.gap == np.inf and self._proves_curvature())):
                return
        is_settled = not has_obstacle
        for _ in run.iterations(_MOST_ITERATIONS):
            earlier, held_before = judge.last, held
            if is_settled:
                x, residual, slope, is_settled = self._refined(x, residual)
            else:
                (x, held, slope), residual = improved(self._problem, x), None
                run.charged += _CYCLES_PER_ITERATION * self._cycle_seconds
            if self._offer(x, residual):
                return
            if earlier.objective - judge.last.objective <= 10.0 * judge.allowed_gap and self._proves_curvature():
                return
            if is_settled and form.A is None and judge.nearly is not None and self._proves_precisely(x):
                return
            is_settled = is_settled or (residual is None and held == held_before)
            slopes.append(slope)
            if not slope < np.inf or (len(slopes) > _PATIENCE and not slope < 0.5 * max(slopes[-_PATIENCE - 1 : -3])):
                judge.offer_ray(endless_part(form, judge.last.x - earlier.x))
                return
            run.note(judge.last.x, judge.last.objective)

    def _offer(self, x: Vector, residual: Vector | None = None) -> bool:
        """A rough gap is mostly the gradient's noise from one variable to the next, which a few sweeps remove."""
        if self._run.rough and residual is None:
            self._problem.smooth(x)
        return self._run.judge.offer(x[self._rank], residual=residual)

    def _refined(self, x: Vector, residual: Vector | None) -> tuple[Vector, Vector | None, float, bool]:
        """A long solve on the face of x: the new x and residual, the old slope, and whether x kept within bounds.

        The residual is updated, not recomputed, and so can become orthogonal to the free columns to rounding.
        """
        run, problem, form = self._run, self._problem, self._run.form
        point = Point(form, x[self._rank])
        residual = point.residual if residual is None else residual
        downhill = -point.gradient_with(residual)[self._order]
        D, _, slope = problem.face(x, downhill)
        rtol = self._accuracy(point, slope)
        step, cycles = Preconditioner(problem.levels, D).solve(downhill, rtol, _LONGEST_REFINEMENT, run.check_time)
        # The gap shows no progress before the end, so a slow solve is charged for those that would follow it.
        run.charged += cycles * self._cycle_seconds * (_SLOW_SOLVES if cycles == _LONGEST_REFINEMENT else 1)
        aim = x + step
        x = np.clip(aim, problem.low, problem.high)
        if form.A is not None:
            residual = residual + form.A.dot(step[self._rank])
        return x, residual, slope, np.array_equal(x, aim)

    def _accuracy(self, point: Point, slope: float) -> float:
        """What the gap calls for, but not below rounding: there a singular system has no solution."""
        judge = self._run.judge
        noise = _SPREAD * point.x.size**0.5 * EPS * point.residual_norm
        noise += 0.0 if point.Hx is None else 0.5 * gradient_noise(point)
        needed = 0.1 * judge.allowed_gap / judge.gap if 0 < judge.gap < np.inf else 0.0
        return min(max(needed, _REFINEMENT, noise / slope if slope else 0.0), 0.1)

    def _proves_precisely(self, x: Vector) -> bool:
        """Where Hx cancels too many digits for a proof, solve for those that x lacks. Returns whether that decides."""
        run, nothing = self._run, np.zeros(0)
        downhill = -ExtendedPoint(run.form, x[self._rank]).gradient[self._order]
        cycle = Preconditioner(self._problem.levels, self._problem.face(x, downhill)[0])
        step, cycles = cycle.solve(downhill, _REFINEMENT, _LONGEST_REFINEMENT, run.check_time)
        run.charged += cycles * self._cycle_seconds
        return run.judge.offer_refined(x[self._rank], nothing, nothing, Correction(step[self._rank], nothing, nothing))

    def _proves_curvature(self) -> bool:
        """With proven curvature the gap falls as the gradient's square. Returns whether that decides."""
        judge, problem = self._run.judge, self._problem
        if self._has_tried_curvature or judge.gap <= _FAR_FROM_PROOF * judge.allowed_gap:
            return False
        self._has_tried_curvature = True
        A, u = problem.levels[0].matrix, np.zeros(problem.rhs.size)
        cycle = Preconditioner(problem.levels, np.broadcast_to(0.0, u.size))
        for _ in range(2):
            u += cycle.solve(A.diagonal - A.dot(u), 0.02, 25, problem.check_time)[0]
            if judge.offer_dominance(u[self._rank]):
                return judge.offer_point(judge.last)
        return False

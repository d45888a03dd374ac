"""The range-space method on a dense Cholesky factor ``K = LL'``, for a definite Hessian under many rows.

A shape-constrained fit has thousands of rows, of which no more bear force than there are variables. Rounds add the most
violated ones, and read neither A nor H. A cycle of rounds starts from the true gradient, and so refines the last.
"""

from collections.abc import Callable
from typing import cast

import numpy as np
from scipy.linalg.blas import dgemm, dgemv, dsyrk, ssyrk
from scipy.linalg.lapack import dpotrf, dtrtrs

from sparsels.form.form import Form
from sparsels.form.point import Point
from sparsels.linalg import rates
from sparsels.linalg.arrays import EPS, Indices, Sparse, Vector
from sparsels.linalg.matrix import DenseMatrix
from sparsels.linalg.threads import limited_threads
from sparsels.methods.active_set.working_set import WorkingSet as Variables
from sparsels.methods.range_space.working_set import WorkingSet
from sparsels.methods.run import Run

_LEAST_PIVOT = 1e-8  # of the diagonal. The dual's Hessian holds its reciprocal, and must keep half its digits
_MOST_CYCLES, _MOST_ROUNDS = 8, 300  # splines and control problems took two cycles, and 3 to 10 rounds in all
_FEWEST_CANDIDATES = 64  # violated limits that a round looks at, or one for each variable; half as many did no better
_RAY_REFINEMENTS = 2  # the search leaves nine digits, and each adds about as many
_PARALLEL = 0.8  # the cosine from which two limits push alike, so that only the more violated joins; 0.5 did alike


def minimize(run: Run) -> None:
    """For a form with entries, rows and no hinge."""
    form, judge = run.form, run.judge
    variables = Variables(form, run.check_time)
    variables.take_all()
    run.charged += rates.FLOP * (variables.flops + form.size**3 / 3)
    if (L := _factor(form, variables.G)) is None:
        return
    run.linear_solver_used = "dense"
    limits, rounds = _DenseLimits(form, L, run.check_time), run.iterations(_MOST_ROUNDS)
    point = judge.best
    y = point.residual
    newcomers: Indices = np.zeros(0, np.intp)
    if run.x0 is not None:
        pressed = (judge.rows if run.rows0 is None else run.rows0) != 0
        newcomers = np.flatnonzero(np.concatenate([(point.x == form.lb) | (point.x == form.ub), pressed]))
    for _ in range(_MOST_CYCLES):
        step = limits.newton_step(point.gradient_with(y))
        for _ in rounds:
            spent = limits.flops
            with limited_threads(1):
                limits.admit(newcomers)
                step -= limits.displacement(limits.balance(point.x + step))
                run.charged += rates.FLOP * (limits.flops - spent)
                if limits.farkas is not None:
                    judge.offer_farkas(limits.farkas)
                    return
                newcomers = limits.newcomers(point.x + step)
            run.note(point.x + step)
            if not newcomers.size:
                break
        # y keeps what rounding takes from x, and so can balance the forces exactly.
        y = y if form.A is None else y + form.A.dot(step)
        point = Point(form, limits.snapped(point.x + step))
        if judge.offer_point(point, residual=None if form.A is None else y, rows=limits.row_multipliers):
            return


def _factor(form: Form, G: Vector) -> Vector | None:
    """L, with a proximal term if K is nearly singular."""
    for proximal in (0.0, _LEAST_PIVOT):
        K = np.array(G, order="F")
        K[np.diag_indices(form.size)] += form.ridge + proximal * form.curvature
        L, fault = dpotrf(K, lower=1, clean=0, overwrite_a=1)
        if not fault and (proximal or (L.diagonal() ** 2 > _LEAST_PIVOT * form.curvature).all()):
            return np.asarray(L)
    return None


class _DenseLimits(WorkingSet):
    """Keeps ``Z = L^-1 N'``, whose Gram matrix is the dual's Hessian."""

    def __init__(self, form: Form, L: Vector, check_time: Callable[[], None]) -> None:
        super().__init__(form, check_time)
        self._L, self._Z, self._gram = L, np.zeros((form.size, 0), order="F"), np.zeros((0, 0))
        self._waiting: Vector | None = None  # the columns of Z for the latest newcomers
        self._roots, self._flops = np.sqrt(form.curvature), 0.0
        self._lengths = np.concatenate([1.0 / self._roots, form.row_scales.terms(1.0 / self._roots)])

    @property
    def flops(self) -> float:
        return self._flops + self._face.flops

    def newton_step(self, gradient: Vector) -> Vector:
        """To the minimum of the Lagrangian, from a point where the objective has this gradient."""
        return -self._solve(self._solve(gradient), transposed=True) - self.displacement(self._multipliers)

    def displacement(self, multipliers: Vector) -> Vector:
        """``K^-1 N'`` times multipliers of the members."""
        if not multipliers.size:
            return np.zeros(self._form.size)
        return self._solve(dgemv(1.0, self._Z, multipliers), transposed=True)

    def newcomers(self, x: Vector) -> Indices:
        """The most violated limits outside the set, without those that nearly repeat a more violated one."""
        excess = np.divide(self._excess(x), self._lengths, out=np.zeros(self._lengths.size), where=self._lengths > 0)
        excess[self._members] = 0.0
        violated = np.flatnonzero(excess > EPS * np.abs(self._roots * x).mean())
        chosen = violated[np.argsort(-excess[violated])[: max(_FEWEST_CANDIDATES, x.size)]]
        if not chosen.size:
            return chosen
        Z = self._images(chosen)
        cosines = ssyrk(1.0, (Z / np.linalg.norm(Z, axis=0)).astype(np.float32), trans=1, lower=1)
        is_alike, is_kept = np.abs(cosines) > _PARALLEL, np.ones(chosen.size, np.bool_)
        for k in range(chosen.size):
            if is_kept[k]:
                is_kept[k + 1 :] &= ~is_alike[k + 1 :, k]
        self._waiting = Z.T[is_kept].T
        return np.asarray(chosen[is_kept])

    @property
    def _matrix(self) -> Vector:
        return self._gram

    def _extend(self, newcomers: Indices) -> None:
        if not newcomers.size:
            return
        old, added = self._members.size, self._images(newcomers) if self._waiting is None else self._waiting
        gram, corner = np.empty((old + newcomers.size,) * 2), dsyrk(1.0, added, trans=1)
        gram[:old, :old], gram[old:, old:] = self._gram, corner + np.triu(corner, 1).T
        if old:
            gram[old:, :old] = border = dgemm(1.0, added, self._Z, trans_a=1)
            gram[:old, old:] = border.T
        self._gram, self._Z, self._waiting = gram, np.concatenate([self._Z.T, added.T]).T, None
        self._flops += added.size * (2.0 * old + newcomers.size)

    def _refined(self, ray: Vector) -> Vector:
        for _ in range(_RAY_REFINEMENTS):
            ray = ray + self._face.step(ray @ self._Z.T @ self._Z)
        return ray

    def _images(self, limits: Indices) -> Vector:
        """Columns of Z."""
        C, size = self._form.C, self._form.size
        assert C is not None
        N, is_row = np.zeros((limits.size, size)), limits >= size
        rows = limits[is_row] - size
        N[is_row] = C.entries[rows] if isinstance(C, DenseMatrix) else cast(Sparse, C.sparse)[rows].toarray()
        N[~is_row, limits[~is_row]] = 1.0
        self._flops += N.size * size
        return self._solve(N.T)

    def _solve(self, right: Vector, *, transposed: bool = False) -> Vector:
        return np.asarray(dtrtrs(self._L, right, lower=1, trans=transposed)[0])

"""Obstacle problems: a quadratic over a box, whose H is like a Laplacian.

The problem is solved roughly on each level of a multigrid hierarchy, the coarsest first. An iteration is a short
Newton step on the free variables, and then a multigrid cycle within the bounds, which moves the contact set's edge.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sparsels.form.form import Form
from sparsels.linalg.arrays import Indices, Sparse, Vector
from sparsels.linalg.factors.pattern import inverse
from sparsels.linalg.fused import Value, fused, pick
from sparsels.linalg.matrix import Matrix, SparseMatrix
from sparsels.linalg.multigrid.cycles import Preconditioner, bounded_cycle
from sparsels.linalg.multigrid.hierarchy import FEWEST_COMPILED, Level, build_levels
from sparsels.linalg.multigrid.relaxation import plain
from sparsels.methods.common.descent import endless_part, starting_point
from sparsels.methods.run import Run

_SAMPLED_ROWS = 500
_LONGEST_TYPICAL_ROW = 100
_COARSE_ITERATIONS = 2
_CYCLES_PER_STEP = 2
_HALVINGS = 5
_PATIENCE = 6  # iterations in which the projected gradient must halve
_FAR_FROM_PROOF = 1e4  # a gap this many times too wide takes longer to close than curvature takes to prove


class _Obstacle(NamedTuple):
    """Minimise ``x'Ax / 2 - rhs'x`` between `low` and `high`, for the A of the first level."""

    levels: list[Level]
    rhs: Vector
    low: Vector
    high: Vector
    check_time: Callable[[], None]

    def cycle(self, x: Vector) -> None:
        self.check_time()
        bounded_cycle(self.levels, x, self.rhs, self.low, self.high)


def refusal(form: Form) -> str | None:
    """Why the method cannot take `form`."""
    if form.C is not None:
        return "it takes no constraint rows"
    if form.A is not None or form.ridge or form.H is None or form.H.sparse is None:
        return "it takes only a quadratic program whose H is a matrix"
    return None


def suits(form: Form) -> bool:
    """Whether H is large and, in a sample of its rows, has couplings that are negative and balance the diagonal."""
    if form.size < FEWEST_COMPILED or form.H is None or refusal(form):
        return False
    rows, columns, values = _sample(form.H.sparse)
    on_diagonal, groups = rows == columns, np.unique(rows, return_inverse=True)[1]
    diagonal, total = np.bincount(groups, values * on_diagonal), np.bincount(groups, values)
    opposed = np.bincount(groups, np.maximum(values, 0.0) * ~on_diagonal)
    balanced = (np.abs(total) <= 0.2 * diagonal) & (opposed <= 0.25 * diagonal)
    return bool(0 < rows.size <= _LONGEST_TYPICAL_ROW * _SAMPLED_ROWS and balanced.mean() >= 0.7)


def minimize(run: Run) -> None:
    """Solve `run.form`, or return as soon as multigrid proves to be of little use. A small form is left alone."""
    form, judge = run.form, run.judge
    if form.size < FEWEST_COMPILED or form.H is None or refusal(form):
        return
    run.linear_solver_used = "amg"
    start = starting_point(run)
    if start is None:
        return
    matrix, order, rank = _in_local_order(form.H)
    rhs = np.zeros(form.size) if form.c is None else -form.c[order]
    low, high = (plain(bound[order]) for bound in (form.lb, form.ub))
    problem = _Obstacle(build_levels(matrix, run.check_time), rhs, low, high, run.check_time)
    x, slopes, tried_curvature = start.x[order].copy(), [], False
    del start
    if run.x0 is None:
        _start_from_coarser(problem, x)
    for _ in run.iterations(200):
        earlier_x, earlier_objective = judge.last.x, judge.last.objective
        x, slope = _improved(problem, x)
        if judge.offer(x[rank]):
            return
        settled = earlier_objective - judge.last.objective <= 10.0 * judge.allowed_gap
        if settled and not tried_curvature and judge.gap > _FAR_FROM_PROOF * judge.allowed_gap:
            tried_curvature = True
            if _prove_curvature(run, problem.levels, rank):
                return
        slopes.append(slope)
        if not slope < np.inf or (len(slopes) > _PATIENCE and not slope < 0.5 * max(slopes[-_PATIENCE - 1 : -3])):
            judge.offer_ray(endless_part(form, judge.last.x - earlier_x))
            return
        run.note(judge.last.x, judge.last.objective)


def _start_from_coarser(problem: _Obstacle, x: Vector) -> None:
    """Move x by a rough solution of the next coarser problem, whose bounds are averages."""
    levels, rhs, low, high, check_time = problem
    R, P = levels[0].restrict, levels[0].prolong
    if R is not None and P is not None:
        shares = R.dot(np.ones(x.size))
        down, up = np.fmin(R.dot(low - x) / shares, 0.0), np.fmax(R.dot(high - x) / shares, 0.0)
        coarse = _Obstacle(levels[1:], R.dot(rhs - levels[0].matrix.dot(x)), down, up, check_time)
        change = np.zeros(shares.size)
        _start_from_coarser(coarse, change)
        for _ in range(_COARSE_ITERATIONS):
            change, _ = _improved(coarse, change)
        np.clip(x + P.dot(change), low, high, out=x)
    problem.cycle(x)
    problem.cycle(x)


def _improved(problem: _Obstacle, x: Vector) -> tuple[Vector, float]:
    """The next iterate, and the scaled length of the projected gradient at `x`."""
    levels, rhs, low, high, check_time = problem
    A = levels[0].matrix
    pull, D, square = _face(A.dot(x), rhs, x, low, high, levels[0].steps)
    cycle = Preconditioner(levels, D)
    del D
    step = cycle.solve(pull, 0.0, _CYCLES_PER_STEP, check_time)
    for halving in range(_HALVINGS):
        moved, change = _projected(x, 0.5**halving, step, low, high)
        if _fall(change, pull, A.dot(change)) >= 0:
            x = moved
            break
    problem.cycle(x)
    return x, square**0.5


def _prove_curvature(run: Run, levels: list[Level], rank: Indices | slice) -> bool:
    """With proven curvature the gap falls as the gradient's square, whatever the bounds. Returns whether decided."""
    A, u = levels[0].matrix, np.zeros(run.form.size)
    cycle = Preconditioner(levels, np.broadcast_to(0.0, u.size))
    for _ in range(2):
        u += cycle.solve(A.diagonal - A.dot(u), 0.02, 25, run.check_time)
        if run.judge.offer_dominance(u[rank]):
            return run.judge.offer_point(run.judge.last)
    return False


def _sample(H: Sparse) -> tuple[Indices, Indices, Vector]:
    rows = np.unique(np.random.default_rng(0).integers(H.shape[0], size=_SAMPLED_ROWS))
    entries = H[rows].tocoo()
    return rows[entries.row], entries.col, entries.data


def _in_local_order(H: Matrix) -> tuple[Matrix, Indices | slice, Indices | slice]:
    """H in an order that keeps neighbours close, for the cache and the threads; that order; and its inverse."""
    entries: Sparse = H.sparse
    rows, columns, _ = _sample(entries)
    if np.count_nonzero(np.abs(rows - columns) > H.shape[0] / 10) <= 0.1 * rows.size:
        return H, slice(None), slice(None)
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    order = reverse_cuthill_mckee(entries, symmetric_mode=True)
    rank, picked = inverse(order), entries[order]
    moved = sp.csr_array((picked.data, rank[picked.indices], picked.indptr), H.shape)
    moved.sort_indices()
    return SparseMatrix(moved, H.counter), order, rank


@fused("vector", "vector", "sum")
def _face(product: Value, rhs: Value, x: Value, low: Value, high: Value, steps: Value) -> Value:
    pull = rhs - product
    held = ((x == low) & (pull <= 0)) | ((x == high) & (pull >= 0))
    return pull, pick(held, np.inf, 0.0), pick(held, 0.0, steps * pull * pull)


@fused("vector", "vector")
def _projected(x: Value, length: Value, step: Value, low: Value, high: Value) -> Value:
    moved = np.minimum(np.maximum(x + length * step, low), high)
    return moved, moved - x


@fused("sum")
def _fall(change: Value, pull: Value, bend: Value) -> Value:
    return change * (pull - 0.5 * bend)

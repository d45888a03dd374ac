"""Projected conjugate gradient steps for `LANES` right-hand sides at once, so that the matrix is read once for all.

The iteration is that of `gradient.conjugate`, with a problem in each lane of the vector unit. It runs in single
precision, on the change of x since the lane's last exact gradient, so its rounding shrinks with the steps.
"""

from collections.abc import Callable
from functools import partial
from itertools import count
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsels.form.form import Form
from sparsels.judge.judge import Judge
from sparsels.linalg.arrays import Mask, Sparse, Vector
from sparsels.linalg.jit import kernel
from sparsels.linalg.matrix import DenseMatrix, SparseMatrix
from sparsels.linalg.memory import fits
from sparsels.linalg.operator_matrix import OperatorMatrix
from sparsels.linalg.products.approximate_inverse import ApproximateInverse
from sparsels.linalg.products.normal import LANES, new_block, normal_block_product
from sparsels.linalg.structured import Structured
from sparsels.methods.gradient.working_set import suits_sweeps
from sparsels.methods.run import computing

_DEEPEST = 1e-3  # fall of the gradient between exact ones; single precision follows it even if A is ill-conditioned
_SHALLOWEST, _STALLED = 0.3, 0.9  # the least fall that is aimed at, and that must come true
_FEWEST_LANES = 2  # a last column steps faster by itself
_LONGEST, _SHORTEST = 30.0, 0.1  # multiples of a trial step, as in `gradient.conjugate`
_NEGLIGIBLE = 1e-18  # of the first gradient; the squares of less would be subnormal, and slow
_VECTORS = 12  # of both lengths, that a lane and its judge hold
_LONGEST_STENCIL, _MOST_WRITTEN_OUT = 128, 1 << 23  # taps and entries; beyond, an operator's own products are as quick
_TILE = 16  # variables whose lanes form one inner loop, which must be long for the compiler to vectorise it


def suits(form: Form, threads: int) -> bool:
    """Least squares in a box, for a matrix, a small stencil, or a caller's operator with block products."""
    A = form.A
    if form.C is not None or not fits(threads * LANES * 8.0 * _VECTORS * (form.size + form.b.size)):
        return False
    if not isinstance(A, OperatorMatrix):
        return not suits_sweeps(form, rough=False)
    if not isinstance(A.operator, Structured):
        return hasattr(A.operator, "rmatmat")
    is_small = A.longest_line[0] <= _LONGEST_STENCIL and A.longest_line[0] * A.shape[0] <= _MOST_WRITTEN_OUT
    return is_small and hasattr(A.operator, "tocsr")


class BlockGradient:
    """For forms that differ from `form` only in b. It is not changed by use, so threads may share it."""

    def __init__(self, form: Form, tol: float) -> None:
        self._form, self._tol = form, tol
        movable = (form.curvature > 0) & (form.lb < form.ub)
        self._scale = np.where(movable, 1.0 / np.sqrt(np.where(movable, form.curvature, 1.0)), 0.0)
        self._single = self._factor = None
        A = form.A
        if isinstance(A, OperatorMatrix) and isinstance(A.operator, Structured):
            A = A.as_sparse()
        if isinstance(A, SparseMatrix):
            damping = [np.sqrt(form.ridge) * sp.eye_array(form.size)] if form.ridge else []
            self._single = sp.vstack([A.entries, *damping], format="csr")
            self._single.data = (self._single.data * self._scale[self._single.indices]).astype(np.float32)
            if not A.is_stencil and (copy := A.compact_copy()) is not None:
                copy.select(np.ones(form.size, bool))
                self._factor = _scaled_factor(ApproximateInverse(copy, self._scale**2), self._scale)

    def minimize(self, forms: list[Form], starts: list[Vector | None], most_steps: int) -> list[tuple[Vector, int]]:
        """The best point for each form, and the steps that it took. A problem that ends gives its lane to the next."""
        state = _State(self._form.size)
        with computing(self._form):
            problems = [
                _Problem(partial(Judge, form, self._tol, x0), self._scale)
                for form, x0 in zip(forms, starts, strict=True)
            ]
            waiting, lanes = iter(problems), dict[int, _Problem]()
            while True:
                for lane in range(LANES):
                    if lane not in lanes and (started := next((p for p in waiting if p.start(state, lane)), None)):
                        lanes[lane] = started
                if len(lanes) < _FEWEST_LANES:
                    break
                limit = most_steps - max(problem.steps for problem in lanes.values())
                steps, is_due = self._descend(state, lanes, limit)
                for (lane, problem), due in zip(list(lanes.items()), is_due, strict=True):
                    problem.steps += steps
                    if (due or problem.steps >= most_steps) and not problem.refresh(most_steps):
                        del lanes[lane]
            for problem in lanes.values():
                problem.refresh(0)
        return [(problem.best, problem.steps) for problem in problems]

    def _descend(self, state: "_State", lanes: dict[int, "_Problem"], limit: int) -> tuple[int, Mask]:
        """Step until a lane reaches its goal. Returns the number of steps, and which lanes have."""
        places, goals = list(lanes), np.array([problem.goal for problem in lanes.values()])
        for steps in count(1):
            _recentre(state.tiles, state.scalars)
            if self._factor is not None:
                normal_block_product(self._factor, state.free, state.direction)
            else:
                state.direction[:] = state.free
            _next_trial(state.tiles, state.scalars)
            self._multiply(state.step, state.change, places)
            is_due = ~(_measure(state.tiles, state.scalars)[places] > goals)
            if steps >= limit or is_due.any():
                break
        return steps, is_due

    def _multiply(self, step: Any, change: Any, places: list[int]) -> None:
        """The scaled Hessian times the steps in these lanes."""
        form, scale = self._form, self._scale[:, None]
        if self._single is not None:
            normal_block_product(self._single, step, change)
            return
        X = scale * step[: form.size, places]
        if isinstance(form.A, DenseMatrix):
            product = form.A.entries.T @ (form.A.entries @ X)
        else:
            assert isinstance(form.A, OperatorMatrix)
            product = form.A.normal_block_product(X)
        change[: form.size, places] = scale * (product + form.ridge * X)


def _scaled_factor(inverse: ApproximateInverse, scale: Vector) -> Sparse:
    """L of the approximate inverse L'L, for the scaled variables."""
    pattern, values = inverse.pattern, inverse.values
    entries = np.divide(values, scale[pattern], out=np.zeros(values.shape), where=scale[pattern] > 0)
    pointers = np.arange(0, values.size + 1, values.shape[1])
    factor = sp.csr_array((entries.ravel().astype(np.float32), pattern.ravel(), pointers), shape=(scale.size,) * 2)
    factor.sum_duplicates()
    return sp.csr_array((factor.data, factor.indices.astype(np.int32), factor.indptr.astype(np.int32)), factor.shape)


class _State:
    """The vectors of all lanes, a variable a row, and their scalars. A lane of zeros stands still."""

    def __init__(self, size: int) -> None:
        self.vectors = [new_block(size + -size % _TILE) for _ in range(9)]
        self.trial, self.centre, self.slope, self.step, self.change, self.low, self.high = self.vectors[:7]
        self.free, self.direction = self.vectors[7:]  # the slope of the variables that are not held; it preconditioned
        self.tiles = tuple(vector.reshape(-1, _TILE * LANES) for vector in self.vectors)
        self.scalars = np.zeros((3, LANES), np.float32)  # the length of the step, its descent and its curvature


class _Problem:
    """In its lane, x is measured from the last exact point, in units that make the first slope one."""

    def __init__(self, new_judge: Callable[[], Judge], scale: Vector) -> None:
        self._new_judge, self._scale, self.steps, self.goal = new_judge, scale, 0, 0.0

    def start(self, state: _State, lane: int) -> bool:
        """Take an empty lane, if there is anything to do."""
        self._state, self._lane, self._at = state, lane, (slice(self._scale.size), lane)
        self.judge = self._new_judge()
        self._unit = self._slope = 0.0 if self.judge.offer(self.judge.best.x) else self._exact_slope()
        if not 0 < self._unit < np.inf:
            return self._end()
        self._state.scalars[0, self._lane], self.goal = 1.0, _DEEPEST
        self._move_origin()
        return True

    def refresh(self, most_steps: int) -> bool:
        """Offer the trial point, and go on with its exact gradient. At its end, clear the lane and return False."""
        state, judge, at = self._state, self.judge, self._at
        form, trial = judge.form, state.trial[at]
        x = self._origin + self._unit * self._scale * trial
        held = np.where(trial <= state.low[at], form.lb, np.where(trial >= state.high[at], form.ub, x))
        x = np.where(self._scale > 0, held, self._origin)
        goes_on = np.isfinite(x).all() and not judge.offer(x) and self.steps < most_steps
        if goes_on and 0 < (slope := self._exact_slope()) < _STALLED * self._slope:
            # Near the end the gap shrinks in proportion to the gradient.
            needed = 0.5 * judge.allowed_gap / judge.gap if 0 < judge.gap < np.inf else 0.0
            self._slope, self.goal = slope, slope / self._unit * min(max(needed, _DEEPEST), _SHALLOWEST)
            self._move_origin()
            return True
        for vector in (*state.vectors, state.scalars):
            vector[:, self._lane] = 0.0
        return self._end()

    def _end(self) -> bool:
        """Let go of the judge's vectors, since many problems may wait for the last."""
        self.best: Vector = self.judge.best.x
        del self.judge
        return False

    def _exact_slope(self) -> float:
        point, form = self.judge.last, self.judge.form
        is_held = np.where(point.gradient > 0, point.x <= form.lb, point.x >= form.ub)
        return float(np.linalg.norm(np.where(is_held, 0.0, self._scale * point.gradient)))

    def _move_origin(self) -> None:
        """To the point last offered, which is the trial. The conjugate direction survives."""
        state, at, point, form = self._state, self._at, self.judge.last, self.judge.form
        self._origin, movable = point.x, self._scale > 0
        for limits, bounds in ((state.low, form.lb), (state.high, form.ub)):
            limits[at] = np.where(movable, (bounds - point.x) / (self._unit * self._scale), 0.0)
        state.trial[at], state.centre[at] = 0.0, -state.step[at]
        state.slope[at] = self._scale * point.gradient / self._unit - state.change[at]


@kernel(inline=True)
def _is_held(x: Any, gradient: Any, low: Any, high: Any) -> Any:
    return ((x <= low) & (gradient > 0)) | ((x >= high) & (gradient < 0))


@kernel()
def _tiled(scalars: Any) -> Any:
    tiled = np.empty(_TILE * LANES, np.float32)
    for k in range(tiled.size):
        tiled[k] = scalars[k % LANES]
    return tiled


@kernel()
def _by_lane(sums: Any) -> Any:
    totals = np.zeros(LANES, np.float32)
    for k in range(sums.size):
        totals[k % LANES] += sums[k]
    return totals


@kernel()
def _recentre(tiles: Any, scalars: Any) -> None:
    """Move each centre to the best point along its step, and adapt the length of the next."""
    trial, centre, slope, step, change, low, high, free, _ = tiles
    length, descent, curvature, best = scalars[0], scalars[1], scalars[2], np.ones(LANES, np.float32)
    for lane in range(LANES):
        if descent[lane] > 0 and curvature[lane] > 0:  # or else the step only returns to the box
            best[lane] = min(descent[lane] / curvature[lane], _LONGEST)
        length[lane] *= best[lane] ** 0.4 if _SHORTEST < best[lane] < _LONGEST else best[lane]
    multiple = _tiled(best)
    for i in range(trial.shape[0]):
        for k in range(np.uint64(trial.shape[1])):
            centre[i, k] += multiple[k] * step[i, k]
            slope[i, k] = g = slope[i, k] + multiple[k] * change[i, k]
            free[i, k] = np.float32(0.0) if _is_held(trial[i, k], g, low[i, k], high[i, k]) else g


@kernel()
def _next_trial(tiles: Any, scalars: Any) -> None:
    """Step from each centre along the conjugate direction of Hestenes and Stiefel, clipped to the box."""
    trial, centre, slope, step, change, low, high, free, direction = tiles
    width, descent, curvature, betas = trial.shape[1], scalars[1], scalars[2], np.zeros(LANES, np.float32)
    overlap, square, lean = np.zeros(width, np.float32), np.zeros(width, np.float32), np.zeros(width, np.float32)
    for i in range(trial.shape[0]):
        for k in range(np.uint64(width)):
            g, d, q = free[i, k], direction[i, k], change[i, k]
            overlap[k] += d * q if g != 0 else np.float32(0.0)
            square[k] += d * g
            lean[k] += g * step[i, k]
    overlap, square, lean = _by_lane(overlap), _by_lane(square), _by_lane(lean)
    for lane in range(LANES):
        ratio = overlap[lane] / curvature[lane] if descent[lane] > 0 and curvature[lane] > 0 else 0.0
        betas[lane] = ratio if ratio > 0 and ratio * lean[lane] < square[lane] else 0.0
    length, beta = _tiled(scalars[0]), _tiled(betas)
    for i in range(trial.shape[0]):
        for k in range(np.uint64(width)):
            t, c, lb, ub = trial[i, k], centre[i, k], low[i, k], high[i, k]
            moved = min(max(c + length[k] * (beta[k] * step[i, k] - direction[i, k]), lb), ub)
            trial[i, k] = t = t if _is_held(t, slope[i, k], lb, ub) else moved
            step[i, k] = t - c if abs(t - c) > np.float32(_NEGLIGIBLE) else np.float32(0.0)


@kernel()
def _measure(tiles: Any, scalars: Any) -> Any:
    """Note the descent and the curvature along each step. Returns the length of each trial's projected gradient."""
    trial, _, slope, step, change, low, high = tiles[:7]
    width = trial.shape[1]
    descent, curvature, square = np.zeros(width, np.float32), np.zeros(width, np.float32), np.zeros(width, np.float32)
    for i in range(trial.shape[0]):
        for k in range(np.uint64(width)):
            g = slope[i, k] + change[i, k]
            descent[k] -= slope[i, k] * step[i, k]
            curvature[k] += change[i, k] * step[i, k]
            square[k] += np.float32(0.0) if _is_held(trial[i, k], g, low[i, k], high[i, k]) else g * g
    descent, curvature = _by_lane(descent), _by_lane(curvature)
    for lane in range(LANES):
        scalars[1, lane], scalars[2, lane] = descent[lane], curvature[lane]
    return np.sqrt(_by_lane(square))

"""Projected conjugate gradient steps for `LANES` right-hand sides at once, so that the matrix is read once for all.

The iteration is that of `gradient.conjugate`, with a problem in each lane of the vector unit. It runs in single
precision, on the change of x since the lane's last exact gradient, so its rounding shrinks with the steps.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsels.form.form import Form
from sparsels.judge.judge import Judge
from sparsels.linalg.arrays import EPS, Vector
from sparsels.linalg.jit import kernel
from sparsels.linalg.matrix import DenseMatrix, SparseMatrix
from sparsels.linalg.operator_matrix import OperatorMatrix
from sparsels.linalg.products.normal import LANES, new_block, normal_block_product
from sparsels.linalg.structured import Structured
from sparsels.methods.run import computing

_DEEPEST = 1e-3  # fall of the gradient between exact ones; single precision follows it even if A is ill-conditioned
_SHALLOWEST = 0.3
_FEWEST_LANES = 2  # a last column steps faster by itself
_LONGEST, _SHORTEST = 30.0, 0.1  # multiples of a trial step, as in `gradient.conjugate`
_NEGLIGIBLE = 1e-18  # of the first gradient; the squares of less would be subnormal, and slow
_TILE = 16  # variables whose lanes form one inner loop, which must be long for the compiler to vectorise it


def suits(form: Form) -> bool:
    """Least squares in a box, for a matrix or an operator with block products. Ours are as quick without."""
    if isinstance(form.A, OperatorMatrix):
        operator = form.A.operator
        return form.C is None and hasattr(operator, "rmatmat") and not isinstance(operator, Structured)
    return form.C is None


class BlockGradient:
    """For forms that differ from `form` only in b. It is not changed by use, so threads may share it."""

    def __init__(self, form: Form, tol: float) -> None:
        self._form, self._tol = form, tol
        movable = (form.curvature > 0) & (form.lb < form.ub)
        self._scale = np.where(movable, 1.0 / np.sqrt(np.where(movable, form.curvature, 1.0)), 0.0)
        self._single = None
        if isinstance(form.A, SparseMatrix):
            damping = [np.sqrt(form.ridge) * sp.eye_array(form.size)] if form.ridge else []
            self._single = sp.vstack([form.A.entries, *damping], format="csr")
            self._single.data = (self._single.data * self._scale[self._single.indices]).astype(np.float32)

    def minimize(self, forms: list[Form], starts: list[Vector | None], most_steps: int) -> list[tuple[Vector, int]]:
        """The best point for each form, and the steps that it took."""
        state = _State(self._form.size)
        with computing(self._form):
            pairs = enumerate(zip(forms, starts, strict=True))
            lanes = [_Lane(Judge(form, self._tol, x0), self._scale, state, place) for place, (form, x0) in pairs]
            live = [lane for lane in lanes if lane.start()]
            goals = np.array([lane.goal for lane in live])
            for step in range(1, most_steps + 1):
                if len(live) < _FEWEST_LANES:
                    break
                places = [lane.place for lane in live]
                _next_trial(*state.tiles, state.scalars)
                self._multiply(state.step, state.change, places)
                slopes = _measure(*state.tiles, state.scalars)[places]
                if step == most_steps or not (slopes > goals).all():
                    is_due = ~(slopes > goals) | (step == most_steps)
                    ended = [lane for lane, due in zip(live, is_due, strict=True) if due and not lane.refresh(step)]
                    if len(live) - len(ended) < _FEWEST_LANES:
                        ended += [lane for lane in live if lane.steps < step and not lane.refresh(step)]
                    live = [lane for lane in live if lane not in ended]
                    goals = np.array([lane.goal for lane in live])
                _recentre(*state.tiles, state.scalars)
        return [(lane.judge.best.x, lane.steps) for lane in lanes]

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


class _State:
    """The vectors of all lanes, a variable a row, and their scalars. A lane of zeros stands still."""

    def __init__(self, size: int) -> None:
        self.vectors = [new_block(size + -size % _TILE) for _ in range(7)]
        self.trial, self.centre, self.slope, self.step, self.change, self.low, self.high = self.vectors
        self.tiles = [vector.reshape(-1, _TILE * LANES) for vector in self.vectors]
        self.scalars = np.zeros((4, LANES), np.float32)  # length, beta, descent and curvature


class _Lane:
    """One problem. In its lane, x is measured from the last exact point, in units that make the first slope one."""

    def __init__(self, judge: Judge, scale: Vector, state: _State, place: int) -> None:
        self.judge, self.place, self.steps, self.goal = judge, place, 0, 0.0
        self._state, self._at, self._scale = state, (slice(scale.size), place), scale

    def start(self) -> bool:
        """Returns whether there is anything to do."""
        if self.judge.offer(self.judge.best.x):
            return False
        self._unit = self._slope = self._exact_slope()
        if not 0 < self._unit < np.inf:
            return False
        self._state.scalars[0, self.place], self.goal = 1.0, _DEEPEST
        self._move_origin()
        return True

    def refresh(self, steps: int) -> bool:
        """Offer the trial point, and go on with its exact gradient. Returns False, and stops, if decided or stalled."""
        state, judge, at, self.steps = self._state, self.judge, self._at, steps
        form, trial = judge.form, state.trial[at]
        x = self._origin + self._unit * self._scale * trial
        held = np.where(trial <= state.low[at], form.lb, np.where(trial >= state.high[at], form.ub, x))
        x = np.where(self._scale > 0, held, self._origin)
        if np.isfinite(x).all() and not judge.offer(x) and EPS**2 < (slope := self._exact_slope()) / self._slope < 0.9:
            # Near the end the gap shrinks in proportion to the gradient.
            needed = 0.5 * judge.allowed_gap / judge.gap if 0 < judge.gap < np.inf else 0.0
            self._slope, self.goal = slope, slope / self._unit * min(max(needed, _DEEPEST), _SHALLOWEST)
            self._move_origin()
            return True
        for vector in (*state.vectors, state.scalars):
            vector[:, self.place] = 0.0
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
def _next_trial(trial: Any, centre: Any, slope: Any, step: Any, _: Any, low: Any, high: Any, scalars: Any) -> None:
    length, beta = _tiled(scalars[0]), _tiled(scalars[1])
    for i in range(trial.shape[0]):
        for k in range(np.uint64(trial.shape[1])):
            t, c, g, lb, ub = trial[i, k], centre[i, k], slope[i, k], low[i, k], high[i, k]
            moved = min(max(c + length[k] * (beta[k] * step[i, k] - g), lb), ub)
            trial[i, k] = t = t if _is_held(t, g, lb, ub) else moved
            step[i, k] = t - c if abs(t - c) > np.float32(_NEGLIGIBLE) else np.float32(0.0)


@kernel()
def _measure(trial: Any, _: Any, slope: Any, step: Any, change: Any, low: Any, high: Any, scalars: Any) -> Any:
    """Note the descent and the curvature along each step. Returns the length of each trial's projected gradient."""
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
        scalars[2, lane], scalars[3, lane] = descent[lane], curvature[lane]
    return np.sqrt(_by_lane(square))


@kernel()
def _recentre(trial: Any, centre: Any, slope: Any, step: Any, change: Any, low: Any, high: Any, scalars: Any) -> None:
    """Move each centre to the best point along its step, and choose the next direction and length."""
    length, beta, descent, curvature = scalars[0], scalars[1], scalars[2], scalars[3]
    best, width = np.ones(LANES, np.float32), trial.shape[1]
    for lane in range(LANES):
        if descent[lane] > 0 and curvature[lane] > 0:  # or else the step only returns to the box
            best[lane] = min(descent[lane] / curvature[lane], _LONGEST)
    multiple = _tiled(best)
    overlap, square, lean = np.zeros(width, np.float32), np.zeros(width, np.float32), np.zeros(width, np.float32)
    for i in range(trial.shape[0]):
        for k in range(np.uint64(width)):
            s, q = step[i, k], change[i, k]
            centre[i, k] += multiple[k] * s
            slope[i, k] = g = slope[i, k] + multiple[k] * q
            free = np.float32(0.0) if _is_held(trial[i, k], g, low[i, k], high[i, k]) else g
            overlap[k] += free * q
            square[k] += free * free
            lean[k] += free * s
    overlap, square, lean = _by_lane(overlap), _by_lane(square), _by_lane(lean)
    for lane in range(LANES):
        ratio = overlap[lane] / curvature[lane] if descent[lane] > 0 and curvature[lane] > 0 else 0.0
        beta[lane] = ratio if ratio > 0 and ratio * lean[lane] < square[lane] else 0.0  # Hestenes and Stiefel's
        length[lane] *= best[lane] ** 0.4 if _SHORTEST < best[lane] < _LONGEST else best[lane]

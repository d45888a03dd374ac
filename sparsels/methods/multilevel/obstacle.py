"""Multigrid steps for a quadratic over a box."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sparsels.linalg.arrays import Vector
from sparsels.linalg.fused import Value, fused, pick
from sparsels.linalg.multigrid.cycles import Preconditioner, bounded_cycle
from sparsels.linalg.multigrid.hierarchy import Level

_COARSE_ITERATIONS = 2  # on each coarser level of the start; more did not save a fine one
_CYCLES_PER_STEP = 2  # the face is about to change, so a longer solve is wasted
_SMOOTHING_PAIRS = 2  # of sweeps; they took the first gap on `torsion` from 100% to 2%, for a sixth of an iteration
_HALVINGS = 5  # of a projected step that does not descend; the cycle after it always does


class Obstacle(NamedTuple):
    """Minimise ``x'Ax / 2 - rhs'x`` between `low` and `high`, for the A of the first level."""

    levels: list[Level]
    rhs: Vector
    low: Vector
    high: Vector
    check_time: Callable[[], None]

    def cycle(self, x: Vector) -> None:
        self.check_time()
        bounded_cycle(self.levels, x, self.rhs, self.low, self.high)

    def smooth(self, x: Vector) -> None:
        level = self.levels[0]
        for forward in (True, False) * _SMOOTHING_PAIRS:
            level.smoother.sweep(x, self.rhs, level.steps, forward, (self.low, self.high))

    def face(self, x: Vector, downhill: Vector) -> tuple[Vector, float, float]:
        """Infinity where a bound holds x and else zero; how many it holds; and the scaled slope of the others."""
        D, held, square = _face(downhill, x, self.low, self.high, self.levels[0].steps)
        return D, held, square**0.5


def start_from_coarser(problem: Obstacle, x: Vector) -> None:
    """Move x by a rough solution of the next coarser problem, whose bounds are averages."""
    levels, rhs, low, high, check_time = problem
    R, P = levels[0].restrict, levels[0].prolong
    if R is not None and P is not None:
        shares = R.dot(np.ones(x.size))
        down, up = np.fmin(R.dot(low - x) / shares, 0.0), np.fmax(R.dot(high - x) / shares, 0.0)
        coarse = Obstacle(levels[1:], R.dot(rhs - levels[0].matrix.dot(x)), down, up, check_time)
        change = np.zeros(shares.size)
        start_from_coarser(coarse, change)
        for _ in range(_COARSE_ITERATIONS):
            change = improved(coarse, change)[0]
        np.clip(x + P.dot(change), low, high, out=x)
    problem.cycle(x)
    problem.cycle(x)


def improved(problem: Obstacle, x: Vector) -> tuple[Vector, float, float]:
    """A short Newton step and a cycle, which moves the face's edge. Also the last two results of `face` at `x`."""
    levels, rhs, low, high, check_time = problem
    A = levels[0].matrix
    downhill = A.dot(x)
    D, held, slope = problem.face(x, np.subtract(rhs, downhill, out=downhill))
    cycle = Preconditioner(levels, D)
    del D
    step = cycle.solve(downhill, 0.0, _CYCLES_PER_STEP, check_time)[0]
    for halving in range(_HALVINGS):
        moved, change = _projected(x, 0.5**halving, step, low, high)
        if _fall(change, downhill, A.dot(change)) >= 0:
            x = moved
            break
    problem.cycle(x)
    return x, held, slope


@fused("vector", "sum", "sum")
def _face(downhill: Value, x: Value, low: Value, high: Value, steps: Value) -> Value:
    held = ((x == low) & (downhill <= 0)) | ((x == high) & (downhill >= 0))
    return pick(held, np.inf, 0.0), pick(held, 1.0, 0.0), pick(held, 0.0, steps * downhill * downhill)


@fused("vector", "vector")
def _projected(x: Value, length: Value, step: Value, low: Value, high: Value) -> Value:
    moved = np.minimum(np.maximum(x + length * step, low), high)
    return moved, moved - x


@fused("sum")
def _fall(change: Value, downhill: Value, curved: Value) -> Value:
    return change * (downhill - 0.5 * curved)

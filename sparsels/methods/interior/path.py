"""Follow the central path: Mehrotra's predictor and corrector, with Gondzio's centring."""

import math
from typing import NamedTuple

import numpy as np

from sparsels.errors import Breakdown
from sparsels.linalg.arrays import Vector
from sparsels.methods.interior.barrier import Barrier, Reach, Targets
from sparsels.methods.interior.equations import Equations, Face
from sparsels.methods.run import Run

_MAX_ITERATIONS = 300  # three times the most that a public problem takes
_PATIENCE, _PATIENCE_WHEN_CLOSE, _CLOSE = 25, 5, 1e-7  # iterations without progress, and the error that is close
_JAMMED_STEP, _JAMMED_PATIENCE = 0.05, 8  # so many such short steps in a row call for another start; the public LPs


class PathEnd(NamedTuple):
    face: Face  # that the best iterate points to
    came_close: bool  # to the optimum, so that another start would end no better


class _Direction(NamedTuple):
    step: Vector
    row_step: Vector
    targets: Targets
    reach: Reach


def follow_path(run: Run, equations: Equations, least: int = 1) -> PathEnd:
    """Iterate until the judge decides or progress ends.

    It takes at least `least` steps, to go further along a path whose problem is decided already.
    """
    barrier, progress, face = equations.barrier, _Progress(equations.least_error), None
    equations.review()
    for count in run.iterations(_MAX_ITERATIONS):
        curvature, affine, total = barrier.linearise(equations.ridge)
        if progress.improves(equations.error(total)):
            face = equations.remember_face()
        if progress.has_ended:
            break
        try:
            equations.factor(curvature, total)
            direction = _choose_direction(equations, affine, total)
        except Breakdown:
            break
        if not (math.isfinite(direction.reach.by_both) and np.isfinite(direction.row_step).all()):
            break
        primal, dual = _step_lengths(direction.reach)
        progress.note_step(max(primal, dual))
        barrier.advance(direction.step, direction.targets, primal, dual)
        equations.advance(direction.row_step, dual)
        del direction, affine  # a large problem cannot afford two sets of steps
        decided = equations.review()
        latest = equations.latest(run)
        run.note(latest.x, latest.objective)
        if decided and count + 1 >= least:
            return PathEnd(equations.face(), True)
    return PathEnd(face or equations.face(), progress.came_close)


class _Progress:
    """Tells when going on is pointless: the error stands still, blows up or is small enough, or the steps jam."""

    def __init__(self, floor: float) -> None:
        self._floor = floor
        self._error = self._least_error = math.inf
        self._idle = self._jammed = 0

    def improves(self, error: float) -> bool:
        least = self._least_error
        self._idle = 0 if error < 0.9 * least else self._idle + 1
        self._error, self._least_error = error, min(least, error)
        return error < least

    def note_step(self, length: float) -> None:
        self._jammed = self._jammed + 1 if length < _JAMMED_STEP else 0

    @property
    def came_close(self) -> bool:
        return self._least_error <= _CLOSE

    @property
    def has_ended(self) -> bool:
        patience = _PATIENCE_WHEN_CLOSE if self.came_close else _PATIENCE
        in_range = self._floor < self._error < 1e12 * self._least_error
        return not in_range or self._idle >= patience or self._jammed >= _JAMMED_PATIENCE


def _choose_direction(equations: Equations, affine: Targets, total: float) -> _Direction:
    barrier = equations.barrier
    predictor = _direction(equations, barrier, affine)
    if not barrier.sides:
        return predictor
    primal, dual = min(predictor.reach.primal, 1.0), min(predictor.reach.dual, 1.0)
    left = max(1.0 + predictor.reach.change(primal, dual) / total, 0.0)
    mu = min(max(left**3, 1e-8), 1.0) * total / barrier.sides
    # After a very short predictor, its second-order term is that of a step nobody could take.
    weight = 1.0 if min(primal, dual) > 0.1 else max(primal * dual, min(primal, dual))
    targets = barrier.corrector(predictor.step, mu, weight)
    del predictor
    best = _direction(equations, barrier, targets)
    del targets
    for _ in range(equations.correctors):
        primal, dual = min(best.reach.primal, 1.0), min(best.reach.dual, 1.0)
        if min(primal, dual) > 0.9:
            break
        hoped = min(1.5 * primal + 0.2, 1.0), min(1.5 * dual + 0.2, 1.0)
        trial = _direction(equations, barrier, barrier.centred(best.step, best.targets, *hoped, mu))
        if not min(trial.reach.primal, 1.0) * min(trial.reach.dual, 1.0) > 1.02 * primal * dual:
            break
        best = trial
    return best


def _direction(equations: Equations, barrier: Barrier, targets: Targets) -> _Direction:
    step, row_step = equations.solve(targets.force)
    return _Direction(step, row_step, targets, barrier.reach(step, targets))


def _step_lengths(reach: Reach) -> tuple[float, float]:
    fraction = 0.999 if min(reach.primal, reach.dual) > 0.95 else 0.99 if min(reach.primal, reach.dual) > 0.3 else 0.95
    return min(fraction * reach.primal, 1.0), min(fraction * reach.dual, 1.0)

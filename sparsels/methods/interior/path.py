"""Follow the central path: Mehrotra's predictor and corrector, with Gondzio's centring."""

import math
from typing import NamedTuple

import numpy as np

from sparsels.arrays import Vector
from sparsels.errors import Breakdown
from sparsels.methods.interior.barrier import Barrier, Reach, Targets
from sparsels.methods.interior.equations import Equations, Face
from sparsels.methods.run import Run

_MAX_ITERATIONS = 300
_PATIENCE = 25  # iterations without progress; fewer once close
_JAMMED_STEP, _JAMMED_PATIENCE = 0.05, 8


class _Direction(NamedTuple):
    step: Vector
    row_step: Vector
    targets: Targets
    reach: Reach


def follow_path(run: Run, equations: Equations, least: int = 1) -> Face:
    """Iterate until the judge decides or progress ends. Returns the face that the best iterate points to.

    It takes at least `least` steps, to go further along a path whose problem is decided already.
    """
    barrier = equations.barrier
    best_error, idle, jammed, face = math.inf, 0, 0, None
    equations.review()
    for count in run.iterations(_MAX_ITERATIONS):
        curvature, affine, total = barrier.linearise(equations.ridge)
        error = equations.error(total)
        idle = 0 if error < 0.9 * best_error else idle + 1
        if error < best_error:
            best_error, face = error, equations.remember_face()
        if not error < 1e12 * best_error or idle >= (_PATIENCE if best_error > 1e-7 else 5) or error < 1e-17:
            break
        try:
            equations.factor(curvature)
        except Breakdown:
            break
        direction = _choose_direction(equations, affine, total)
        primal, dual = _step_lengths(
            direction.reach,
        )
        jammed = jammed + 1 if max(primal, dual) < _JAMMED_STEP else 0
        if jammed >= _JAMMED_PATIENCE or not (
            math.isfinite(direction.reach.by_both) and np.isfinite(direction.row_step).all()
        ):
            break
        barrier.advance(direction.step, direction.targets, primal, dual)
        equations.advance(direction.row_step, dual)
        decided = equations.review()
        run.note(run.judge.last.x, run.judge.last.objective)
        if decided and count + 1 >= least:
            return equations.face()
    return face or equations.face()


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
    best = _direction(equations, barrier, barrier.corrector(predictor.step, mu, weight))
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

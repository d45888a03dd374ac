"""Finish the interior method on the face that its path points to, so that a variable at a bound equals it."""

import numpy as np

from sparsels.errors import Breakdown
from sparsels.methods.interior.equations import Equations, Face
from sparsels.methods.interior.path import follow_path
from sparsels.methods.run import Run

_POLISH_ROUNDS = 4  # guesses at the face; chosen on the public QPs and LPs, like the next
_SHARPENINGS = 3  # returns to the path for a plainer face
_LARGE, _LOOSE = 5000, 1e-7  # variables and `tol` from which a polish is a tenth of the time, and not asked for


def finish_with_rows(run: Run, equations: Equations, face: Face) -> None:
    at_a_bound = (face.at_lower | face.at_upper)[: run.form.size].any()
    if run.judge.farkas is not None or not (at_a_bound or worth_polishing(run)):
        return
    for _ in range(_SHARPENINGS):
        if polish(run, equations, face):
            return
        if not run.judge.decided:
            # Without an interior the path's multipliers are needlessly large, and their rounding spoils the bound.
            polish(run, equations, face._replace(y=np.zeros(face.y.size)))
            return
        face = follow_path(run, equations, least=2).face  # further along the path, the face is plainer


def finishes_warm(run: Run, equations: Equations) -> bool:
    """The path cannot use a warm start, but the polish can: near the solution, it knows the face."""
    if run.x0 is not None and run.max_iter != 0:
        polish(run, equations, equations.face_at(run.x0, run.judge.rows if run.rows0 is None else run.rows0))
    return run.judge.decided


def may_go_unpolished(run: Run) -> bool:
    """A polish costs a few iterations, which only a large problem with a loose tolerance is spared."""
    return run.form.size >= _LARGE and run.judge.tol >= _LOOSE


def worth_polishing(run: Run) -> bool:
    return not (may_go_unpolished(run) and run.judge.decided)


def polish(run: Run, equations: Equations, face: Face) -> bool:
    """Solve on the guessed face, and mend the guess while that helps. Returns whether that gave the best point."""
    changes, before = np.inf, run.judge.best
    for _ in range(_POLISH_ROUNDS):
        run.check_time()
        try:
            mended = equations.solve_on(face)
        except Breakdown:
            break
        previous = changes
        changes = int(np.count_nonzero((mended.at_lower != face.at_lower) | (mended.at_upper != face.at_upper)))
        if not 0 < changes < previous:
            break
        face = mended
    return run.judge.decided and run.judge.best is not before

"""A primal-dual interior method, finished by an active-set polish. It takes every form."""

import contextlib

import numpy as np

from sparsels.errors import Breakdown
from sparsels.form.extended import can_extend
from sparsels.form.form import Form
from sparsels.methods.common.diagnosis import diagnose
from sparsels.methods.interior import condensed
from sparsels.methods.interior.box import BoxEquations
from sparsels.methods.interior.equations import Equations, Face
from sparsels.methods.interior.path import follow_path
from sparsels.methods.interior.reduced import offering_if_halted
from sparsels.methods.interior.resumption import leaving_iterate, resume
from sparsels.methods.interior.rows import RowEquations
from sparsels.methods.interior.start import Tuning
from sparsels.methods.last_step import refinement
from sparsels.methods.run import Run

# A start that is too timid jams against the boundary, while a bold one only costs a few iterations more.
_ATTEMPTS = (
    Tuning(regularisation=1e-9, gaps=1.0, duals=1.0),
    Tuning(regularisation=1e-9, gaps=1e2, duals=1e6),
    Tuning(regularisation=1e-11, gaps=1e5, duals=1e3),
    Tuning(regularisation=1e-7, gaps=1e2, duals=1e2),
)
_POLISH_ROUNDS = 4  # guesses at the face; chosen on the public QPs and LPs, like the next
_SHARPENINGS = 3  # returns to the path for a plainer face
_LARGE, _LOOSE = 5000, 1e-7  # variables and `tol` from which a polish is a tenth of the time, and not asked for


def refusal(form: Form) -> str | None:
    return None


def minimize(run: Run) -> None:
    if run.form.size + run.form.row_lb.size >= _LARGE and condensed.suits(run):
        with contextlib.suppress(Breakdown):
            _attempt_condensed(run)
        if run.judge.decided:
            return
    worth_retrying = _attempt(run, _ATTEMPTS[0])
    if not run.judge.decided and run.judge.nearly is not None and can_extend(run.form):
        refinement.minimize(run)
    if not run.judge.decided:
        diagnose(run, lambda child: _attempt_each(child, _ATTEMPTS))
    if worth_retrying:
        _attempt_each(run, _ATTEMPTS[1:])


def _attempt_each(run: Run, attempts: tuple[Tuning, ...]) -> None:
    for tuning in attempts:
        if run.judge.decided or not _attempt(run, tuning):
            return


def _attempt(run: Run, tuning: Tuning) -> bool:
    """Follow the path from one start. Returns whether other settings might do better."""
    in_box = not run.form.hinged and run.form.C is None
    try:
        equations = BoxEquations(run, tuning) if in_box else RowEquations(run, tuning)
    except Breakdown:
        return True
    if tuning is _ATTEMPTS[0] and not resume(run, equations) and _finishes_warm(run, equations):
        return False
    with leaving_iterate(run, equations):
        face, came_close = follow_path(run, equations)
    if isinstance(equations, RowEquations):
        _finish_with_rows(run, equations, face)
        return True
    run.judge.offer(equations.snapped(face))
    if worth_polishing(run):
        _polish(run, equations, face)
    return not came_close


def _attempt_condensed(run: Run) -> None:
    equations = condensed.CondensedEquations(run, _ATTEMPTS[0])
    if not resume(run, equations) and _finishes_warm(run, equations):
        return
    with leaving_iterate(run, equations), offering_if_halted(run, equations.iterate):
        face, came_close = follow_path(run, equations)
    if came_close and worth_polishing(run):
        _finish_with_rows(run, equations, face)


def _finish_with_rows(run: Run, equations: Equations, face: Face) -> None:
    at_a_bound = (face.at_lower | face.at_upper)[: run.form.size].any()
    if run.judge.farkas is not None or not (at_a_bound or worth_polishing(run)):
        return
    for _ in range(_SHARPENINGS):
        if _polish(run, equations, face):
            return
        if not run.judge.decided:
            # Without an interior the path's multipliers are needlessly large, and their rounding spoils the bound.
            _polish(run, equations, face._replace(y=np.zeros(face.y.size)))
            return
        face = follow_path(run, equations, least=2).face  # further along the path, the face is plainer


def _finishes_warm(run: Run, equations: Equations) -> bool:
    """The path cannot use a warm start, but the polish can: near the solution, it knows the face."""
    if run.x0 is not None and run.max_iter != 0:
        _polish(run, equations, equations.face_at(run.x0, run.judge.rows if run.rows0 is None else run.rows0))
    return run.judge.decided


def worth_polishing(run: Run) -> bool:
    """A polish costs a few iterations; only a large problem, solved to the loose tolerance asked for, goes without."""
    return run.form.size < _LARGE or run.judge.tol < _LOOSE or not run.judge.decided


def _polish(run: Run, equations: Equations, face: Face) -> bool:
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

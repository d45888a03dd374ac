"""A primal-dual interior method, finished by an active-set polish. It takes every form."""

import contextlib

from sparsels.errors import Breakdown
from sparsels.form.extended import can_extend
from sparsels.form.form import Form
from sparsels.methods.common.diagnosis import diagnose
from sparsels.methods.interior import condensed
from sparsels.methods.interior.box import BoxEquations
from sparsels.methods.interior.path import follow_path
from sparsels.methods.interior.polish import finish_with_rows, finishes_warm, polish, worth_polishing
from sparsels.methods.interior.reduced import offering_if_halted
from sparsels.methods.interior.resumption import leaving_iterate, resume
from sparsels.methods.interior.rows import RowEquations
from sparsels.methods.interior.start import ATTEMPTS, Tuning
from sparsels.methods.last_step import refinement
from sparsels.methods.run import Run

_LARGE = 5000  # variables and rows from which the condensed equations are tried; below, the polish is always wanted


def refusal(form: Form) -> str | None:
    return None


def minimize(run: Run) -> None:
    if run.form.size + run.form.row_lb.size >= _LARGE and condensed.suits(run):
        with contextlib.suppress(Breakdown):
            _attempt_condensed(run)
        if run.judge.decided:
            return
    worth_retrying = _attempt(run, ATTEMPTS[0])
    if not run.judge.decided and run.judge.nearly is not None and can_extend(run.form):
        refinement.minimize(run)
    if not run.judge.decided:
        diagnose(run, lambda child: _attempt_each(child, ATTEMPTS))
    if worth_retrying:
        _attempt_each(run, ATTEMPTS[1:])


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
    if tuning is ATTEMPTS[0] and not resume(run, equations) and finishes_warm(run, equations):
        return False
    with leaving_iterate(run, equations):
        face, came_close = follow_path(run, equations)
    if isinstance(equations, RowEquations):
        finish_with_rows(run, equations, face)
        return True
    run.judge.offer(equations.snapped(face))
    if worth_polishing(run):
        polish(run, equations, face)
    return not came_close


def _attempt_condensed(run: Run) -> None:
    equations = condensed.CondensedEquations(run, ATTEMPTS[0])
    if not resume(run, equations) and finishes_warm(run, equations):
        return
    with leaving_iterate(run, equations), offering_if_halted(run, equations.iterate):
        face, came_close = follow_path(run, equations)
    if came_close and worth_polishing(run):
        finish_with_rows(run, equations, face)

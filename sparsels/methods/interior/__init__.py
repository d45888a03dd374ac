"""A primal-dual interior method, finished by an active-set polish. It takes every form."""

import os

import numpy as np

from sparsels.errors import Breakdown
from sparsels.methods.diagnosis import diagnose
from sparsels.methods.interior.box import BoxEquations
from sparsels.methods.interior.equations import Equations, Face
from sparsels.methods.interior.path import follow_path
from sparsels.methods.interior.rows import RowEquations
from sparsels.methods.run import Run
from sparsels.optimality.form import Form

_REGULARISATIONS = eval(os.environ.get("REG", "(1e-9, 1e-7, 1e-11)"))
_POLISH_ROUNDS = 4
_LARGE = 50_000
_LOOSE = 1e-7


def refusal(form: Form) -> str | None:
    return None


def minimize(run: Run) -> None:
    if not run.form.hinged and run.form.C is None:
        _minimize_in_box(run)
        if not run.judge.decided and not run.out_of_iterations:
            diagnose(run, _minimize_with_rows)
        return
    for attempt, regularisation in enumerate(_REGULARISATIONS):
        _attempt(run, regularisation)
        if attempt == 0 and not run.judge.decided:
            diagnose(run, _minimize_with_rows)
        if run.judge.decided:
            return


def _minimize_in_box(run: Run) -> None:
    equations = BoxEquations(run)
    face = follow_path(run, equations)
    run.judge.offer(equations.snapped(face))
    if _worth_polishing(run):
        _polish(run, equations, face)


def _minimize_with_rows(run: Run) -> None:
    if not run.form.hinged and run.form.C is None:
        _minimize_in_box(run)
        return
    for regularisation in _REGULARISATIONS:
        _attempt(run, regularisation)
        if run.judge.decided:
            return


def _attempt(run: Run, regularisation: float) -> None:
    try:
        equations = RowEquations(run, regularisation)
    except Breakdown:
        return
    face = follow_path(run, equations)
    at_a_bound = (face.at_lower | face.at_upper)[: run.form.size].any()
    if run.judge.farkas is None and (at_a_bound or _worth_polishing(run)):
        _polish(run, equations, face)


def _worth_polishing(run: Run) -> bool:
    """A polish costs a few iterations; only a large problem, solved to the loose tolerance asked for, goes without."""
    return run.form.size < _LARGE or run.judge.tol < _LOOSE or not run.judge.decided


def _polish(run: Run, equations: Equations, face: Face) -> None:
    """Solve on the guessed face, and mend the guess while that helps."""
    changes = np.inf
    for _ in range(_POLISH_ROUNDS):
        run.check_time()
        try:
            mended = equations.solve_on(face)
        except Breakdown:
            return
        previous = changes
        changes = np.count_nonzero((mended.at_lower != face.at_lower) | (mended.at_upper != face.at_upper))
        if os.environ.get("IPDEBUG"):
            j = run.judge
            print("polish", changes, j.last.objective, j.violation(j.last), j.bound, j.decided, j.best is j.last, equations.debug())
        if not 0 < changes < 2 * previous:
            return
        face = mended

"""The interior method with rows, for problems so small that Python would be most of each iteration.

It follows the same path from the same starts as the method in Python. Each pass over the data is one call of a kernel,
and unless somebody is watching, the judge sees nothing before the polished answer.
"""

from collections.abc import Hashable, Sequence
from contextlib import suppress
from typing import cast

from sparsels.errors import Breakdown
from sparsels.form.extended import can_extend
from sparsels.form.form import Form
from sparsels.linalg.systems.compiled import Analysis, analyse
from sparsels.methods.common.diagnosis import diagnose
from sparsels.methods.interior.compiled.equations import CompiledBarrier, CompiledEquations
from sparsels.methods.interior.path import PathEnd, follow_path
from sparsels.methods.interior.polish import finish_with_rows, finishes_warm
from sparsels.methods.interior.resumption import leaving_iterate, resume
from sparsels.methods.interior.start import ATTEMPTS, Tuning
from sparsels.methods.last_step import refinement
from sparsels.methods.run import Halt, Run

# The errors at which a polish is tried. At the first, four in five succeed on the public QPs and LPs.
_RIPENESS = (1e-8, 1e-11, 1e-14)


def analysis_of(form: Form) -> Analysis | None:
    """None if there are no rows with entries, or the factor is too large. It is kept with the matrices."""
    kept, key = cast(dict[Hashable, Analysis | None], form.systems), (Analysis, form.H, form.A, form.C)
    if key not in kept:
        kept[key] = None if form.B is None else analyse(form.H, form.B)
    return kept[key]


def minimize(run: Run) -> None:
    """Where the path came close to an optimum and the judge is not satisfied, another start would end no better."""
    run.linear_solver_used = "ldl"
    came_close = _attempt_each(run, ATTEMPTS[:1])
    if not run.judge.decided and run.judge.nearly is not None and can_extend(run.form):
        refinement.minimize(run)
    if not (run.judge.decided or came_close):
        diagnose(run, _solve_subproblem)
        _attempt_each(run, ATTEMPTS[1:])


def _solve_subproblem(run: Run) -> None:
    _attempt_each(run, ATTEMPTS)


def _attempt_each(run: Run, attempts: Sequence[Tuning]) -> bool:
    """Until one comes close, which the result tells."""
    for tuning in attempts:
        if run.judge.decided or (analysis := analysis_of(run.form)) is None:
            break
        try:
            equations = CompiledEquations(run, tuning, analysis)
        except Breakdown:
            continue
        if tuning is ATTEMPTS[0]:
            if resume(run, equations):  # the estimate may have run in Python
                equations.barrier = CompiledBarrier(equations.barrier)
            elif finishes_warm(run, equations):
                return True
        if _follow(run, equations):
            return True
    return False


def _follow(run: Run, equations: CompiledEquations) -> bool:
    """A wrong face is cheaper to cure by a few more iterations than by mending it."""
    judge, end = run.judge, None
    for ripe in _RIPENESS if equations.is_unjudged else ():
        equations.ripe = ripe
        end = _path(run, equations)
        if not judge.decided:
            with suppress(Breakdown):
                equations.solve_on(end.face)
        if judge.decided or judge.nearly is not None:
            return end.came_close
        if not equations.is_ripe:
            break
    if equations.is_unjudged:
        equations.judge_each_iterate()
        equations.review()
    face, came_close = end or _path(run, equations)
    finish_with_rows(run, equations, face)
    return came_close


def _path(run: Run, equations: CompiledEquations) -> PathEnd:
    try:
        with leaving_iterate(run, equations):
            return follow_path(run, equations)
    except Halt:
        equations.offer()
        raise

"""Take Newton steps on the multipliers, offer what they give, and tell when they no longer pay."""

import math

from sparsels.methods.interior.reduced import is_due, offering_if_halted
from sparsels.methods.multipliers.newton import Newton
from sparsels.methods.run import Run

ROUGH, EXACT = 0.03, 1e-8  # the accuracy of a solve while the face is changing, and once it has settled
_SOLVED = 1e-8  # a fall of the residual after which every iterate is offered
_WINDOW = 3  # steps in which the changes of the face must halve
_FEW_CHANGES = 1e-3  # of the rows, or of the most in one step: the rest may come one by one
# Steps on a system far smaller than the path's are worth many setbacks: transport needs 20, and networks never recover.
_REDUCTION_PER_SETBACK = 3.0
# Beyond this many variables for each row their kinks average out, and the steps recover. They had up to 5 setbacks.
_SMOOTH, _SETBACKS_PER_DIGIT = 10, 3.0
_SHORT = 0.5  # a step length that counts as a setback
_BLOWN_UP = 1e3  # times the first residuals
_MOST_STEPS = 80  # twice the most seen in a solve that converged


def ascend(run: Run, newton: Newton, most_steps: int = _MOST_STEPS) -> None:
    """Until the judge accepts an iterate, or too many steps have been short or have not converged."""
    judge, setbacks = run.judge, 0
    patience = 1.0 + _SETBACKS_PER_DIGIT * math.log10(max(1.0, newton.x.size / (_SMOOTH * newton.y.size)))
    changes: list[float] = []
    residuals: list[float] = []
    for count in range(most_steps + 1):
        newton.review()
        changes.append(newton.changes)
        residuals.append(newton.residual)
        fall = newton.residual / (residuals[0] or 1.0)
        is_settled = not (newton.changes or newton.is_damped) or not fall > _SOLVED
        if (is_settled or is_due(run, count)) and judge.offer(newton.x, rows=newton.y) and judge.best is judge.last:
            return
        is_conflict = newton.is_unbounded or (
            count > 0 and not newton.changes and fall > _SOLVED and newton.residual > 0.5 * residuals[-2]
        )
        if is_conflict and judge.offer_farkas(newton.direction) and judge.farkas is not None:
            return
        is_setback = newton.length < _SHORT or not _converges(changes, residuals, newton.y.size)
        setbacks += is_setback
        is_stuck = is_settled and count >= _WINDOW and not newton.residual < 0.5 * residuals[-_WINDOW]
        earned = -math.log10(min(max(fall, _SOLVED), 1.0))  # a setback is forgiven for each digit gained
        is_lost = is_setback and setbacks > (newton.reduction / _REDUCTION_PER_SETBACK) ** 2 + patience + earned
        if is_stuck or is_lost or count == most_steps or not newton.residual <= _BLOWN_UP * max(residuals[:_WINDOW]):
            return
        with offering_if_halted(run, lambda: (newton.x, newton.y)):
            next(run.iterations(1))
            newton.step(EXACT if is_settled or not newton.changes else min(ROUGH, max(fall, EXACT)))
            run.note(newton.x)


def _converges(changes: list[float], residuals: list[float], rows: int) -> bool:
    if len(changes) <= _WINDOW:
        return True
    is_few = changes[-1] <= _FEW_CHANGES * max(*changes[1:], rows)
    return is_few or changes[-1] <= 0.5 * changes[-1 - _WINDOW] or residuals[-1] <= 0.1 * min(residuals[:-_WINDOW])

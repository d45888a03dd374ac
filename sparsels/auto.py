"""How `auto` chooses: a table of rules on the problem's structure, each a list of methods to try in turn."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sparsels.linalg.systems.choose import ITERATIVE, has_entries, has_narrow_band, suits_qr
from sparsels.methods import registry
from sparsels.methods.run import Run
from sparsels.optimality.form import Form

_AFFORDABLE_QR_WORK = 2e10


class Stage(NamedTuple):
    """One attempt. It starts from the best point so far."""

    method: str
    linear_solver: str = "auto"  # unless the caller chose one


def minimize(run: Run) -> None:
    """Try the stages of the first rule that applies, until the judge has decided."""
    stages = next(stages for applies, stages in _RULES if applies(run))
    wish = run.linear_solver
    for stage in stages:
        if stage.linear_solver == "qr" and not (wish == "auto" and suits_qr(run.form.H, run.form.B, _AFFORDABLE_QR_WORK)):
            continue
        run.linear_solver = stage.linear_solver if wish == "auto" else wish
        registry.apply(stage.method, run)
        run.linear_solver = wish
        if run.judge.decided:
            return


def certify(run: Run) -> None:
    """Look for a bound or a certificate that decides the run's best point, without moving that point."""
    helper = Run(run.form, run.judge, x0=run.judge.best.x, deadline=run.deadline)
    run.judge.frozen = True
    try:
        minimize(helper)
    finally:
        run.judge.frozen = False


def settle_without_method(run: Run) -> bool:
    """Decide a problem with no variable that can move."""
    form, judge = run.form, run.judge
    if (form.lb[:64] < form.ub[:64]).any() or (form.lb < form.ub).any():
        return False
    return judge.offer(judge.best.x) or judge.offer_farkas(judge.best.row_excess)


_RULES: list[tuple[Callable[[Run], bool], list[Stage]]] = [
    (lambda run: run.form.C is not None, [Stage("interior")]),
    (lambda run: not has_entries(run.form.H, run.form.A), [Stage("newton")]),
    (lambda run: True, [Stage("interior"), Stage("newton"), Stage("newton", "qr")]),
]

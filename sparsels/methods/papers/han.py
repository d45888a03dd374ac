"""Han's method, from "Least-squares solution of linear inequalities" (1980).

Each step solves the violated rows as equations, by the shortest least-squares direction, and goes to the exact minimum
along it. The set of violated rows settles after finitely many steps.
"""

import numpy as np

from sparsels.form.form import Form
from sparsels.linalg.arrays import Vector
from sparsels.methods.papers.finite import primal_dual
from sparsels.methods.papers.finite.han_steps import HanSteps
from sparsels.methods.papers.finite.nnls import Lift, note
from sparsels.methods.run import Run


def refusal(form: Form) -> str | None:
    if primal_dual.is_lp(form) or not (np.isfinite(form.lb).any() or np.isfinite(form.ub).any()):
        return primal_dual.refusal(form)
    return "it takes bounds only in an LP"


def minimize(run: Run) -> None:
    primal_dual.solve_squares_or_lp(run, _iterate, takes_bounds=False)


def _iterate(run: Run, form: Form, start: Vector, lift: Lift) -> tuple[Vector, Vector]:
    steps = HanSteps(run, form, start)
    if not steps.settled:
        for _ in run.iterations(2 * (form.size + form.hinged) + 200):
            steps.step()
            note(run, lift(steps.point.x))
            if steps.settled:
                break
    return steps.solution()

"""Popescu's method, from "Least squares problem for linear inequalities with bounds on the variables" (2004).

Minor iterations are Han's on the free variables, and fix any that reaches a bound. Once they have settled, a major
iteration releases the fixed variable whose multiplier has the most wrong sign. With none, x is optimal.

The paper compares the multipliers as they are. Here each is divided by the length of its column, so that the order of
release does not depend on the units of the variables.
"""

import numpy as np

from sparsels.form.form import Form
from sparsels.linalg.arrays import Vector
from sparsels.methods.papers.finite import primal_dual
from sparsels.methods.papers.finite.box import candidates, fingerprint
from sparsels.methods.papers.finite.han_steps import HanSteps
from sparsels.methods.papers.finite.nnls import Lift, note
from sparsels.methods.papers.finite.rounding import ROUNDING
from sparsels.methods.run import Run


def refusal(form: Form) -> str | None:
    return primal_dual.refusal(form)


def minimize(run: Run) -> None:
    primal_dual.solve_squares_or_lp(run, _iterate, takes_bounds=True)


def _iterate(run: Run, form: Form, start: Vector, lift: Lift) -> tuple[Vector, Vector]:
    steps = HanSteps(run, form, start)
    visited: set[int] = set()
    if not steps.settled or _release(run, steps, visited):
        for _ in run.iterations(30 * form.size + 2 * form.hinged + 200):
            steps.step()
            note(run, lift(steps.point.x))
            if steps.settled and not _release(run, steps, visited):
                break
    return steps.solution()


def _release(run: Run, steps: HanSteps, visited: set[int]) -> bool:
    """Free one variable, if that lowers the objective."""
    form, x, residual = steps.form, steps.point.x, steps.residual
    face = fingerprint(form, x)
    if face in visited or (not form.ridge and steps.rounding.explains(residual, x)):
        return False
    visited.add(face)
    gradient, lengths = steps.point.gradient_with(residual), np.sqrt(form.curvature)
    released = candidates(form, x, gradient, ROUNDING * np.linalg.norm(residual) * lengths, lengths, ~steps.free)
    for j in released:
        run.check_time()
        steps.free[j] = True
        steps.aim()
        if steps.direction[j] * gradient[j] < 0:  # true but for rounding
            return True
        steps.free[j] = False
    if released.size:
        steps.aim()
    return False

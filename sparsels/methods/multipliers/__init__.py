"""A diagonal objective with a box and rows, solved through the rows' multipliers.

Semismooth Newton steps come first: they see only the variables inside their bounds, and often end in a few steps.
Where they do not, the central path finds the face through the same linear system, and they finish from there.
"""

import contextlib

import numpy as np

from sparsels.errors import Breakdown
from sparsels.linalg.jit import compiler_loaded, worth_compiling
from sparsels.methods.interior.path import follow_path
from sparsels.methods.interior.polish import worth_polishing
from sparsels.methods.interior.reduced import offering_if_halted
from sparsels.methods.interior.resumption import is_left, leaving_iterate, resume
from sparsels.methods.multipliers.ascent import ascend
from sparsels.methods.multipliers.barrier_path import SchurEquations, face_of, finish_on
from sparsels.methods.multipliers.newton import Newton
from sparsels.methods.multipliers.separable import Separable, separate
from sparsels.methods.run import Run


def minimize(run: Run) -> None:
    """Solve `run.form`, which `is_diagonal`, or return once that stalls."""
    with compiler_loaded(worth_compiling(run.form.size)):  # then the rows' shorter loops may as well use it
        problem = separate(run)
        try:
            for stage in (_by_path,) if is_left(run) else (_by_newton_steps, _by_path):
                with contextlib.suppress(Breakdown):
                    stage(run, problem)
                if run.judge.decided:
                    return
        finally:
            run.linear_solver_used = problem.system.name


def _by_newton_steps(run: Run, problem: Separable) -> None:
    rows = run.judge.rows if run.rows0 is None else run.rows0
    if run.x0 is not None and not rows.any():
        finish_on(run, problem, face_of(problem, run.x0, rows))
    # A variable with no curvature jumps from bound to bound, so steps need a start that is close.
    if not run.judge.decided and (rows.any() or not problem.has_linear_variables):
        ascend(run, Newton(problem, run.start(), np.array(rows)))


def _by_path(run: Run, problem: Separable) -> None:
    equations = SchurEquations(run, problem)
    resume(run, equations)
    with leaving_iterate(run, equations), offering_if_halted(run, equations.iterate):
        face, came_close = follow_path(run, equations)
        if came_close and run.judge.farkas is None and worth_polishing(run):
            equations.solve_on(face)
            if not run.judge.decided:
                equations.offer_on_rows()
    if not run.judge.decided:
        x, rows = equations.iterate()
        run.judge.offer(x, rows=rows)

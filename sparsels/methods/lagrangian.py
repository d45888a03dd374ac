"""An augmented Lagrangian around the box solver, for constraint rows where no factor is to be had.

Each round moves the rows into the objective as hinged squares, shifted by the multipliers, and minimises over the box.
The residual of those squares is the next set of multipliers.
"""

import contextlib
import math
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from sparsels.arrays import EPS, Vector
from sparsels.linalg.matrix import Counter, Matrix, SparseMatrix, stack
from sparsels.methods import newton
from sparsels.methods.diagnosis import diagnose
from sparsels.methods.run import Halt, Run
from sparsels.methods.units import Units
from sparsels.methods.violation import Violation
from sparsels.optimality.form import Form
from sparsels.optimality.point import Point
from sparsels.optimality.stationarity import stationarity
from sparsels.result import Status

_MAX_ROUNDS = 200
_PATIENCE = 12
_INNER_STEPS = 50
_FIRST_PENALTY, _GROWTH, _LARGEST_PENALTY = 10.0, 5.0, 1e8


def refusal(form: Form) -> str | None:
    return None


def minimize(run: Run) -> None:
    _iterate(run)
    if not run.judge.decided:
        diagnose(run, _iterate)


def _iterate(run: Run) -> None:
    form, judge = run.form, run.judge
    if form.C is None:
        newton.minimize(run)
        return
    stiffness = Units(form).stiffness()
    x, penalty, accuracy = run.start(), _FIRST_PENALTY, 1e-2
    rounds = _Rounds(run, stiffness, penalty)
    shift = rounds.violation.residual_for(judge.rows)
    miss, best_error, idle = math.inf, math.inf, 0
    for _ in run.iterations(_MAX_ROUNDS):
        x, shift = rounds.next(x, shift, accuracy)
        rows = rounds.violation.multipliers(shift)
        if judge.offer(x, rows=rows) or (not judge.feasible and judge.offer_farkas(rows)):
            return
        point = judge.last
        run.note(point.x, point.objective)
        previous, miss = miss, float(np.abs(point.row_excess / form.row_scales.rows).max())
        error = max(judge.violation(point), stationarity(point, rows).residual)
        best_error, idle = min(best_error, error), 0 if error < 0.9 * best_error else idle + 1
        if idle >= _PATIENCE:
            return
        accuracy = max(min(0.3 * accuracy, 0.1 * error), EPS)
        is_flat = not (form.curvature > 0).all()
        if (
            (miss > 0.2 * previous or (is_flat and idle))
            and judge.violation(point) > EPS * 1e3
            and penalty < _LARGEST_PENALTY
        ):
            penalty *= _GROWTH
            shift = shift / math.sqrt(_GROWTH)
            rounds = _Rounds(run, stiffness, penalty)


class _Rounds:
    """The box problems at one penalty. A proximal term keeps them bounded and their Newton systems regular."""

    def __init__(self, run: Run, stiffness: Vector, penalty: float) -> None:
        form = self._form = run.form
        self._run = run
        self.violation = Violation(form, np.sqrt(penalty * stiffness[form.size + form.b.size :]))
        self._anchoring = np.sqrt(stiffness[: form.size] * 1e-2 / penalty)
        anchor = SparseMatrix(sp.diags_array(self._anchoring, format="csr"), Counter())
        blocks: list[Matrix] = [self.violation.A, *([] if form.A is None else [form.A]), anchor]
        self._box = replace(
            form,
            A=stack(blocks),
            hinged=self.violation.hinged,
            C=None,
            row_lb=np.zeros(0),
            row_ub=np.zeros(0),
            systems={},
        )

    def next(self, x: Vector, shift: Vector, accuracy: float) -> tuple[Vector, Vector]:
        """Minimise until the relative gradient is below `accuracy`; return the point and the rows' residual."""

        def stop_when_stationary(child: Run) -> None:
            latest = Point(box, child.latest if child.latest is not None else x)
            if child.iteration >= _INNER_STEPS or stationarity(latest, np.zeros(0)).residual <= accuracy:
                raise Halt(Status.stopped)

        box = replace(self._box, b=np.concatenate([self.violation.b - shift, self._form.b, self._anchoring * x]))
        child = self._run.child(box, EPS, x)
        child.observer = stop_when_stationary
        with contextlib.suppress(Halt):
            newton.minimize(child)
        self._run.check_time()
        self._run.linear_solver_used = child.linear_solver_used
        point = child.judge.last if child.latest is None else Point(box, child.latest)
        return point.x, point.residual[: shift.size]

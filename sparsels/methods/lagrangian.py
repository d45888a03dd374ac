"""An augmented Lagrangian around the box solver, for constraint rows where no factor is to be had.

Each round moves the rows into the objective as hinged squares, shifted by the multipliers, and minimises over the box.
The residual of those squares is the next set of multipliers.
"""

import math
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from sparsels.form.form import Form
from sparsels.form.point import Point
from sparsels.judge.stationarity import best_stationarity
from sparsels.linalg.arrays import Vector
from sparsels.linalg.fused import norm
from sparsels.linalg.matrix import Counter, Matrix, SparseMatrix, StackedMatrix, stack
from sparsels.linalg.structure import has_entries, needs_compiler
from sparsels.methods import gradient, newton
from sparsels.methods.common.descent import gradient_noise
from sparsels.methods.common.diagnosis import diagnose
from sparsels.methods.common.units import Units
from sparsels.methods.common.violation import Violation
from sparsels.methods.gradient.stepper import GradientStepper
from sparsels.methods.gradient.working_set import WorkingSet, suits_sweeps
from sparsels.methods.run import Run
from sparsels.result import Status

# Chosen on the tests that set linear_solver="cg" on problems with rows; judge a change by those.
_MAX_ROUNDS = 1000
_PATIENCE = 25  # rounds without progress
_MAX_STEPS = 2000  # gradient steps in one round
_FIRST_BURST = 20  # steps; a round takes 20 to 100 sweeps, and each burst costs about 6 more
_ACCURACY = 0.1  # a round ends when the gradient is this small beside the change that the round makes
_FIRST_PENALTY, _GROWTH, _LARGEST_PENALTY = 3.0, 3.0, 1e9  # in the problem's own `Units`
_SLOW = 0.4  # the penalty grows if a round's change is more than this share of the one before


def minimize(run: Run) -> None:
    _iterate(run)
    if not run.judge.decided:
        diagnose(run, _iterate)


def may_be_swept(form: Form) -> bool:
    """Whether the rounds get a working set if A `suits_sweeps`. That takes a copy of A, stacked with the rows."""
    return isinstance(form.A, SparseMatrix) and needs_compiler(form.A) and form.H is None and has_entries(form.C)


def _iterate(run: Run) -> None:
    form, judge = run.form, run.judge
    if form.C is None:
        for method in (gradient, newton):
            if not judge.decided:
                method.minimize(run)
        return
    run.linear_solver_used = "none"
    stiffness = Units(form).stiffness()
    swept = may_be_swept(form) and suits_sweeps(form, rough=False)
    rounds = _Rounds(run, stiffness, _FIRST_PENALTY, swept)
    x, shift = run.start(), rounds.violation.residual_for(judge.rows)
    change, least_change, idle = math.inf, math.inf, 0
    for _ in run.iterations(_MAX_ROUNDS):
        previous_x, previous_shift, previous_change = x, shift, change
        x, shift, change = rounds.next(x, shift)
        judge.offer(x, rows=rounds.violation.multipliers(shift))
        run.note(judge.last.x, judge.last.objective)
        if judge.status is Status.optimal:  # the objective settles before the multipliers do
            if best_stationarity(judge).residual <= 100.0 * judge.tol or idle:
                return
        elif judge.offer_farkas(rounds.violation.multipliers(shift - previous_shift)) or judge.offer_ray(
            x - previous_x
        ):
            return
        idle = 0 if change < 0.9 * least_change else idle + (5 if rounds.was_hard else 1)
        least_change = min(least_change, change)
        if idle >= _PATIENCE or not change:
            return
        if change > _SLOW * previous_change and rounds.penalty < _LARGEST_PENALTY and not rounds.was_hard:
            rounds = _Rounds(run, stiffness, _GROWTH * rounds.penalty, swept)
            shift, change = shift / _GROWTH**0.5, math.inf


class _Rounds:
    """The box problems at one penalty. A proximal term keeps them bounded where the objective is flat."""

    def __init__(self, run: Run, stiffness: Vector, penalty: float, swept: bool) -> None:
        form = self._form = run.form
        self._check_time = run.check_time
        self.penalty, self.was_hard = penalty, False
        # A long row has a large norm though its entries are small, and would be far stiffer than the rest.
        lengths = np.maximum(form.row_scales.terms(form.units) / form.row_scales.rows, 1.0)
        self.violation = Violation(form, np.sqrt(penalty * stiffness[form.size + form.fit_rows :] / lengths))
        blocks: list[Matrix] = [self.violation.A, *([] if form.A is None else [form.A])]
        self._anchoring = np.zeros(0)
        if form.c is not None and not form.ridge:
            self._anchoring = np.sqrt(stiffness[: form.size] * 0.1 / penalty)
            blocks.append(SparseMatrix(sp.diags_array(self._anchoring, format="csr"), Counter()))
        no_rows = np.zeros(0)
        A = stack(blocks) if swept else StackedMatrix(blocks)
        self._box = replace(form, A=A, hinged=self.violation.hinged, C=None, row_lb=no_rows, row_ub=no_rows)
        copy = A.compact_copy() if swept else None
        self._working_set = None if copy is None else WorkingSet(replace(run, form=self._box), copy, True)

    def next(self, x: Vector, shift: Vector) -> tuple[Vector, Vector, float]:
        """The round's point, the residual of its rows, and how far the two have moved."""
        anchors = self._anchoring * x[: self._anchoring.size]
        box = replace(self._box, b=np.concatenate([self.violation.b - shift, self._form.b, anchors]))
        stepper = GradientStepper(Point(box, x))
        self.was_hard, steps, goal = True, 0, 0.0
        while self.was_hard and steps < _MAX_STEPS:
            self._check_time()
            if self._working_set is not None and steps and stepper.is_accepted:
                steps += self._working_set.burst(stepper, 0.5 * goal, steps + _FIRST_BURST)
            else:
                stepper.step()
                steps += 1
            point = stepper.point
            residual = point.residual[: shift.size]
            change = math.hypot(norm(residual - shift), norm(point.residual[box.b.size - anchors.size :]))
            goal = max(_ACCURACY * change, gradient_noise(point))
            self.was_hard = stepper.movement > goal
        return point.x, residual, change

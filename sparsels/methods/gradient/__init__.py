"""Projected gradient, accelerated or plain. It needs products alone, and a dozen vectors."""

import math

from sparsels.form.form import Form
from sparsels.linalg.structure import entry_count, needs_compiler
from sparsels.methods.common.descent import refusal, starting_point
from sparsels.methods.gradient.progress import Progress
from sparsels.methods.gradient.stepper import GradientStepper
from sparsels.methods.gradient.working_set import WorkingSet, suits_sweeps
from sparsels.methods.options import Gradient
from sparsels.methods.run import Run

__all__ = ["minimize", "refusal"]

# A smaller matrix than the compiler is loaded for gets a working set too, once it has proved slow.
_FEWEST_ENTRIES, _STEPS_BEFORE_COMPILING = 50_000, 40


def minimize(run: Run) -> None:
    """Step until the judge is content, or nothing improves. A burst on a working set counts as one iteration."""
    start = starting_point(run)
    if start is None:
        return
    form, accelerated = run.form, run.options != Gradient(accelerated=False)
    stepper, progress = GradientStepper(start, accelerated=accelerated), Progress(run, start)
    del start
    working_set, first_burst = None, _first_burst(form)
    steps, is_offered = 0, False
    for _ in run.iterations(20_000):
        # A burst starts from a point that the judge has seen and the iteration has kept.
        may_burst = is_offered and steps >= first_burst and stepper.is_accepted
        if may_burst and working_set is None and (working_set := _working_set(run, accelerated)) is None:
            first_burst = math.inf
        if may_burst and working_set is not None:
            steps += working_set.burst(stepper, progress.goal, steps)
            progress.forget_average()
        else:
            stepper.step()
            steps, is_offered = steps + 1, False
            progress.average_in(steps, stepper.point.x)
        if is_offered or progress.is_due(steps, stepper):
            if progress.is_over(steps, stepper.point, stepper.movement):
                return
            is_offered = True
            stepper.consider_preconditioner()
        run.note(stepper.point.x, stepper.point.objective)
    run.judge.offer_point(stepper.point)


def _working_set(run: Run, accelerated: bool) -> WorkingSet | None:
    """A stencil's own products beat those of any copy, unless sweeps save most of them."""
    form, A = run.form, run.form.A
    if A is None or (A.is_stencil and (form.hinged or not suits_sweeps(form, rough=False))):
        return None
    return None if (copy := A.compact_copy()) is None else WorkingSet(run, copy, accelerated)


def _first_burst(form: Form) -> float:
    """The steps before a working set may take over."""
    if form.A is None or form.H is not None or form.A.structure or entry_count(form.A) < _FEWEST_ENTRIES:
        return math.inf
    return 0 if needs_compiler(form.A) else _STEPS_BEFORE_COMPILING

"""Projected gradient, accelerated or plain. It needs products alone, and a dozen vectors."""

from sparsels.linalg.structure import entry_count, needs_compiler
from sparsels.methods.common.descent import refusal, starting_point
from sparsels.methods.gradient.progress import Progress
from sparsels.methods.gradient.stepper import GradientStepper
from sparsels.methods.gradient.working_set import WorkingSet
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
    copy = None
    if form.A is not None and form.H is None and not form.A.structure and entry_count(form.A) >= _FEWEST_ENTRIES:
        copy = form.A.compact_copy()
    working_set = None if copy is None else WorkingSet(run, copy, accelerated)
    first_burst = 0 if needs_compiler(form.A) else _STEPS_BEFORE_COMPILING
    steps, is_offered = 0, False
    for _ in run.iterations(20_000):
        # A burst starts from a point that the judge has seen and the iteration has kept.
        if working_set is not None and is_offered and steps >= first_burst and stepper.is_accepted:
            steps += working_set.burst(stepper, progress.goal, steps)
        else:
            stepper.step()
            steps, is_offered = steps + 1, False
            if working_set is None:
                progress.average_in(steps, stepper.point.x)
        if is_offered or progress.is_due(steps, stepper):
            if progress.is_over(steps, stepper.point, stepper.movement):
                return
            is_offered = True
            stepper.consider_preconditioner()
        run.note(stepper.point.x, stepper.point.objective)
    run.judge.offer_point(stepper.point)

"""Projected conjugate gradients on products with A'A, for a matrix whose vectors of length m are dear to move.

The gradient at x is that of the last judged point plus ``A'A (x - point)``. Only the judge makes products with A and
A' themselves, and it is asked once or twice.
"""

import numpy as np

from sparsels.form.form import Form
from sparsels.linalg.arrays import Vector
from sparsels.linalg.fused import dot
from sparsels.linalg.operator_matrix import OperatorMatrix
from sparsels.methods.common.descent import gradient_noise, inverse_curvature
from sparsels.methods.gradient.conjugate import ConjugateSteps
from sparsels.methods.run import Run

_FIRST_FALL = 1e-5  # of the gradient, times `tol`; 1e-3 was often too little, and steps are far cheaper than offers
_DEEPEST, _SHALLOWEST = 1e-14, 0.1  # falls between offers; rounding ends the first
_ROUGH_STEPS = 8  # before an estimate's first offer; the steps then double from one to the next
_MOST_OFFERS = 16  # enough for those doublings
_MOST_STEPS = 20_000  # between offers, as for `gradient`
_PATIENCE = 100  # steps, and as many again as were made, in which the gradient must halve


def suits(form: Form) -> bool:
    """Least squares with an operator that makes the product with A'A itself. `minimize` heeds no rows."""
    is_fit = form.is_sum_of_squares and not form.hinged
    return is_fit and isinstance(form.A, OperatorMatrix) and form.A.normal_product is not None


def minimize(run: Run) -> None:
    judge, fall = run.judge, _FIRST_FALL * run.judge.tol
    for _ in range(_MOST_OFFERS):
        before, steps = (judge.gap, judge.best.objective), run.iteration
        limit = _ROUGH_STEPS + steps if run.rough else _MOST_STEPS
        if judge.offer(_descended(run, min(max(fall, _DEEPEST), _SHALLOWEST), limit)):
            return
        if run.rough:  # an estimate watches the bracket
            run.note(judge.best.x, judge.best.objective)
        if run.iteration - steps < limit and not (judge.gap < 0.5 * before[0] or judge.best.objective < before[1]):
            return
        fall = 0.01 * judge.allowed_gap / judge.gap if judge.gap > 0 else 0.0


def _descended(run: Run, fall: float, limit: int) -> Vector:
    """The point at which the projected gradient has fallen by this factor from the best point's, or stalled."""
    form, origin = run.form, run.judge.best
    assert isinstance(form.A, OperatorMatrix) and form.A.normal_product is not None
    steps = ConjugateSteps(origin.x, origin.gradient, inverse_curvature(form), form.lb, form.ub, conjugate=True)
    is_held = np.where(origin.gradient > 0, origin.x <= form.lb, origin.x >= form.ub)
    least = float(np.linalg.norm(np.where(is_held, 0.0, np.sqrt(steps.scale) * origin.gradient)))
    noise, halved_at = gradient_noise(origin), 0
    goal = max(fall * least, min(noise, _SHALLOWEST * least))
    for count in run.iterations(_MOST_STEPS):
        x = steps.trial()
        shift = x - origin.x
        gradient = origin.gradient + form.A.normal_product(shift) + form.ridge * shift
        form.counter.products += 2
        steps.absorb(x, gradient)
        run.note(x, max(0.0, origin.objective + 0.5 * dot(shift, gradient + origin.gradient)))
        if not steps.slope > goal:
            return x
        if steps.slope < 0.5 * least:
            least, halved_at = steps.slope, count
        if count + 1 >= limit or count > 2 * halved_at + _PATIENCE:
            break
    return steps.x

"""What a burst on a working set is given and returns, and the kind that takes conjugate steps."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from sparsels.form.point import Point
from sparsels.linalg.arrays import Indices, Vector
from sparsels.linalg.fused import Value, fused
from sparsels.linalg.krylov import along
from sparsels.linalg.products.approximate_inverse import ApproximateInverse
from sparsels.linalg.products.compact import CompactCopy
from sparsels.methods.gradient.conjugate import ConjugateSteps

_LEAST_SHARE = 0.2  # of the curvature of all its rows, for a variable; 0.03 was slower on two of eight hinged problems


class Task(NamedTuple):
    """Descend from `start` in the selected `columns`, until the slope is down to `goal` or for about `limit` steps."""

    start: Point
    steps: ConjugateSteps  # the iteration on all variables, which is only read
    columns: Indices
    goal: float
    limit: int
    spend: Callable[[], bool]  # pays for one step, or refuses it


class Burst(NamedTuple):
    """Where a burst ended."""

    point: Point
    slope: float  # in the selected columns, by the copy
    steps: ConjugateSteps | None = None  # if their direction is worth keeping


class Kind(Protocol):
    """A way to descend on the copy."""

    margin: float  # how near to coming into play a column is selected, in typical entries of the gradient

    def descend(self, task: Task) -> Burst: ...


class ConjugateBursts:
    """The stepper's own iteration, with ``A'(A p)`` from one pass over the copy."""

    margin = 2.0

    def __init__(self, copy: CompactCopy, preconditioned: bool = False) -> None:
        self._copy, self._preconditioned = copy, preconditioned

    def descend(self, task: Task) -> Burst:
        """Ends at a point that is the lowest so far, unless that takes twice the limit."""
        part, form = task.steps.restricted(task.columns), task.start.form
        origin, base = part.x, part.gradient
        if self._preconditioned and task.columns.size:
            part.precondition = ApproximateInverse(self._copy, part.scale)
        elif form.hinged:
            part.precondition = partial(np.multiply, _scale_of_violated_rows(task.start)[task.columns])
        for count in range(1, 2 * task.limit):
            if not task.spend():
                break
            x = part.trial()
            shift = along(x, -1.0, origin)
            change = self._copy.gradient_change(shift)
            part.absorb(x, _total(base, form.ridge, shift, change, out=(change,)))
            is_lowest = part.x is x and not part.idle
            if not part.slope > 0 or (is_lowest and (part.slope <= task.goal or count >= task.limit)):
                break
        x = task.start.x.copy()
        x[task.columns] = part.x
        return Burst(Point(form, x), part.slope, part if part.precondition is None else None)


def _scale_of_violated_rows(point: Point) -> Vector:
    """The inverse diagonal of the Hessian at `point`, where rows that are met add nothing."""
    form = point.form
    assert form.A is not None
    counts = np.where((point.misfit > 0) | (np.arange(form.b.size) >= form.hinged), 1.0, 0.0)
    return np.asarray(1.0 / np.maximum(form.A.column_squares(counts) + form.ridge, _LEAST_SHARE * form.curvature))


@fused("vector")
def _total(base: Value, ridge: Value, shift: Value, change: Value) -> Value:
    return base + ridge * shift + change

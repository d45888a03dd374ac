"""What a burst on a working set is given and returns, and the kind that takes conjugate steps."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from sparsels.form.point import Point
from sparsels.linalg.arrays import Indices
from sparsels.linalg.fused import Value, fused
from sparsels.linalg.krylov import along
from sparsels.linalg.products.approximate_inverse import ApproximateInverse
from sparsels.linalg.products.compact import CompactCopy
from sparsels.methods.gradient.conjugate import ConjugateSteps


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
        return Burst(Point(form, x), part.slope, None if self._preconditioned else part)


@fused("vector")
def _total(base: Value, ridge: Value, shift: Value, change: Value) -> Value:
    return base + ridge * shift + change

"""Gradient steps before anything is priced or analysed, for as long as they close in on an answer."""

import math
from collections.abc import Callable
from contextlib import suppress

from sparsels.estimate.watch import Watch
from sparsels.form.form import Form
from sparsels.linalg.matrix import DenseMatrix
from sparsels.methods.run import Run
from sparsels.plan.routes import catalog
from sparsels.plan.routes.gradient import GRADIENT
from sparsels.plan.schedule import Quotes, take
from sparsels.plan.structure import Structure

# Products. The second settled a threshold off by a factor of two on blurs and meshes. The last is up to half of a solve
# by a band, a hierarchy or a Gram matrix.
_REVIEWS = (6, 16, 32, 48)
_MOST_DOUBLINGS = 1.5  # of the products, within which an answer must be foreseen


class _Enough(Exception):
    """The steps have had their products."""


def suits(form: Form, watch: Watch) -> bool:
    """A threshold may need the upper bound alone. A width needs the lower one too, which comes soon only in a box."""
    if form.C is not None or isinstance(form.A, DenseMatrix) or isinstance(form.H, DenseMatrix):
        return False  # a working set of a dense matrix gains more from each product
    return watch.level is not None or (form.is_boxed_in and not Structure(form).is_differential)


def take_steps(run: Run, products: int) -> None:
    """At most about so many products."""
    limit = run.form.counter.products + products
    _step_while(run, lambda: run.form.counter.products < limit)


def bracket(run: Run, watch: Watch, tol: float) -> None:
    """Returns once no answer is in sight. If the plan would take gradient steps anyway, they keep their momentum."""
    counter, structure = run.form.counter, Structure(run.form, run.deadline)
    first, due, is_planned = counter.products, float(_REVIEWS[0]), False
    earlier: tuple[float, float] | None = None

    def is_worthwhile() -> bool:
        nonlocal due, earlier, is_planned
        spent = counter.products - first
        if spent < due or is_planned:
            return spent < due
        due = next((review for review in _REVIEWS if review > spent), 0.0)
        before, earlier = earlier, _shortfalls(run, watch)
        if due and (before is None or any(map(_is_closing, before, earlier))):
            return True
        quotes = Quotes(structure, catalog.ROUTES, tol)
        is_planned = quotes.cheapest() is GRADIENT
        if is_planned:
            due = 2.0 * quotes.prices[GRADIENT] / structure.product_seconds
        return is_planned

    _step_while(run, is_worthwhile)


def _shortfalls(run: Run, watch: Watch) -> tuple[float, float]:
    """How far each end is from settling the question, as a logarithm. A trivial end is infinitely far."""
    upper = min(watch.upper, run.latest_objective or math.inf)
    ratios = upper / (watch.upper_needed or math.nan), watch.lower / (watch.lower_needed or math.nan)
    above, below = (abs(math.log(ratio)) if ratio > 0 else math.inf for ratio in ratios)
    return above, below


def _is_closing(before: float, now: float) -> bool:
    return now < _MOST_DOUBLINGS * (before - now)


def _step_while(run: Run, is_worthwhile: Callable[[], bool]) -> None:
    def review(_: Run) -> None:
        if not is_worthwhile():
            raise _Enough

    run.budget = review
    with suppress(_Enough):
        take(run, GRADIENT)
    run.budget = None

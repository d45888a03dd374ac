"""An estimate follows the plan, after a few gradient steps where those may be all that it needs."""

from contextlib import suppress

from sparsels.linalg.structure import has_entries
from sparsels.methods import normal_products
from sparsels.methods.run import Run
from sparsels.plan import auto
from sparsels.plan.routes import catalog, rescue
from sparsels.plan.routes.gradient import GRADIENT
from sparsels.plan.schedule import Quotes, take
from sparsels.plan.structure import Structure

_THRESHOLD_GAP = 0.1  # the width that routes are priced for when a threshold is given: most are further off
_FIRST_BOUND = 1e-3  # toward an infinite limit, a first bound took the work of this accuracy, on the NNLS workloads
_THRESHOLD_PRODUCTS = 18  # these settled a threshold off by a factor of two on blurs, meshes and tall regressions
_OPERATOR_PRODUCTS = 200  # the default budget


class _Enough(Exception):
    """The first gradient steps have had their products."""


def follow_plan(run: Run, has_threshold: bool) -> None:
    """Until the observer halts the run, the judge has decided or every route has stalled."""
    form = run.form
    tol = max(run.judge.tol, _THRESHOLD_GAP) if has_threshold else run.judge.tol
    if not form.is_boxed_in:
        tol = min(tol, _FIRST_BOUND)
    if form.C is None and not normal_products.suits(form):
        if not has_entries(form.H, form.A):
            # The plan prices time. Writing an operator out is quick, but could spend every product before any bound.
            _take_gradient_steps(run, max(_OPERATOR_PRODUCTS, 2 * form.size))
        elif has_threshold and Quotes(Structure(form, run.deadline), catalog.ROUTES, tol).cheapest() is not GRADIENT:
            _take_gradient_steps(run, _THRESHOLD_PRODUCTS)
    if not run.judge.decided:
        auto.minimize(run, tol)
    rescue.second_opinion(run)


def _take_gradient_steps(run: Run, products: int) -> None:
    limit = run.form.counter.products + products

    def end_at_limit(_: Run) -> None:
        if run.form.counter.products >= limit:
            raise _Enough

    run.budget = end_at_limit
    with suppress(_Enough):
        take(run, GRADIENT)
    run.budget = None

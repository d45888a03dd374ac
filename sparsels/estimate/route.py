"""An estimate follows the plan. A rough question first gets an opening, which is cheap and may be all that it needs."""

from sparsels.estimate import ascent, descent, sampled
from sparsels.estimate.watch import Watch
from sparsels.linalg.matrix import DenseMatrix
from sparsels.linalg.structure import has_entries
from sparsels.methods import normal_products
from sparsels.methods.common.product_limit import ProductLimit
from sparsels.methods.run import Run
from sparsels.plan import auto
from sparsels.plan.routes import rescue

_THRESHOLD_GAP = 0.1  # the width that routes are priced for when a threshold is given: most are further off
_FIRST_BOUND = 1e-3  # toward an infinite limit, a first bound took the work of this accuracy, on the NNLS workloads
_DENSE_BOUND = 1e-6  # the same for a dense A: on smooth kernels, gradient steps to 10% took longer than the solve
_OPERATOR_PRODUCTS = 200  # the default budget


def follow_plan(run: Run, watch: Watch, counter: ProductLimit) -> None:
    """Until the observer halts the run, the judge has decided or every route has stalled."""
    form = run.form
    tol = run.judge.tol if watch.level is None else max(run.judge.tol, _THRESHOLD_GAP)
    if isinstance(form.A, DenseMatrix):
        tol = min(tol, _DENSE_BOUND)
    elif not form.is_boxed_in:
        tol = min(tol, _FIRST_BOUND)
    if not normal_products.suits(form):
        _open(run, watch, counter, tol)
    if not run.judge.decided:
        auto.minimize(run, tol)
    rescue.second_opinion(run)


def _open(run: Run, watch: Watch, counter: ProductLimit, tol: float) -> None:
    form = run.form
    if form.C is None and not has_entries(form.H, form.A):
        # The plan prices time. Writing an operator out is quick, but could spend every product before any bound.
        descent.take_steps(run, max(_OPERATOR_PRODUCTS, 2 * form.size))
    elif watch.is_rough and sampled.suits(form):
        sampled.bracket(run, watch)
    elif watch.is_rough and ascent.suits(form):
        ascent.bracket(run, watch, counter)
    elif watch.is_rough and descent.suits(form, watch):
        descent.bracket(run, watch, tol)

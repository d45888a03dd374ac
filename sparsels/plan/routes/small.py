"""Routes for problems so small that overhead is most of their cost."""

import contextlib
import math
from functools import partial

import numpy as np

from sparsels.errors import Breakdown
from sparsels.form.form import Form
from sparsels.linalg import rates
from sparsels.linalg.matrix import DenseMatrix
from sparsels.methods import dual_active_set
from sparsels.methods.active_set import pivoting
from sparsels.methods.run import computing
from sparsels.plan import costs
from sparsels.plan.routes import compiled
from sparsels.plan.routes.base import Route
from sparsels.plan.structure import Structure

_WORTH_PREPARING = 0.03  # seconds of a first solve; about what the interior method takes at the least
_UNRIVALLED = 2e-3  # seconds; no other route has fixed costs much below this
_LONGEST = 0.5  # seconds; a round cannot be interrupted, and beyond this block methods win


def _dual_active_set_price(structure: Structure, tol: float, ceiling: float) -> float:
    form, size, rows = structure.form, structure.size, structure.rows
    reduction = 4.0 * costs.dense_gram(structure.fit_rows + rows + size, size)
    if reduction > _LONGEST or dual_active_set.refusal(form) or not structure.matrices:
        return math.inf
    is_prepared = dual_active_set.is_prepared(form)
    reduction = 0.0 if is_prepared else reduction
    if costs.SMALL_SOLVE + reduction > ceiling:
        return costs.SMALL_SOLVE + reduction
    free = max(1, size - int(np.count_nonzero(form.row_lb == form.row_ub)))
    steps = (
        free
        * (1.0 if np.count_nonzero(form.curvature) == size else costs.STEPS_IF_SINGULAR)
        * (costs.WARM_SHARE if is_prepared else 1.0)
    )
    price = costs.SMALL_SOLVE + reduction + steps * (rates.CALL + rates.DENSE_ENTRY * free * (size + rows + 4 * free))
    return price if price <= _LONGEST else math.inf


def _pivoting_price(structure: Structure, tol: float, ceiling: float) -> float:
    form, size, rows = structure.form, structure.size, structure.fit_rows
    is_plain = isinstance(form.A, DenseMatrix) and form.is_sum_of_squares and not (form.hinged or structure.rows)
    if not (is_plain and (rows >= size or form.ridge)):
        return math.inf
    step = rates.CALL + costs.dense_cholesky(size) + costs.GATHERED_ENTRY * size * size
    price = costs.PIVOTS * step + costs.dense_gram(rows, size)
    return price if price <= _UNRIVALLED else math.inf


def likeliest(structure: Structure) -> Route:
    return DUAL_ACTIVE_SET if structure.rows else _PIVOTING


def is_obvious(structure: Structure) -> bool:
    """Whether the `likeliest` route is so cheap that asking the others' prices would add a tenth to it."""
    return likeliest(structure).price(structure, 0.0, _UNRIVALLED) <= _UNRIVALLED


def prepare_for_repeats(form: Form, tol: float) -> None:
    """For a form with rows, do what one solve may not repay: reduce a small one, or let a larger one run compiled."""
    if form.C is None:
        return
    if _dual_active_set_price(Structure(form), tol, _WORTH_PREPARING) <= _WORTH_PREPARING:
        with contextlib.suppress(Breakdown), computing(form):
            dual_active_set.reduction_of(form)
    else:
        compiled.expect_many_solves()


def _price(structure: Structure, tol: float, ceiling: float, *, in_a_box: bool = False) -> float:
    """For least squares in a box the primal active set is as quick, so this one waits, with its QR factor."""
    is_in_a_box = structure.fit_rows > 0 and not structure.rows
    return _dual_active_set_price(structure, tol, ceiling) if is_in_a_box == in_a_box else math.inf


DUAL_ACTIVE_SET = Route("dual-active-set", _price, dual_active_set.minimize, budgeted=False)
_PIVOTING = Route("pivoting", _pivoting_price, pivoting.minimize, "dense-active-set", budgeted=False, is_trial=True)
ROUTES = (_PIVOTING, DUAL_ACTIVE_SET, DUAL_ACTIVE_SET._replace(price=partial(_price, in_a_box=True), fallback=True))

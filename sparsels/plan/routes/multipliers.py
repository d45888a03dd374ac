"""Routes through the multipliers of the rows, for a diagonal objective."""

import math

import numpy as np

from sparsels.form.form import Form
from sparsels.linalg.matrix import SparseMatrix
from sparsels.linalg.memory import fits
from sparsels.linalg.structure import entry_count
from sparsels.linalg.systems.choose import has_narrow_band
from sparsels.methods import multipliers
from sparsels.methods.multipliers.separable import is_diagonal
from sparsels.methods.run import Run
from sparsels.plan import costs
from sparsels.plan.rewrites.base import solve_rewritten
from sparsels.plan.rewrites.dual import DenseDual
from sparsels.plan.routes import dense
from sparsels.plan.routes.base import Route
from sparsels.plan.schedule import follow
from sparsels.plan.structure import Structure, analysis

_STEPS = 10  # Newton steps; 4 to 35 on the applications
_CALLS = 15  # in one step, each of `costs.CALL`
_MOST_LINEAR = 0.5  # of the variables; with more it is a linear program in all but name
_MOST_STACKED = 4  # rows for each variable in a band: two-sided limits on slope and curvature
_FULL = 0.05  # the share of entries from which rows are better held dense, as for the dense routes
_DUAL_PRODUCTS = 100  # with the search between them; projections on random polytopes
_is_diagonal = analysis(is_diagonal)


def _price(structure: Structure, tol: float, ceiling: float) -> float:
    """Its system is chosen as it goes, and is never dearer than the interior method's, so only the passes count."""
    form = structure.form
    if form.C is None or not structure.has_entries:
        return math.inf
    passes = costs.VECTOR_ENTRY * (structure.size + structure.rows) + 2.0 * costs.SPARSE_ENTRY * structure.entries
    price = _STEPS * (_CALLS * costs.CALL + passes)
    if price > ceiling:
        return price
    if not _is_diagonal(form) or np.count_nonzero(form.curvature > 0) < (1.0 - _MOST_LINEAR) * structure.size:
        return math.inf
    # Where the rows outnumber the variables, the variables' side is the smaller, unless both are bands.
    is_cheaper_side = structure.rows <= structure.size or (
        structure.rows <= _MOST_STACKED * structure.size and _has_banded_rows(form)
    )
    return price if is_cheaper_side else math.inf


@analysis
def _has_banded_rows(form: Form) -> bool:
    return isinstance(form.C, SparseMatrix) and has_narrow_band(None, form.C, form.size)


def _dual_price(structure: Structure, tol: float, ceiling: float) -> float:
    form, size = structure.form, structure.size
    if structure.rows <= size or not structure.has_entries or entry_count(form.C) < _FULL * structure.rows * size:
        return math.inf
    price = _DUAL_PRODUCTS * (structure.product_seconds + _CALLS * costs.CALL) + _STEPS * costs.dense_cholesky(size)
    if price > ceiling:
        return price
    is_separable = _is_diagonal(form) and form.curvature.min() > 0
    return price if is_separable and fits(32.0 * (structure.rows + size) * size) else math.inf


def _solve_dual(run: Run) -> None:
    solve_rewritten(run, DenseDual(run.form), lambda inner: follow(inner, dense.ROUTES))


_FINDING = "the objective is diagonal"
ROUTES: tuple[Route, ...] = (
    Route("multipliers", _price, multipliers.minimize, finding=_FINDING, budgeted=False),
    Route(
        "dual",
        _dual_price,
        _solve_dual,
        finding=_FINDING,
        rewrite="the dual, with a variable for each limit",
        budgeted=False,
    ),
)

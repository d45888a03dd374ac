"""Routes for a differential operator on a mesh: multigrid if it is like a Laplacian, and else one factor."""

import math

import numpy as np

from sparsels.form.form import Form
from sparsels.linalg import rates
from sparsels.linalg.jit import compiler_loaded
from sparsels.linalg.matrix import SparseMatrix
from sparsels.linalg.multigrid.hierarchy import FEWEST_COMPILED
from sparsels.linalg.structure import entry_count, has_entries
from sparsels.methods import multilevel, range_space
from sparsels.methods.multilevel.hessian import BALANCE
from sparsels.plan import costs
from sparsels.plan.routes.base import Route
from sparsels.plan.structure import Structure, analysis

_FEWEST_FACTORED_ONCE = 2000  # variables; below, the interior method's factorisations cost less than the rounds' Python
_HEADROOM = 4.0  # as for the interior method
_MOST_EQUALITIES = 500  # each is a member of the working set for good
_is_laplacian = analysis(multilevel.suits)


def _multilevel_price(structure: Structure, tol: float, ceiling: float) -> float:
    if structure.rows or structure.size < FEWEST_COMPILED or not _is_sparse(structure.form):
        return math.inf
    price = costs.MULTILEVEL_ENTRY * structure.entries + costs.MULTILEVEL_VARIABLE * structure.size
    if price > ceiling:
        return price
    if structure.overlap > BALANCE or structure.is_expander:  # both are quicker to find than the signs
        return math.inf
    return price if _is_laplacian(structure.form) and not structure.is_band else math.inf


def _range_space_price(structure: Structure, tol: float, ceiling: float) -> float:
    form = structure.form
    if structure.size < _FEWEST_FACTORED_ONCE or form.hinged or not _is_sparse(form):
        return math.inf
    entries = entry_count(form.H, form.A)
    price = costs.RANGE_ROUNDS * (costs.RANGE_CALLS * rates.CALL + costs.INTERIOR_ENTRY * structure.size)
    price += rates.ANALYSED_ENTRY * entries * (1.0 if form.A is None else 2.0)
    if (likely := price + costs.RANGE_FACTORS * costs.MESH_VARIABLE * structure.size) > ceiling:
        return likely
    hessian = structure if form.C is None else Structure(range_space.without_rows(form))
    if (
        not structure.is_differential
        or hessian.is_band
        or np.count_nonzero(form.row_lb == form.row_ub) > _MOST_EQUALITIES
    ):
        return math.inf
    with compiler_loaded(structure.size >= FEWEST_COMPILED):  # the half solves need our own factor
        return price + costs.RANGE_FACTORS * hessian.factor_seconds(_HEADROOM * ceiling / costs.RANGE_FACTORS)


def _is_sparse(form: Form) -> bool:
    objective = [matrix for matrix in (form.H, form.A) if matrix is not None]
    return bool(objective) and all(isinstance(matrix, SparseMatrix) for matrix in objective) and has_entries(form.C)


MULTILEVEL = Route("multilevel", _multilevel_price, multilevel.minimize, linear_solver="amg")
RANGE_SPACE = Route(
    "range-space",
    _range_space_price,
    range_space.minimize,
    finding="the Hessian is a differential operator",
    budgeted=False,
    is_trial=True,
)
ROUTES: tuple[Route, ...] = (MULTILEVEL, RANGE_SPACE)

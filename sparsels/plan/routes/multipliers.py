"""Routes through the multipliers of the rows: for a diagonal objective, and for a fit whose residuals make it one."""

import math

import numpy as np

from sparsels.form.form import Form
from sparsels.linalg import rates
from sparsels.linalg.matrix import SparseMatrix
from sparsels.linalg.structure import coupling_rows
from sparsels.linalg.systems.choose import has_narrow_band
from sparsels.methods import multipliers
from sparsels.methods.run import Run
from sparsels.plan import costs
from sparsels.plan.rewrites.base import solve_rewritten
from sparsels.plan.rewrites.residuals import ResidualVariables
from sparsels.plan.routes.base import Route
from sparsels.plan.structure import Structure, analysis

_MOST_LINEAR = 0.5  # of the variables; with more it is a linear program in all but name
_MOST_STACKED = 4  # rows for each variable in a band: two-sided limits on slope and curvature
_WIDE = 2  # variables for each row, from which the dual is the smaller problem
_FEWEST_WIDE = 2000  # variables; with fewer, a second judge costs more than the dual saves
_MOSTLY_SPARSE = 0.25  # the share of stored entries up to which the dense routes are not quicker


def _price(structure: Structure, tol: float, ceiling: float) -> float:
    """Its system is chosen as it goes, and is never dearer than the interior method's, so only the passes count."""
    form = structure.form
    if form.C is None or not structure.has_entries:
        return math.inf
    price = costs.MULTIPLIER_STEPS * _step_seconds(structure)
    if price > ceiling:
        return price
    if not structure.is_diagonal or np.count_nonzero(form.curvature > 0) < (1.0 - _MOST_LINEAR) * structure.size:
        return math.inf
    # Where the rows outnumber the variables, the variables' side is the smaller, unless both are bands.
    is_cheaper_side = structure.rows <= structure.size or (
        structure.rows <= _MOST_STACKED * structure.size and _has_banded_rows(form)
    )
    return price if is_cheaper_side else math.inf


@analysis
def _has_banded_rows(form: Form) -> bool:
    return isinstance(form.C, SparseMatrix) and has_narrow_band(None, form.C, form.size)


def _sparse_dual_price(structure: Structure, tol: float, ceiling: float) -> float:
    """As if the rows' matrix were full. Where a sparse factor is far cheaper, the interior method has that too."""
    form, size = structure.form, structure.size
    if not isinstance(form.A, SparseMatrix) or not form.is_sum_of_squares or form.hinged or not structure.has_entries:
        return math.inf
    if size < _FEWEST_WIDE or not (form.ridge or structure.fit_rows > size):  # no room for a row that damps each
        return math.inf
    price = costs.DUAL_STEPS * _step_seconds(structure)
    if price > ceiling:
        return price
    order, entries = coupling_rows(form.A) + structure.rows, structure.entries
    if _WIDE * order > size or entries > _MOSTLY_SPARSE * order * size:
        return math.inf
    price += costs.DUAL_STEPS * (rates.SPARSE_ENTRY * entries**2 / size + costs.dense_cholesky(order))
    if price > ceiling:
        return price
    is_damped = form.ridge or (form.singleton_curvature is not None and form.singleton_curvature.all())
    return price if is_damped else math.inf


def _step_seconds(structure: Structure) -> float:
    passes = rates.VECTOR_ENTRY * (structure.size + structure.rows) + 2.0 * rates.SPARSE_ENTRY * structure.entries
    return costs.MULTIPLIER_CALLS * rates.CALL + passes


def _solve_sparse_dual(run: Run) -> None:
    solve_rewritten(run, ResidualVariables(run.form, is_dense=False), multipliers.minimize)


ROUTES = (
    Route("multipliers", _price, multipliers.minimize, finding="the objective is diagonal", budgeted=False),
    Route(
        "sparse-small-side",
        _sparse_dual_price,
        _solve_sparse_dual,
        "multipliers",
        finding="a wide, sparse A with damping",
        rewrite="the residuals as variables, which makes the objective diagonal",
        budgeted=False,
    ),
)

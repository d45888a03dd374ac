"""The route through the multipliers of the rows, for a diagonal objective."""

import math

import numpy as np

from sparsels.form.form import Form
from sparsels.linalg import rates
from sparsels.linalg.matrix import SparseMatrix
from sparsels.linalg.systems.choose import has_narrow_band
from sparsels.methods import multipliers
from sparsels.methods.multipliers.separable import is_diagonal
from sparsels.plan import costs
from sparsels.plan.routes.base import Route
from sparsels.plan.structure import Structure, analysis

_MOST_LINEAR = 0.5  # of the variables; with more it is a linear program in all but name
_MOST_STACKED = 4  # rows for each variable in a band: two-sided limits on slope and curvature
_is_diagonal = analysis(is_diagonal)


def _price(structure: Structure, tol: float, ceiling: float) -> float:
    """Its system is chosen as it goes, and is never dearer than the interior method's, so only the passes count."""
    form = structure.form
    if form.C is None or not structure.has_entries:
        return math.inf
    passes = rates.VECTOR_ENTRY * (structure.size + structure.rows) + 2.0 * rates.SPARSE_ENTRY * structure.entries
    price = costs.MULTIPLIER_STEPS * (costs.MULTIPLIER_CALLS * rates.CALL + passes)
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


ROUTES = (Route("multipliers", _price, multipliers.minimize, finding="the objective is diagonal", budgeted=False),)

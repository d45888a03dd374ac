"""Routes on dense BLAS."""

import math

from sparsels.methods.active_set import dense
from sparsels.plan import costs
from sparsels.plan.routes.base import Route
from sparsels.plan.structure import Structure

_FACTORS = 8  # that block pivoting takes on a typical problem


def _active_set_price(structure: Structure, tol: float, ceiling: float) -> float:
    if not dense.suits(structure.form):
        return math.inf
    rank = min(structure.fit_rows, structure.size)
    return costs.dense_gram(structure.fit_rows, structure.size) + _FACTORS * (costs.CALL + costs.dense_cholesky(rank))


ROUTES: tuple[Route, ...] = (Route("dense-active-set", _active_set_price, dense.minimize, budgeted=False),)

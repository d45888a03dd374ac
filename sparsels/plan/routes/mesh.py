"""Routes by multigrid, for a Hessian like a Laplacian."""

import math

from sparsels.linalg.multigrid.hierarchy import FEWEST_COMPILED
from sparsels.methods import multilevel
from sparsels.plan.routes.base import Route
from sparsels.plan.structure import Structure, analysis

_ENTRY, _VARIABLE = 1e-7, 4e-7  # seconds of a whole solve for each; the `torsion` workload
_is_laplacian = analysis(multilevel.suits)


def _multilevel_price(structure: Structure, tol: float, ceiling: float) -> float:
    if structure.form.H is None or structure.rows or structure.fit_rows or structure.size < FEWEST_COMPILED:
        return math.inf
    price = _ENTRY * structure.entries + _VARIABLE * structure.size
    return price if price > ceiling or (_is_laplacian(structure.form) and not structure.is_band) else math.inf


MULTILEVEL = Route("multilevel", _multilevel_price, multilevel.minimize, linear_solver="amg", budgeted=False)
ROUTES: tuple[Route, ...] = (MULTILEVEL,)

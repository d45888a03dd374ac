"""Routes for a matrix that is held on a cluster, where any other would send vectors of length m at every step."""

import math
from functools import partial

from sparsels.methods import lagrangian, normal_products
from sparsels.plan.routes.base import Route
from sparsels.plan.structure import Structure


def _box_price(structure: Structure, tol: float, ceiling: float) -> float:
    return 0.0 if not structure.rows and normal_products.suits(structure.form) else math.inf


def _rows_price(structure: Structure, tol: float, ceiling: float) -> float:
    return 0.0 if structure.rows and not structure.form.hinged and normal_products.suits(structure.form) else math.inf


ROUTES = (
    Route("normal-products", _box_price, normal_products.minimize, "gradient", budgeted=False),
    Route(
        "normal-lagrangian",
        _rows_price,
        partial(normal_products.minimize, method=lagrangian.minimize),
        "lagrangian",
        rewrite="A to the operator A'A",
        budgeted=False,
    ),
)

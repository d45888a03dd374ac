"""The route for a matrix that is held on a cluster, where any other would send vectors of length m at every step."""

import math

from sparsels.methods import normal_products
from sparsels.plan.routes.base import Route
from sparsels.plan.structure import Structure


def _price(structure: Structure, tol: float, ceiling: float) -> float:
    return 0.0 if normal_products.suits(structure.form) else math.inf


ROUTES = (Route("normal-products", _price, normal_products.minimize, "gradient", budgeted=False),)

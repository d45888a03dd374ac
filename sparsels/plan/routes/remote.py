"""Routes for a matrix that is held on a cluster, where any other would send vectors of length m at every step."""

import math

import numpy as np

from sparsels.methods import lagrangian, normal_products
from sparsels.methods.run import Run
from sparsels.plan.rewrites.base import solve_rewritten
from sparsels.plan.rewrites.normal_equations import NormalEquations
from sparsels.plan.routes.base import Route
from sparsels.plan.structure import Structure


def _box_price(structure: Structure, tol: float, ceiling: float) -> float:
    return 0.0 if not structure.rows and normal_products.suits(structure.form) else math.inf


def _rows_price(structure: Structure, tol: float, ceiling: float) -> float:
    """H proves no curvature, so with a variable that has no bound the inner judge would wait for a stall."""
    form = structure.form
    applies = structure.rows and normal_products.suits(form) and (np.isfinite(form.lb) | np.isfinite(form.ub)).all()
    return 0.0 if applies else math.inf


def _solve_with_rows(run: Run) -> None:
    solve_rewritten(run, NormalEquations(run.form), lagrangian.minimize)


ROUTES = (
    Route("normal-products", _box_price, normal_products.minimize, "gradient", budgeted=False),
    Route(
        "normal-lagrangian",
        _rows_price,
        _solve_with_rows,
        "lagrangian",
        rewrite="A to the operator A'A",
        budgeted=False,
    ),
)

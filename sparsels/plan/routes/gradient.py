"""Routes that need products alone. Their price assumes good conditioning, and the budget catches the rest.

Beside them stands their one rival on hinged rows, which the dense routes do not take.
"""

import math

from sparsels.form.form import Form
from sparsels.linalg import rates
from sparsels.linalg.matrix import DenseMatrix
from sparsels.linalg.memory import fits
from sparsels.linalg.structure import coupling_rows
from sparsels.methods import gradient, lagrangian, newton, violated_rows
from sparsels.methods.gradient.working_set import suits_sweeps
from sparsels.plan import costs
from sparsels.plan.routes.base import Route
from sparsels.plan.structure import Structure, analysis

_FEW_ROWS = 100  # up to here the multipliers settle in a few rounds


@analysis
def _suits_sweeps(form: Form) -> bool:
    return suits_sweeps(form, rough=False)


def _box_seconds(structure: Structure, tol: float, products: float = costs.GRADIENT_PRODUCTS) -> float:
    digits = costs.digits(tol)
    return costs.INEXACT * digits**2 + products * digits * structure.product_seconds


def _gradient_price(structure: Structure, tol: float, ceiling: float) -> float:
    """The conditioning is probed only where it could change the choice between these steps and a Gram matrix."""
    form = structure.form
    if structure.rows:
        return math.inf
    may_be_definite = form.A is None or (not form.hinged and structure.fit_rows >= structure.size)
    may_have_gram = may_be_definite and structure.has_entries
    if not may_have_gram or costs.dense_cholesky(structure.size) > _box_seconds(structure, tol):
        return _usual_price(structure, tol, ceiling)
    if (quick := _box_seconds(structure, tol, costs.QUICK_PRODUCTS)) > ceiling:
        return quick
    usual = _usual_price(structure, tol, ceiling)
    return usual if usual <= ceiling or structure.is_differential or not structure.is_well_conditioned else quick


def _usual_price(structure: Structure, tol: float, ceiling: float) -> float:
    price = _box_seconds(structure, tol)
    if price > ceiling or not structure.has_entries:
        return price
    if structure.is_differential:
        return costs.DIFFERENTIAL * price
    # Conjugate steps grow as the root of the overlap. A wide or hinged fit gets sweeps, which do not.
    form = structure.form
    is_tall = form.A is not None and not form.hinged and coupling_rows(form.A) >= structure.size
    return price * math.sqrt(max(1.0, structure.overlap / costs.USUAL_OVERLAP)) if is_tall else price


def _krylov_price(structure: Structure, tol: float, ceiling: float) -> float:
    return math.inf if structure.rows else costs.STALLED_PRODUCTS * costs.digits(tol) * structure.product_seconds


def _lagrangian_price(structure: Structure, tol: float, ceiling: float) -> float:
    if not structure.rows:
        return math.inf
    box = _box_seconds(structure, tol)
    may_be_swept = structure.rows <= structure.fit_rows and lagrangian.may_be_swept(structure.form)
    if may_be_swept and (costs.ROUNDS_WITH_SWEEPS * box > ceiling or _suits_sweeps(structure.form)):
        return costs.ROUNDS_WITH_SWEEPS * box
    return (costs.ROUNDS_WITH_FEW_ROWS if structure.rows <= _FEW_ROWS else costs.ROUNDS_WITH_MANY) * box


def _violated_rows_price(structure: Structure, tol: float, ceiling: float) -> float:
    form, size, rows = structure.form, structure.size, structure.fit_rows
    if not form.hinged or structure.rows or not form.is_sum_of_squares or rows < size or not structure.has_entries:
        return math.inf
    step = costs.HINGE_PRODUCTS * structure.product_seconds + costs.HINGE_CALLS * rates.CALL
    factor = costs.dense_cholesky(size) + costs.HINGE_READS * rates.DENSE_ENTRY * size**2
    price = costs.HINGE_STEPS * (step + costs.HINGE_FACTORS * factor)
    gram = costs.dense_gram(rows, size)
    if not isinstance(form.A, DenseMatrix):
        gram = min(gram, rates.GRAM_TERM * structure.entries**2 / rows)
    price += costs.HINGE_GRAMS * gram
    return price if price > ceiling or fits(5 * 8.0 * size**2) else math.inf


GRADIENT = Route("gradient", _gradient_price, gradient.minimize)
LAGRANGIAN = Route("lagrangian", _lagrangian_price, lagrangian.minimize, superseded_by="interior")
ROUTES = (
    GRADIENT,
    LAGRANGIAN,
    Route(
        "violated-rows",
        _violated_rows_price,
        violated_rows.minimize,
        "newton",
        finding="hinged rows outnumber the variables",
    ),
    Route("newton-cg", _krylov_price, newton.minimize, "newton", linear_solver="cg", fallback=True, budgeted=False),
    Route("newton-lsqr", _krylov_price, newton.minimize, "newton", linear_solver="lsqr", fallback=True, budgeted=False),
)

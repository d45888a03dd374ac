"""Routes that factor the Newton system. They take any matrix with entries, however ill-conditioned."""

import math

from sparsels.linalg import rates
from sparsels.linalg.matrix import SparseMatrix
from sparsels.linalg.structure import entry_count
from sparsels.linalg.systems.choose import suits_qr
from sparsels.linalg.systems.gram import TALL
from sparsels.methods import interior, newton, registry
from sparsels.plan import costs
from sparsels.plan.routes.base import Route
from sparsels.plan.structure import Structure

_HEADROOM = 4.0  # an analysis goes on to this many times the ceiling, so that it is seldom begun twice
_FULL = 0.7  # the share of entries from which BLAS forms the Gram matrix; see `linalg/systems/gram.py`
_QR_WORK, _FINITE_WORK = 2e10, 1e9  # rows times columns squared: 7 s for a step, and a few seconds for a whole solve


def interior_price(structure: Structure, tol: float, ceiling: float) -> float:
    """In stages: the iterations without their factors, a guess at the factor from sizes, the symbolic analysis."""
    form = structure.form
    if not structure.matrices:
        return math.inf
    slacks = structure.rows + form.hinged
    iterations = costs.INTERIOR_ITERATIONS * costs.digits(tol)
    calls = costs.INTERIOR_CALLS * (2 if slacks else 1)
    price = iterations * (calls + costs.INTERIOR_ENTRY * (structure.size + slacks))
    if price > ceiling:
        return price
    if not structure.is_band:
        if not structure.has_entries:
            return math.inf
        least, gram_entries = _with_analysis(structure, price, ceiling)
        if least > ceiling:
            return least
        likely = least + _likely_fill_seconds(structure, iterations, gram_entries)
        if likely > ceiling and (structure.rows or not structure.is_chain):
            return likely
        price = least + (iterations * _gram_seconds(structure) if form.hinged else 0.0)
    return price + iterations * structure.factor_seconds(_HEADROOM * ceiling / iterations)


def _with_analysis(structure: Structure, price: float, ceiling: float) -> tuple[float, float]:
    """`price` and that of laying out the entries; and how many the Gram matrix may have.

    Where many rows fall on the same few variables, as samples do on a spline, that matrix is far smaller than A.
    """
    form, each = structure.form, costs.ANALYSES_PER_SOLVE * rates.ANALYSED_ENTRY
    entries = min(_gram_terms(structure), min(structure.size, structure.fit_rows) ** 2)
    whole = price + each * structure.entries
    if not isinstance(form.A, SparseMatrix) or structure.fit_rows < TALL * structure.size:
        return whole, entries
    fit = entry_count(form.A)
    folded = whole + fit * (costs.INTERIOR_PRODUCTS * rates.SPARSE_ENTRY - each) + _gram_seconds(structure)
    if min(whole, folded) > ceiling:
        return min(whole, folded), entries
    entries = min(entries, structure.gram_entries)
    return (folded, entries) if entries < fit else (whole, entries)


def _gram_terms(structure: Structure) -> float:
    """The multiply-adds of the Gram matrix on A's smaller side, if its lines are of even length."""
    return entry_count(structure.form.A) ** 2 / max(1, structure.size, structure.fit_rows)


def _gram_seconds(structure: Structure) -> float:
    is_full = entry_count(structure.form.A) >= _FULL * structure.size * structure.fit_rows
    return _gram_terms(structure) * (rates.FLOP if is_full else rates.GRAM_TERM)


def _likely_fill_seconds(structure: Structure, iterations: float, entries: float) -> float:
    """What forming and analysing the Gram matrix of so many `entries`, and the fill of a mesh, would add."""
    analysis = _gram_seconds(structure) + rates.ANALYSED_ENTRY * entries
    return costs.ANALYSES_PER_SOLVE * analysis + iterations * costs.MESH_VARIABLE * structure.size


def _newton_price(structure: Structure, tol: float, ceiling: float) -> float:
    """Its steps are about twice as many as the interior method's."""
    return math.inf if structure.rows else 2.0 * interior_price(structure, tol, ceiling / 2.0)


def _qr_price(structure: Structure, tol: float, ceiling: float) -> float:
    form = structure.form
    if structure.rows or not suits_qr(form.H, form.A, _QR_WORK):
        return math.inf
    step = costs.QR_SLOWNESS * costs.dense_gram(max(structure.fit_rows, structure.size), structure.size)
    return costs.QR_STEPS * (costs.INTERIOR_CALLS + step) if step <= structure.time_left else math.inf


def _finite_price(structure: Structure, tol: float, ceiling: float) -> float:
    """Each column enters about twice, and each entry updates a dense factor. The reductions cost 50 such steps."""
    width = structure.size + structure.rows + structure.form.hinged
    area = (width + structure.fit_rows) * width
    if area * width > _FINITE_WORK or not structure.has_entries:
        return math.inf
    return 2.0 * (width + 50) * (costs.INTERIOR_CALLS + rates.SPARSE_ENTRY * area)


def _linear_price(structure: Structure, tol: float, ceiling: float) -> float:
    """A linear objective in a box is settled variable by variable, before any step."""
    return math.inf if structure.matrices else structure.product_seconds


INTERIOR = Route("interior", interior_price, interior.minimize, budgeted=False)
NEWTON = Route("newton", _newton_price, newton.minimize, fallback=True, budgeted=False)
ROUTES = (
    INTERIOR,
    NEWTON,
    Route("linear-in-a-box", _linear_price, newton.minimize, "newton"),
    Route("newton-qr", _qr_price, newton.minimize, "newton", linear_solver="qr", fallback=True, budgeted=False),
    Route(
        "lawson-hanson",
        _finite_price,
        lambda run: registry.load("lawson-hanson").minimize(run),
        fallback=True,
        budgeted=False,
    ),
)

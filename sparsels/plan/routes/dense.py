"""Routes on dense BLAS.

How many variables end off their bounds is not known beforehand. So "working-set" is priced as if they were few, and
gives up while it is still cheap if they are not; "dense-active-set" is priced as if they were many.
"""

import math
from functools import partial
from typing import cast

import numpy as np

from sparsels.form.form import Form
from sparsels.linalg import rates
from sparsels.linalg.arrays import Sparse
from sparsels.linalg.columns import SPARSE_SLOWDOWN, full_rows, likely_lengths
from sparsels.linalg.jit import FEWEST_COMPILED_ENTRIES, kernels_at_hand
from sparsels.linalg.matrix import DenseMatrix
from sparsels.linalg.memory import fits
from sparsels.linalg.structure import entry_count
from sparsels.methods import multipliers
from sparsels.methods.active_set import column_sweeps, dense, small_side
from sparsels.methods.active_set.working_set import WHOLE_SHARE, is_whole_for, suits_single
from sparsels.methods.range_space import dense as dense_range_space
from sparsels.methods.run import Run
from sparsels.plan import costs
from sparsels.plan.rewrites.base import solve_rewritten
from sparsels.plan.rewrites.residuals import ResidualVariables
from sparsels.plan.routes.base import Route
from sparsels.plan.structure import Structure, analysis

_FULL = 0.05  # the share of stored entries from which a sparse matrix takes little more room when dense
_SMALL = 200  # variables; no sparse factor of this order is quicker than a dense one
_WIDE = 2  # columns for each row; at a vertex no more variables are free than there are rows
_CHEAP_FACTOR = 5.0  # products that a working set's factor may cost
_SMALL_SIDE_SHARE = 1 / 3  # of the rows; with damping, a working set that has this many free mostly outgrows them
_SHARE_IF_SINGLE = WHOLE_SHARE / 2**0.5  # of the variables, where the whole Gram matrix costs half as much
_MOST_SWEEPS = 5000  # four times what `slip` takes
_SLOWING = 3.0  # of sweeps, beyond what their rate so far predicts; `slip`


def _applies(structure: Structure) -> bool:
    form = structure.form
    return (form.A is None) != (form.H is None) and not form.hinged and structure.has_entries


def _steps_seconds(structure: Structure, rate: float, free: float, width: float) -> float:
    """The steps grow as the root of the free variables, and with each row."""
    steps = rate * math.sqrt(free) + (costs.STEPS_WITH_ROWS + structure.rows if structure.rows else 0.0)
    reads = costs.READS_OF_ROWS * structure.rows * (width + structure.rows)
    return steps * (dense.STEP_SECONDS + rates.DENSE_ENTRY * reads)


def _products(structure: Structure, tol: float) -> float:
    """On a matrix that is truly sparse, gradient steps often end before a working set has grown, so they go first."""
    if entry_count(structure.form.A) >= _FULL * structure.fit_rows * structure.size:
        return costs.WORKING_SET_PRODUCTS
    return costs.WORKING_SET_PRODUCTS + costs.GRADIENT_PRODUCTS * costs.digits(tol)


def _most_free(structure: Structure) -> float:
    affordable = (_CHEAP_FACTOR * structure.product_seconds / costs.dense_cholesky(1.0)) ** (1 / 3)
    most = structure.fit_rows + structure.rows if not structure.form.ridge else math.inf
    if structure.form.ridge and not structure.rows:
        most = _SMALL_SIDE_SHARE * structure.fit_rows
    is_single = suits_single(structure.form, entry_count(structure.form.A)) and structure.fit_rows >= structure.size
    return float(min(affordable, (_SHARE_IF_SINGLE if is_single else WHOLE_SHARE) * structure.size, most))


def _working_set_price(structure: Structure, tol: float, ceiling: float) -> float:
    form, size, rows = structure.form, structure.size, structure.fit_rows
    if not _applies(structure) or is_whole_for(form, 0) or structure.rows > math.sqrt(size):
        return math.inf
    if size < _WIDE * rows and entry_count(form.A) < _FULL * rows * size:
        return math.inf
    most = _most_free(structure)
    price = _products(structure, tol) * structure.product_seconds + _steps_seconds(
        structure, costs.STEPS_OF_WORKING_SET, most, most
    )
    return price if price > ceiling or np.count_nonzero(np.isinf(form.lb) & np.isinf(form.ub)) < most else math.inf


def _solve_on_working_set(run: Run) -> None:
    dense.minimize(run, most_free=_most_free(Structure(run.form)))


def _likely_free(form: Form) -> float:
    rank = form.size if form.A is None or form.ridge else min(form.size, form.b.size + form.row_lb.size)
    return costs.FREE_SHARE * rank


def _solve_by_active_set(run: Run) -> None:
    dense.minimize(run, likely_free=_likely_free(run.form))


def _active_set_price(structure: Structure, tol: float, ceiling: float, *, wide_and_sparse: bool = False) -> float:
    form, size, rows = structure.form, structure.size, structure.fit_rows
    if not _applies(structure) or structure.rows > 2 * size:
        return math.inf
    if wide_and_sparse != (size > max(rows, _SMALL) and entry_count(form.A) < _FULL * rows * size):
        return math.inf
    if form.H is not None and size > _SMALL and entry_count(form.H) < _FULL * size * size:
        return math.inf
    free = _likely_free(form)
    width = size if is_whole_for(form, 0) or free > WHOLE_SHARE * size else 3.0 * free
    rate = costs.STEPS_IF_INDEPENDENT if free >= costs.FREE_SHARE * size else costs.STEPS_IF_DEPENDENT
    price = _steps_seconds(structure, rate, free, width) + costs.DENSE_SWEEPS * rates.DENSE_ENTRY * free * width
    price += costs.DENSE_FACTORS * costs.dense_cholesky(free + structure.rows)
    if width < size:
        price += _products(structure, tol) * structure.product_seconds
    if price > ceiling:
        return price
    if form.A is not None and not form.A.has_gram:
        flops, full, _ = _row_census(form)
        saved = 0.5 * full * size**2 if width == size and suits_single(form, full * size) else 0.0
        price += rates.FLOP * (flops * (width / size) ** 2 - saved)
    return price if fits(8.0 * (width**2 + 5.0 * free**2 + 4.0 * structure.rows * size)) else math.inf


def _sweep_seconds(structure: Structure) -> float:
    return dense.STEP_SECONDS + costs.SWEPT_ENTRY * rates.DENSE_ENTRY * _row_census(structure.form)[1] * structure.size


def _sweeps_price(structure: Structure, tol: float, ceiling: float) -> float:
    form, size = structure.form, structure.size
    if form.A is None or form.A.has_gram or form.c is not None or structure.rows or not _applies(structure):
        return math.inf
    if structure.entries < FEWEST_COMPILED_ENTRIES or (structure.fit_rows < size and not form.ridge):
        return math.inf
    price = costs.WORKING_SET_PRODUCTS * structure.product_seconds
    if price > ceiling:
        return price
    stored = _row_census(form)[1] * size
    if 2 * stored < _stored_entries(form) or not kernels_at_hand() or not fits(12.0 * stored):
        return math.inf
    return price + costs.COLUMN_SWEEPS * _sweep_seconds(structure)


def _stored_entries(form: Form) -> int:
    return 0 if isinstance(form.A, DenseMatrix) else entry_count(form.A)


def _solve_by_sweeps(run: Run) -> None:
    structure = Structure(run.form)
    each = _sweep_seconds(structure)
    column_sweeps.minimize(
        run, each, min(_MOST_SWEEPS, _active_set_price(structure, run.judge.tol, math.inf) / (_SLOWING * each))
    )


def _range_space_price(structure: Structure, tol: float, ceiling: float) -> float:
    form, size, rows = structure.form, structure.size, structure.rows
    if rows <= math.sqrt(size) or not _applies(structure):
        return math.inf
    if size > _SMALL and all(entry_count(M) < _FULL * M.shape[0] * size for M in structure.matrices):
        return math.inf
    members = min(rows + size, costs.DUAL_MEMBERS * size)
    price = costs.STEPS_OF_WORKING_SET * math.sqrt(size) * dense.STEP_SECONDS
    price += costs.WORKING_SET_PRODUCTS * structure.product_seconds
    price += costs.DENSE_FACTORS * costs.dense_cholesky(size) + rates.FLOP * members * size * (members + size)
    if price > ceiling:
        return price
    if (form.A is not None and not form.ridge and structure.fit_rows < size) or not form.curvature.all():
        return math.inf
    if form.A is not None and form.A.gram is None:
        price += rates.FLOP * _row_census(form)[0]
    return price if fits(8.0 * (4.0 * size**2 + 2.0 * members * (members + size))) else math.inf


def _small_side_price(structure: Structure, tol: float, ceiling: float) -> float:
    return math.inf if structure.rows else _damped_price(structure, 1.0, ceiling)


def _residuals_price(structure: Structure, tol: float, ceiling: float) -> float:
    return _damped_price(structure, costs.SMALL_SIDE_WITH_ROWS, ceiling) if structure.rows else math.inf


def _damped_price(structure: Structure, slowness: float, ceiling: float) -> float:
    """Newton steps on one multiplier for each full row of A and each constraint row."""
    form, size = structure.form, structure.size
    if form.A is None or not _applies(structure) or form.c is not None:
        return math.inf
    if not form.ridge and structure.fit_rows <= size:  # no room for a row that damps each variable
        return math.inf
    price = slowness * costs.SMALL_SIDE_STEPS * (dense.STEP_SECONDS + 2.0 * structure.product_seconds)
    if price > ceiling:
        return price
    _, full, has_others = _row_census(form)
    order = full + structure.rows
    if has_others or not full or _WIDE * order > size:
        return math.inf
    grams = costs.SMALL_SIDE_STEPS if structure.rows else 2.0  # only `small_side` updates its matrix
    price += slowness * (grams * costs.dense_gram(size, order) + costs.SMALL_SIDE_STEPS * costs.dense_cholesky(order))
    if price > ceiling:
        return price
    return price if fits(16.0 * slowness * order * size) and small_side.damping(form) is not None else math.inf


def _solve_with_residuals(run: Run) -> None:
    solve_rewritten(run, ResidualVariables(run.form, is_dense=True), multipliers.minimize)


@analysis
def _row_census(form: Form) -> tuple[float, int, bool]:
    """The flops of A'A, the full rows of A, and whether others are known to have several entries."""
    A = form.A
    assert A is not None
    is_sampled = isinstance(A, DenseMatrix)
    lengths = likely_lengths(A.dense) if is_sampled else np.diff(cast(Sparse, A.sparse).indptr)
    full = full_rows(lengths, form.size)
    others, count = lengths[~full].astype(np.float64), int(np.count_nonzero(full))
    flops = count * float(form.size) ** 2 + SPARSE_SLOWDOWN * float(others @ others)
    flops += float(others.sum()) * rates.ANALYSED_ENTRY / rates.FLOP  # they are transposed, and read out of order
    return flops, count, not is_sampled and bool(others.max(initial=0) > 1)


_ACTIVE_SET = Route(
    "dense-active-set",
    _active_set_price,
    _solve_by_active_set,
    finding="a Hessian that is small or mostly full",
    rewrite="H, or the Gram matrix of A, as a dense array",
    budgeted=False,  # at its worst it costs what the interior method does, and gradient steps then have no hope
)
ROUTES: tuple[Route, ...] = (
    Route(
        "working-set",
        _working_set_price,
        _solve_on_working_set,
        "dense-active-set",
        finding="a dense or wide A, with bounds",
        rewrite="the columns in use, and their Gram matrix",
        is_trial=True,
    ),
    Route(
        "column-sweeps",
        _sweeps_price,
        _solve_by_sweeps,
        "gradient",
        finding="most of A is in full rows, and its Gram matrix is large",
        rewrite="the full rows in single precision",
        budgeted=False,
        is_trial=True,
    ),
    _ACTIVE_SET,
    # On a wide, sparse A its faces are singular, and can change for ever, while the interior method has the small side.
    _ACTIVE_SET._replace(price=partial(_active_set_price, wide_and_sparse=True), budgeted=True),
    Route(
        "dense-range-space",
        _range_space_price,
        dense_range_space.minimize,
        "range-space",
        finding="a dense, definite Hessian under many rows",
        rewrite="the dual, on the limits that bear force",
    ),
    Route(
        "small-side",
        _small_side_price,
        small_side.minimize,
        finding="a wide, dense A with damping",
        rewrite="the dual, in the residual",
    ),
    Route(
        "residual-variables",
        _residuals_price,
        _solve_with_residuals,
        "multipliers",
        finding="a wide, dense A with damping, and constraint rows",
        rewrite="the residuals as variables, which makes the objective diagonal",
        budgeted=False,
    ),
)

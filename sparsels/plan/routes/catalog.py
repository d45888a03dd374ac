"""Every route that competes on price. Among equal prices the earlier wins."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from sparsels.form.form import Form
from sparsels.linalg.matrix import SparseMatrix
from sparsels.linalg.structure import entry_count
from sparsels.linalg.systems.choose import has_narrow_band
from sparsels.methods.run import Run
from sparsels.plan import costs
from sparsels.plan.rewrites.base import Rewrite, solve_rewritten
from sparsels.plan.rewrites.opposite_rows import TwoSidedRows, opposite_rows
from sparsels.plan.rewrites.singleton_rows import RowsAsBounds, singleton_rows
from sparsels.plan.rewrites.slack_squares import RowsAsResiduals, slack_squares
from sparsels.plan.rewrites.written_out import written_out
from sparsels.plan.routes import compiled, dense, factor, gradient, mesh, multipliers, remote, rescue, small
from sparsels.plan.routes.base import Route
from sparsels.plan.schedule import follow
from sparsels.plan.structure import Structure, analysis

_MOST_WRITTEN_OUT = 4_000_000  # entries, with those of the Gram matrix: 32 MB
_FEWEST_REWRITTEN = 200  # rows; with fewer, a second judge costs more than they do
_FEWEST_PAIRED = 50_000  # entries of the constraint rows, for the same reason
_FEWEST_BOUNDED = 2000  # variables; from here even one row is worth losing, as a box alone has routes of its own
_FACTORS = 15  # of a dense method, at most about as many as the interior method's


def _written_out_price(structure: Structure, tol: float, ceiling: float) -> float:
    size, rows = structure.size, structure.fit_rows + structure.rows
    if (size + rows) * size > _MOST_WRITTEN_OUT or structure.has_entries:
        return math.inf
    factors = _FACTORS * (costs.INTERIOR_CALLS + costs.dense_cholesky(size))
    return size * structure.product_seconds + costs.dense_gram(rows, size) + factors


def _solve_written_out(run: Run) -> None:
    solve_rewritten(run, written_out(run.form), lambda inner: follow(inner, _ON_ENTRIES))


def _rows_as_bounds_price(structure: Structure, tol: float, ceiling: float) -> float:
    """The rewrite costs next to nothing and helps every route, so it comes first where it removes most rows."""
    is_large = structure.rows >= _FEWEST_REWRITTEN or (structure.rows and structure.size >= _FEWEST_BOUNDED)
    if not is_large or not (count := singleton_rows(structure.form).size):
        return math.inf
    # Otherwise it still goes before the residuals, whose proof would be left with bounded variables that seem free.
    return 0.0 if 2 * count >= structure.rows else _residuals_price(structure, tol, ceiling)


def _two_sided_price(structure: Structure, tol: float, ceiling: float) -> float:
    """Likewise. Only limits on one side can be halves of a range."""
    form = structure.form
    if structure.rows < _FEWEST_REWRITTEN or not structure.has_entries or entry_count(form.C) < _FEWEST_PAIRED:
        return math.inf
    is_mostly_one_sided = 2 * np.count_nonzero(np.isinf(form.row_ub - form.row_lb)) >= structure.rows
    return 0.0 if is_mostly_one_sided and opposite_rows(form) is not None else math.inf


def _residuals_price(structure: Structure, tol: float, ceiling: float) -> float:
    """Likewise; but for a damped fit that is wide or a band, the multipliers are the better side already."""
    form = structure.form
    if (
        structure.rows < _FEWEST_REWRITTEN
        or not isinstance(form.C, SparseMatrix)
        or entry_count(form.C) < _FEWEST_PAIRED
    ):
        return math.inf
    if not structure.is_diagonal or 2 * np.count_nonzero(np.isinf(form.ub - form.lb)) < structure.rows:
        return math.inf
    if (slacks := slack_squares(form)) is None or 2 * slacks.rows.size < structure.rows:
        return math.inf
    others, damped = structure.size - slacks.rows.size, np.count_nonzero(form.curvature) - slacks.rows.size
    if not others or (2 * damped > others and (2 * structure.rows <= others or _has_banded_dual(form))):
        return math.inf
    return 0.0


@analysis
def _has_banded_dual(form: Form) -> bool:
    assert isinstance(form.C, SparseMatrix)
    return has_narrow_band(None, SparseMatrix(form.C.entries.T.tocsr(), form.counter), form.row_lb.size)


def _solve_with_fewer_rows(kind: Callable[[Form], Rewrite], run: Run) -> None:
    """Limits that have crossed are left to a route that finds the proof in the original."""
    form = (rewrite := kind(run.form)).form
    if (form.lb <= form.ub).all() and (form.row_lb <= form.row_ub).all():
        solve_rewritten(run, rewrite, lambda inner: follow(inner, ROUTES))


_ON_ENTRIES = (*small.ROUTES, *compiled.ROUTES, *dense.ROUTES, *multipliers.ROUTES, *mesh.ROUTES, *factor.ROUTES)
ROUTES: tuple[Route, ...] = (
    *remote.ROUTES,
    Route(
        "rows-as-bounds",
        _rows_as_bounds_price,
        partial(_solve_with_fewer_rows, RowsAsBounds),
        rewrite="rows with one entry as bounds",
        budgeted=False,
    ),
    Route(
        "two-sided-rows",
        _two_sided_price,
        partial(_solve_with_fewer_rows, TwoSidedRows),
        rewrite="each row and its negative as one row",
        budgeted=False,
    ),
    Route(
        "rows-as-residuals",
        _residuals_price,
        partial(_solve_with_fewer_rows, RowsAsResiduals),
        rewrite="rows with a squared slack as least-squares rows",
        budgeted=False,
    ),
    *_ON_ENTRIES,
    *gradient.ROUTES,
    *rescue.FALLBACKS,
    Route("write-out", _written_out_price, _solve_written_out, rewrite="operators as dense matrices", budgeted=False),
)

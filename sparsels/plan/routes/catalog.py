"""Every route that competes on price. Among equal prices the earlier wins."""

import math

from sparsels.methods.run import Run
from sparsels.plan import costs
from sparsels.plan.rewrites.base import solve_rewritten
from sparsels.plan.rewrites.singleton_rows import RowsAsBounds, singleton_rows
from sparsels.plan.rewrites.written_out import written_out
from sparsels.plan.routes import compiled, dense, factor, gradient, mesh, multipliers, remote, rescue, small
from sparsels.plan.routes.base import Route
from sparsels.plan.schedule import follow
from sparsels.plan.structure import Structure

_MOST_WRITTEN_OUT = 4_000_000  # entries, with those of the Gram matrix: 32 MB
_FEWEST_REWRITTEN = 200  # rows; with fewer, a second judge costs more than they do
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
    if structure.rows < _FEWEST_REWRITTEN or 2 * singleton_rows(structure.form).size < structure.rows:
        return math.inf
    return 0.0


def _solve_with_rows_as_bounds(run: Run) -> None:
    rewrite = RowsAsBounds(run.form)
    if (rewrite.form.lb <= rewrite.form.ub).all():
        solve_rewritten(run, rewrite, lambda inner: follow(inner, ROUTES))


_ON_ENTRIES = (*small.ROUTES, *compiled.ROUTES, *dense.ROUTES, *multipliers.ROUTES, *mesh.ROUTES, *factor.ROUTES)
ROUTES: tuple[Route, ...] = (
    *remote.ROUTES,
    Route(
        "rows-as-bounds",
        _rows_as_bounds_price,
        _solve_with_rows_as_bounds,
        rewrite="rows with one entry as bounds",
        budgeted=False,
    ),
    *_ON_ENTRIES,
    *gradient.ROUTES,
    *rescue.FALLBACKS,
    Route("write-out", _written_out_price, _solve_written_out, rewrite="operators as dense matrices", budgeted=False),
)

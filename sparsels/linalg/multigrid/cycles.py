"""Multigrid cycles: a linear one that preconditions, and one that keeps to bounds."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import pinvh

from sparsels.linalg.arrays import Indices, Sparse, Vector
from sparsels.linalg.fused import Value, fused, pick
from sparsels.linalg.jit import kernel
from sparsels.linalg.krylov import conjugate_gradients
from sparsels.linalg.multigrid.hierarchy import COARSEST, Level
from sparsels.linalg.multigrid.relaxation import plain
from sparsels.linalg.threads import over_ranges

_COARSEST_SWEEPS = 10  # they stand in for an exact solve with bounds, on some dozen unknowns
_NULL = 1e-11  # an eigenvalue of the scaled coarsest matrix that is only the rounding of the levels above
_FEWEST_REVISITED = 500  # a much smaller level is visited twice, unless the calls would cost more than its sweeps


class Preconditioner:
    """A symmetric cycle for ``A + diag(D)``, where an infinite D fixes its unknown at zero.

    The hierarchy is that of A alone. Coarse corrections fade out where D is large, and the energy that this costs a
    smooth function goes on the next level's diagonal, so a new D takes about one product and no new set-up.
    """

    def __init__(self, levels: list[Level], D: Vector) -> None:
        self._levels = levels
        self._diagonals: list[tuple[Vector, Vector]] = []
        for level in levels:
            extra, steps, largest = _with_extra(level.matrix.diagonal, D)
            extra = extra if largest else np.broadcast_to(0.0, D.size)
            self._diagonals.append((extra, steps))
            if level.restrict is not None:
                fade = level.matrix.diagonal * steps
                curved = level.matrix.dot(fade)
                D = level.restrict.dot(_fading_cost(curved, fade, extra, level.row_sums, out=(curved,)))
        self._inverse = None
        if steps.size <= COARSEST:
            entries: Sparse = levels[-1].matrix.sparse
            roots = np.sqrt(steps)
            matrix = roots[:, None] * (entries.toarray() + np.diag(extra)) * roots
            self._inverse = roots[:, None] * pinvh(matrix, atol=_NULL, check_finite=False) * roots

    def solve(self, rhs: Vector, rtol: float, limit: int, check_time: Callable[[], None]) -> tuple[Vector, int]:
        """At most `limit` steps of conjugate gradients. Returns the solution and the steps taken."""
        product, (extra, steps) = self._levels[0].matrix.dot, self._diagonals[0]
        return conjugate_gradients(product, rhs, steps, rtol, check_time, shift=extra, precondition=self, limit=limit)

    def __call__(self, rhs: Vector, depth: int = 0) -> Vector:
        level, (extra, steps) = self._levels[depth], self._diagonals[depth]
        if level.restrict is None and self._inverse is not None:
            return np.asarray(self._inverse @ rhs)
        x, directions = np.zeros(rhs.size), (True, False) if depth else (True,)  # coarse sweeps are cheap
        for forward in directions:
            level.smoother.sweep(x, rhs, steps, forward, None)
        if level.restrict is not None and level.prolong is not None:
            residual, diagonal = level.matrix.dot(x), level.matrix.diagonal
            coarse = level.restrict.dot(_faded_residual(residual, rhs, extra, x, diagonal, steps, out=(residual,)))
            del residual
            _add_faded(x, diagonal, steps, level.prolong.dot(self(coarse, depth + 1)), out=(x,))
        for forward in reversed(directions):
            level.smoother.sweep(x, rhs, steps, not forward, None)
        return x


def bounded_cycle(levels: list[Level], x: Vector, rhs: Vector, low: Vector, high: Vector) -> None:
    """Lower ``x'Ax / 2 - rhs'x`` within the bounds, in place: Mandel's and Kornhuber's monotone multigrid.

    A coarse unknown may move only as far as all its fine ones can. It can lift a whole region off a bound at once,
    where an active-set step frees one layer.
    """
    level = levels[0]
    for _ in range(_COARSEST_SWEEPS if x.size <= COARSEST else 1):
        level.smoother.sweep(x, rhs, level.steps, True, (low, high))
    if level.restrict is not None and level.prolong is not None:
        R: Sparse = level.restrict.sparse
        residual = level.matrix.dot(x)
        coarse_rhs = level.restrict.dot(np.subtract(rhs, residual, out=residual))
        change, down, up = np.zeros((3, coarse_rhs.size))
        given = [plain(array) for array in (R.indptr, R.indices, x, low, high)]
        over_ranges(lambda *part: _room(*part, *given, down, up), up.size, 10_000)
        for _ in range(2 if _FEWEST_REVISITED < down.size < x.size / 3 else 1):
            bounded_cycle(levels[1:], change, coarse_rhs, down, up)
        x += level.prolong.dot(change)
    level.smoother.sweep(x, rhs, level.steps, False, (low, high))


@kernel()
def _room(
    start: int,
    stop: int,
    starts: Indices,
    fine: Indices,
    x: Vector,
    low: Vector,
    high: Vector,
    down: Vector,
    up: Vector,
) -> None:
    for coarse in range(start, stop):
        below, above = -np.inf, np.inf
        for entry in range(starts[coarse], starts[coarse + 1]):
            j = fine[entry]
            below, above = max(below, low[j] - x[j]), min(above, high[j] - x[j])
        down[coarse], up[coarse] = below, above


@fused("vector", "vector", "max")
def _with_extra(diagonal: Value, D: Value) -> Value:
    steps = pick(diagonal + D > 0, 1.0 / (diagonal + D), 0.0)
    extra = pick(np.isfinite(D), D, 0.0)
    return extra, steps, extra


@fused("vector")
def _fading_cost(curved: Value, fade: Value, extra: Value, row_sums: Value) -> Value:
    return fade * np.maximum(curved + fade * (extra - row_sums), 0.0)


@fused("vector")
def _faded_residual(product: Value, rhs: Value, extra: Value, x: Value, diagonal: Value, steps: Value) -> Value:
    return diagonal * steps * (rhs - product - extra * x)


@fused("vector")
def _add_faded(x: Value, diagonal: Value, steps: Value, change: Value) -> Value:
    return x + diagonal * steps * change

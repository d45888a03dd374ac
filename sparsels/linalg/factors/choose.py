"""Predict what a factorisation will take, and choose its back end, before any numeric work."""

import math

from sparsels.arrays import Sparse
from sparsels.errors import InvalidProblem, TooLarge
from sparsels.linalg.factors import cholmod
from sparsels.linalg.factors.banded import BandedFactor, narrowest_band
from sparsels.linalg.factors.base import Factor, FactorCost
from sparsels.linalg.factors.dense import DenseFactor, dense_cost
from sparsels.linalg.factors.elimination import Elimination, eliminate
from sparsels.linalg.factors.ldl import QdldlFactor
from sparsels.linalg.factors.pattern import Pattern
from sparsels.linalg.factors.tangle import dense_block_order
from sparsels.linalg.memory import memory_budget, require_memory

_CURE = 'use linear_solver="cg" or "lsqr"'
_TINY_ORDER = 100
_NEARLY_FULL = 0.5  # of the lower triangle
_WIDEST_BAND = 32
_BLOCKED_FLOPS_PER_SECOND = 4e10
_LARGE_ORDER = 30_000  # from here on other kernels have loaded the compiler anyway
_WORTH_COMPILING = 0.05  # seconds of one column-by-column factorisation


def available_backends() -> tuple[str, ...]:
    """The names of the factorisations that work here."""
    return (*(("cholmod",) if cholmod.is_available() else ()), "ldl", "banded", "dense")


def analyse(lower: Sparse, *, definite: bool, backend: str = "auto", max_seconds: float = math.inf) -> Factor:
    """A `Factor` for this lower triangle: canonical CSC, with every diagonal entry stored.

    Raises `TooLarge` if it would not fit in memory, or if one factorisation is predicted to take over `max_seconds`.
    """
    _require_backend(backend)
    pattern = Pattern(lower)
    size = pattern.size
    is_full = size <= _TINY_ORDER or lower.nnz >= _NEARLY_FULL * size**2 / 2
    if backend == "dense" or not size or (backend == "auto" and is_full):
        _require_affordable(dense_cost(size, definite), max_seconds)
        return DenseFactor(lower, definite)
    _refuse_tangle(lower, max_seconds)
    if backend == "banded" or (backend == "auto" and definite and pattern.degrees.max() <= 2 * _WIDEST_BAND):
        band = narrowest_band(pattern)
        if backend == "banded" or (band.width <= _WIDEST_BAND and size * band.width <= 3 * lower.nnz):
            _require_affordable(band.cost(definite), max_seconds)
            return BandedFactor(lower, definite, band)
    return _general(pattern, definite, backend, max_seconds)


def _general(pattern: Pattern, definite: bool, backend: str, max_seconds: float) -> Factor:
    lower, size = pattern.lower, pattern.size
    elimination = eliminate(pattern, max_seconds * _BLOCKED_FLOPS_PER_SECOND)
    by_columns, by_blocks, in_full = _column_cost(elimination), _block_cost(elimination), dense_cost(size, definite)
    with_cholmod = backend != "ldl" and cholmod.is_available()
    blocks_pay = by_blocks.seconds < by_columns.seconds
    if backend == "auto" and in_full.seconds < min(by_columns.seconds, by_blocks.seconds):
        _require_affordable(in_full, max_seconds)
        return DenseFactor(lower, definite)
    supernodal = with_cholmod and definite and blocks_pay
    cost = by_blocks if supernodal else by_columns
    _require_affordable(cost, max_seconds)
    if with_cholmod:
        return cholmod.CholmodFactor(lower, definite, cost, supernodal=supernodal, ordering=elimination.method)
    return QdldlFactor(lower, definite, cost)


def _column_cost(elimination: Elimination) -> FactorCost:
    entries, size = elimination.entries, elimination.order.size
    return FactorCost(16.0 * entries + 80.0 * size, 5e-8 * size + 8e-9 * entries + elimination.flops / 3e9)


def _block_cost(elimination: Elimination) -> FactorCost:
    entries, size = elimination.entries, elimination.order.size
    seconds = 1e-7 * size + 1e-8 * entries + elimination.flops / _BLOCKED_FLOPS_PER_SECOND
    return FactorCost(10.0 * entries + 200.0 * size, seconds)


def _refuse_tangle(lower: Sparse, max_seconds: float) -> None:
    if lower.shape[0] < 5000:  # quick to order, however it fills
        return
    harmless = min((memory_budget() / 5.0) ** 0.5, (3.0 * max_seconds * _BLOCKED_FLOPS_PER_SECOND) ** (1 / 3))
    block = dense_block_order(lower, harmless)
    _require_affordable(FactorCost(5.0 * block**2, block**3 / 3.0 / _BLOCKED_FLOPS_PER_SECOND), max_seconds)


def _require_affordable(cost: FactorCost, max_seconds: float) -> None:
    require_memory(cost.bytes, "the factor", _CURE)
    if cost.seconds > max_seconds:
        raise TooLarge(f"one factorisation would take about {cost.seconds:.3g} s; {_CURE}")


def _require_backend(backend: str) -> None:
    if backend == "cholmod" and not cholmod.is_available():
        raise InvalidProblem(
            'linear_solver="cholmod" needs scikit-sparse, which is missing, broken or switched off by '
            f'SPARSELS_NO_CHOLMOD; {cholmod.INSTALL_ADVICE}; or use linear_solver="ldl", which is always there'
        )
    if backend not in ("auto", "cholmod", "ldl", "banded", "dense"):
        raise InvalidProblem(f"{backend!r} is not a factorisation; use one of {', '.join(available_backends())}")

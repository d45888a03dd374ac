"""Predict what a factorisation will take, and choose its back end, before any numeric work."""

import math

from sparsels.errors import InvalidProblem, TooSlow
from sparsels.linalg.arrays import Sparse
from sparsels.linalg.factors import cholmod
from sparsels.linalg.factors.banded import BandedFactor, narrowest_band
from sparsels.linalg.factors.base import Factor, FactorCost
from sparsels.linalg.factors.dense import DenseFactor, dense_cost
from sparsels.linalg.factors.elimination import Elimination, eliminate
from sparsels.linalg.factors.ldl import QdldlFactor
from sparsels.linalg.factors.pattern import Pattern
from sparsels.linalg.factors.tangle import dense_block_order
from sparsels.linalg.jit import worth_compiling
from sparsels.linalg.memory import fits, memory_budget, require_memory

_CURE = 'use linear_solver="cg" or "lsqr"'
_TINY_ORDER = 100
_NEARLY_FULL = 0.5  # of the lower triangle
_QUICK_DENSE_ORDER, _MANY_ENTRIES = 1500, 100_000  # so small and so crowded a matrix does not repay an analysis
_WIDEST_BAND = 32
_BLOCKED_FLOPS_PER_SECOND = 4e10
_WORTH_COMPILING = 0.08  # seconds of one factorisation by a library


def available_backends() -> tuple[str, ...]:
    """The names of the factorisations that work here."""
    return (*(("cholmod",) if cholmod.is_available() else ()), "ldl", "banded", "dense")


def analyse(lower: Sparse, *, definite: bool, backend: str = "auto", max_seconds: float = math.inf) -> Factor:
    """A `Factor` for this lower triangle: canonical CSC, with every diagonal entry stored.

    Raises `TooLarge` if it would not fit in memory, and `TooSlow` if one factorisation would take over `max_seconds`.
    """
    _require_backend(backend)
    pattern = Pattern(lower)
    size = pattern.size
    share = _NEARLY_FULL if lower.nnz < _MANY_ENTRIES or size > _QUICK_DENSE_ORDER else 0.0
    is_full = size <= _TINY_ORDER or lower.nnz >= share * size**2 / 2
    if backend == "dense" or not size or (backend == "auto" and is_full):
        _require_affordable(dense_cost(size, definite), max_seconds)
        return DenseFactor(lower, definite)
    refuse_tangle(lower, max_seconds)
    if backend == "banded" or (backend == "auto" and definite and pattern.degrees.max() <= 2 * _WIDEST_BAND):
        band = narrowest_band(pattern)
        if backend == "banded" or (band.width <= _WIDEST_BAND and size * band.width <= 3 * lower.nnz):
            _require_affordable(band.cost(definite), max_seconds)
            return BandedFactor(lower, definite, band)
    return _general(pattern, definite, backend, max_seconds)


def _general(pattern: Pattern, definite: bool, backend: str, max_seconds: float) -> Factor:
    elimination = eliminate(pattern, max_seconds * _BLOCKED_FLOPS_PER_SECOND)
    with_cholmod = backend != "ldl" and cholmod.is_available()
    kind, cost = _cheapest(elimination, definite, backend, with_cholmod)
    _require_affordable(cost, max_seconds)
    if kind == "dense":
        return DenseFactor(pattern.lower, definite)
    if kind == "panels":
        from sparsels.linalg.factors.supernodal import SupernodalFactor

        return SupernodalFactor(pattern, elimination, definite, cost)
    if with_cholmod:
        supernodal = kind == "supernodes"
        return cholmod.CholmodFactor(pattern.lower, definite, cost, supernodal=supernodal, ordering=elimination.method)
    return QdldlFactor(pattern.lower, definite, cost)


def _cheapest(elimination: Elimination, definite: bool, backend: str, with_cholmod: bool) -> tuple[str, FactorCost]:
    size = elimination.order.size
    costs = {"columns": _column_cost(elimination)}
    if with_cholmod and definite:
        costs["supernodes"] = _supernode_cost(elimination)
    if backend == "auto":
        costs["dense"] = dense_cost(size, definite)
    may_compile = worth_compiling(size) or min(cost.seconds for cost in costs.values()) > _WORTH_COMPILING
    if backend != "cholmod" and may_compile:
        costs["panels"] = _panel_cost(elimination)
    quickest = sorted(costs.items(), key=lambda item: item[1].seconds)
    return next((item for item in quickest if fits(item[1].bytes)), quickest[0])


def _column_cost(elimination: Elimination) -> FactorCost:
    entries, size = elimination.entries, elimination.order.size
    return FactorCost(16.0 * entries + 80.0 * size, 5e-8 * size + 8e-9 * entries + elimination.flops / 3e9)


def _supernode_cost(elimination: Elimination) -> FactorCost:
    entries, size = elimination.entries, elimination.order.size
    seconds = 2e-4 + 3e-7 * size + 2e-8 * entries + elimination.flops / (1.25 * _BLOCKED_FLOPS_PER_SECOND)
    return FactorCost(12.0 * entries + 200.0 * size, seconds)


def _panel_cost(elimination: Elimination) -> FactorCost:
    entries, size = elimination.entries, elimination.order.size
    seconds = 1e-7 * size + 3e-9 * entries + elimination.flops / _BLOCKED_FLOPS_PER_SECOND
    return FactorCost(10.0 * entries + 200.0 * size, seconds)


def refuse_tangle(lower: Sparse, max_seconds: float, thinning: float = 1.0) -> None:
    """Raise `TooLarge` for a pattern without small separators, before the long search for an order."""
    if lower.shape[0] < 5000:  # quick to order, however it fills
        return
    harmless = min((memory_budget() / 5.0) ** 0.5, (3.0 * max_seconds * _BLOCKED_FLOPS_PER_SECOND) ** (1 / 3))
    block = dense_block_order(lower, harmless, thinning)
    _require_affordable(FactorCost(5.0 * block**2, block**3 / 3.0 / _BLOCKED_FLOPS_PER_SECOND), max_seconds)


def _require_affordable(cost: FactorCost, max_seconds: float) -> None:
    require_memory(cost.bytes, "the factor", _CURE)
    if cost.seconds > max_seconds:
        raise TooSlow(cost.seconds)


def _require_backend(backend: str) -> None:
    if backend == "cholmod" and not cholmod.is_available():
        raise InvalidProblem(
            'linear_solver="cholmod" needs scikit-sparse, which is missing, broken or switched off by '
            f'SPARSELS_NO_CHOLMOD; {cholmod.INSTALL_ADVICE}; or use linear_solver="ldl", which is always there'
        )
    if backend not in ("auto", "cholmod", "ldl", "banded", "dense"):
        raise InvalidProblem(f"{backend!r} is not a factorisation; use one of {', '.join(available_backends())}")

"""Predict what a factorisation will take, and choose its back end, before any numeric work."""

import math
from collections.abc import Callable
from typing import NamedTuple

from sparsels.errors import InvalidProblem, TooSlow
from sparsels.linalg import jit, rates
from sparsels.linalg.arrays import Sparse
from sparsels.linalg.bands.cholesky import WIDEST_BAND
from sparsels.linalg.factors import cholmod
from sparsels.linalg.factors.banded import BandedFactor, given_band, narrowest_band
from sparsels.linalg.factors.base import Factor, FactorCost, no_limit
from sparsels.linalg.factors.dense import DenseFactor, dense_cost
from sparsels.linalg.factors.elimination import Elimination, eliminate
from sparsels.linalg.factors.expander import dense_block_order
from sparsels.linalg.factors.ldl import QdldlFactor
from sparsels.linalg.factors.pattern import Pattern
from sparsels.linalg.memory import fits, memory_budget, require_memory
from sparsels.linalg.threads import thread_count

_CURE = 'use linear_solver="cg" or "lsqr"'
_TINY_ORDER = 100  # LAPACK factors this in less time than a sparse analysis takes to start
_NEARLY_FULL = 0.5  # of the lower triangle; it then fills in wholly
_QUICK_DENSE_ORDER, _MANY_ENTRIES = 1500, 100_000  # so small and so crowded a matrix does not repay an analysis
_WORTH_COMPILING = 0.08  # seconds of one factorisation by a library; 15 of them take as long as loading Numba
_LONGEST_LIBRARY_CALL = 1.0  # seconds, since it cannot be interrupted
_QUICK_TO_ORDER = 5000  # unknowns, however they fill
_THIN = 16  # entries for each unknown, up to which a search costs less than the test for an expander
_SMALL_LEVEL = 0.1  # of the unknowns; a random graph has over a quarter in one level, and a cube of 20³ a 26th


class Model(NamedTuple):
    """Seconds and bytes of a sparse factor, for each unknown, each of its entries and each operation."""

    unknown: float
    entry: float
    flop: tuple[float, float]  # on one core, and on more
    entry_bytes: float
    unknown_bytes: float

    def cost(self, elimination: Elimination) -> FactorCost:
        size, entries = elimination.order.size, elimination.entries
        seconds = self.unknown * size + self.entry * entries + self.flop[thread_count() > 1] * elimination.flops
        return FactorCost(self.entry_bytes * entries + self.unknown_bytes * size, seconds)


# `python -m benchmarks.factors` measures the last two; the first assumes a scalar loop of 3e9 operations a second.
MODELS = {
    "columns": Model(5e-8, 8e-9, (3.3e-10, 3.3e-10), 16.0, 80.0),  # QDLDL, or CHOLMOD's simplicial code
    "supernodes": Model(3e-7, 1.6e-8, (2.8e-11, 2e-11), 12.0, 200.0),  # CHOLMOD's
    "panels": Model(7e-8, 3e-9, (2e-11, 1.3e-11), 10.0, 200.0),  # our own
}


def available_backends() -> tuple[str, ...]:
    """The names of the factorisations that work here."""
    return (*(("cholmod",) if cholmod.is_available() else ()), "ldl", "banded", "dense")


def analyse(
    lower: Sparse,
    *,
    definite: bool,
    backend: str = "auto",
    max_seconds: float = math.inf,
    check_time: Callable[[], None] = no_limit,
) -> Factor:
    """A `Factor` for this lower triangle: canonical CSC, with every diagonal entry stored.

    Raises `TooLarge` if it would not fit in memory, and `TooSlow` if one factorisation would take over `max_seconds`.
    """
    _require_backend(backend)
    pattern = Pattern(lower)
    size = pattern.size
    share = _NEARLY_FULL if lower.nnz < _MANY_ENTRIES or size > _QUICK_DENSE_ORDER else 0.0
    is_full = size <= _TINY_ORDER or lower.nnz >= share * size**2 / 2
    cost = dense_cost(size, definite)
    if backend == "dense" or not size or (backend == "auto" and is_full and cost.seconds <= _LONGEST_LIBRARY_CALL):
        _require_affordable(cost, max_seconds)
        return DenseFactor(lower, definite)
    may_be_band = backend == "auto" and definite and pattern.degrees.max() <= 2 * WIDEST_BAND
    is_given_band = may_be_band and given_band(pattern).width <= WIDEST_BAND
    if not (is_given_band or _has_small_separators(pattern)):
        refuse_expander(lower, max_seconds)
    check_time()
    if may_be_band and not is_given_band and pattern.is_compiled:
        may_be_band = pattern.local.least_bandwidth <= WIDEST_BAND
    if backend == "banded" or may_be_band:
        band = narrowest_band(pattern)
        if backend == "banded" or band.width <= WIDEST_BAND:
            _require_affordable(band.cost(definite), max_seconds)
            return BandedFactor(lower, definite, band)
    elimination = eliminate(pattern, max_seconds / rates.FLOP, check_time)
    costs = general_costs(elimination, definite, backend, pattern.is_compiled)
    kind = quickest(costs)
    _require_affordable(costs[kind], max_seconds)
    check_time()
    return general_factor(kind, pattern, elimination, definite, costs[kind], backend)


def general_costs(elimination: Elimination, definite: bool, backend: str, is_compiled: bool) -> dict[str, FactorCost]:
    """The kinds of factor that may serve for this order of pivots: those of `MODELS`, and "dense"."""
    size = elimination.order.size
    costs = {"columns": MODELS["columns"].cost(elimination)}
    if definite and backend != "ldl" and cholmod.is_available():
        costs["supernodes"] = MODELS["supernodes"].cost(elimination)
    if backend == "auto":
        costs["dense"] = dense_cost(size, definite)
    by_library = min(cost.seconds for cost in costs.values())
    if backend == "cholmod" or jit.DISABLED or not (is_compiled or by_library > _WORTH_COMPILING):
        return costs
    brief = {kind: cost for kind, cost in costs.items() if cost.seconds <= _LONGEST_LIBRARY_CALL}
    return {"panels": MODELS["panels"].cost(elimination), **brief}


def quickest(costs: dict[str, FactorCost]) -> str:
    """The quickest kind that fits in memory, if any does."""
    ranked = sorted(costs, key=lambda kind: costs[kind].seconds)
    return next((kind for kind in ranked if fits(costs[kind].bytes)), ranked[0])


def general_factor(
    kind: str, pattern: Pattern, elimination: Elimination, definite: bool, cost: FactorCost, backend: str
) -> Factor:
    """A factor of one of the kinds of `general_costs`."""
    if kind == "dense":
        return DenseFactor(pattern.lower, definite)
    if kind == "panels":
        from sparsels.linalg.factors.supernodal import SupernodalFactor

        return SupernodalFactor(pattern, elimination, definite, cost)
    if backend != "ldl" and cholmod.is_available():
        return cholmod.CholmodFactor(pattern, elimination.order, definite, cost, supernodal=kind == "supernodes")
    return QdldlFactor(pattern.lower, definite, cost)


def refuse_expander(lower: Sparse, max_seconds: float, thinning: float = 1.0) -> None:
    """Raise `TooLarge` for a pattern without small separators, before the long search for an order."""
    if lower.shape[0] < _QUICK_TO_ORDER:
        return
    harmless = min((memory_budget() / 5.0) ** 0.5, (3.0 * max_seconds / rates.FLOP) ** (1 / 3))
    block = dense_block_order(lower, harmless, thinning)
    _require_affordable(FactorCost(5.0 * block**2, block**3 / 3.0 * rates.FLOP), max_seconds)


def _has_small_separators(pattern: Pattern) -> bool:
    """By the levels of the search that an order needs anyway. With many entries, a sample is the quicker test."""
    is_thin = pattern.is_compiled and pattern.lower.nnz <= _THIN * pattern.size
    return is_thin and pattern.local.widest_level <= _SMALL_LEVEL * pattern.size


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

"""Write a vector step once, as a formula; run it with NumPy when short and as one threaded loop when long.

    @fused("vector", "sum")
    def advance(x, direction, step):
        moved = x + step * direction
        return moved, moved * moved

    x, square = advance(x, direction, 0.5, out=(x,))

A formula may use arithmetic, comparisons, ``& | ~``, `pick`, and NumPy's abs, sqrt, minimum, maximum, sign, isfinite,
isinf and isnan.
"""

from collections.abc import Callable
from functools import partial, update_wrapper
from typing import Any, Literal, TypeAlias

import numpy as np

from sparsels.linalg.arrays import Vector
from sparsels.linalg.jit import is_in_solve, worth_fusing
from sparsels.linalg.threads import over_ranges

Value: TypeAlias = Any  # a few entries in the compiled loop, a whole vector under NumPy
Kind: TypeAlias = Literal["vector", "mask", "sum", "max"]  # "max" is never below zero

_SHORTEST_PER_THREAD = 100_000  # waking a thread costs as much as this many entries
_STORED: dict[str, np.dtype[Any]] = {"vector": np.dtype(np.float64), "mask": np.dtype(np.bool_)}
_REDUCTIONS: dict[str, Callable[[Vector], float]] = {
    "sum": np.add.reduce,
    "max": partial(np.maximum.reduce, initial=0.0),
}

pick: Callable[[Value, Value, Value], Value] = np.where


class Fused:
    """A formula over vectors of one length and scalars. The first argument must be a vector."""

    def __init__(self, formula: Callable[..., Any], kinds: tuple[Kind, ...]) -> None:
        update_wrapper(self, formula)
        self.formula = formula
        self._kinds = kinds
        self._stored = [place for place, kind in enumerate(kinds) if kind in _STORED]
        self._reduced = [(place, _REDUCTIONS[kind]) for place, kind in enumerate(kinds) if kind in _REDUCTIONS]
        self._quiet_formula = np.errstate(all="ignore")(formula)  # `pick` computes the branch not taken too
        self._loops: dict[tuple[str, ...], Callable[..., None]] = {}

    def __call__(self, *arguments: Any, out: tuple[Any, ...] = ()) -> Any:
        """The results, in the formula's order. `out` receives the first vectors, and may repeat arguments."""
        if worth_fusing(arguments[0].size):
            results = self._with_loop(arguments, out)
        else:
            values = (self.formula if is_in_solve() else self._quiet_formula)(*arguments)
            results = list(values) if len(self._kinds) > 1 else [values]
            for place, reduce in self._reduced:
                results[place] = float(reduce(results[place]))
            for place in self._stored:
                if id(results[place]) in map(id, arguments):
                    results[place] = results[place].copy()
            if out:
                self._delivered(results, out)
        return results[0] if len(results) == 1 else results

    def _with_loop(self, arguments: tuple[Any, ...], out: tuple[Any, ...]) -> list[Any]:
        size = arguments[0].size
        inputs, layout = zip(*[_loop_input(argument, size) for argument in arguments], strict=True)
        types = [_STORED[self._kinds[place]] for place in self._stored]
        for target, dtype in zip(out, types, strict=False):
            if target.shape != (size,):
                raise ValueError(f"a fused step of length {size} was given an output of another length")
            if target.dtype != dtype or not (target.flags.c_contiguous and target.flags.writeable):
                return self._delivered(self._with_loop(arguments, ()), out)
        targets = [*out, *[np.empty(size, dtype) for dtype in types[len(out) :]]]
        loop = self._loops.get(layout)
        if loop is None:
            from sparsels.linalg.fused_loop import write_loop

            loop = self._loops[layout] = write_loop(self.formula, self._kinds, layout)

        def totals_of(start: int, stop: int) -> Vector:
            totals = np.empty(len(self._reduced))
            loop(start, stop, totals, *inputs, *targets)
            return totals

        if size < 2 * _SHORTEST_PER_THREAD:
            results: list[Any] = totals_of(0, size).tolist()
        else:
            parts = np.array(over_ranges(totals_of, size, _SHORTEST_PER_THREAD)).T
            results = [float(reduce(totals)) for (_, reduce), totals in zip(self._reduced, parts, strict=True)]
        for place, target in zip(self._stored, targets, strict=True):
            results.insert(place, target)
        return results

    def _delivered(self, results: list[Any], out: tuple[Any, ...]) -> list[Any]:
        for target, place in zip(out, self._stored, strict=False):
            target[:] = results[place]
            results[place] = target
        return results


def fused(*kinds: Kind) -> Callable[[Callable[..., Any]], Fused]:
    """Mark a formula, saying what becomes of each of its results."""
    return lambda formula: Fused(formula, kinds)


def _loop_input(argument: Any, size: int) -> tuple[Any, str]:
    """The argument as the loop reads it, and its kind. A constant vector becomes a scalar."""
    if not isinstance(argument, np.ndarray):
        return float(argument), "scalar"
    if argument.shape != (size,):
        raise ValueError(f"a fused step of length {size} was given shape {argument.shape}")
    if not argument.strides[0]:
        return float(argument[0]), "scalar"
    kind = "mask" if argument.dtype.kind == "b" else "vector"
    return np.ascontiguousarray(argument, _STORED[kind]), kind


@fused("sum")
def _products(left: Value, right: Value) -> Value:
    return left * right


def dot(left: Vector, right: Vector) -> float:
    """The inner product. Long ones avoid BLAS, whose idle threads spin and starve the kernels that follow."""
    return float(left.dot(right) if left.size < 10_000 else _products(left, right))


def norm(vector: Vector) -> float:
    """The Euclidean length."""
    return float(dot(vector, vector) ** 0.5)

"""Write a vector step once, as a formula; run it with NumPy when short and as one threaded loop when long.

    @fused("vector", "sum")
    def advance(x, direction, step):
        moved = x + step * direction
        return moved, moved * moved

    x, square = advance(x, direction, 0.5, out=(x,))

A formula may use arithmetic, comparisons, ``& | ~``, `pick`, and NumPy's abs, sqrt, minimum, maximum, sign, isfinite,
isinf and isnan.
"""

import time
from collections.abc import Callable
from functools import partial, update_wrapper
from typing import Any, Literal, TypeAlias

import numpy as np

from sparsels.linalg.arrays import Vector
from sparsels.linalg.jit import DISABLED, is_in_solve, worth_fusing
from sparsels.linalg.threads import over_ranges

Value: TypeAlias = Any  # a few entries in the compiled loop, a whole vector under NumPy
Kind: TypeAlias = Literal["vector", "mask", "sum", "max"]  # "max" is never below zero

_SHORTEST_PER_THREAD = 100_000  # waking a thread costs as much as this many entries
# A short step gets its loop once NumPy has lost as much time as writing the loop takes. A call of the loop costs about
# `_CALL_SECONDS`, and a call that took longer than `_LONGEST_COUNTED` was probably interrupted.
_COMPILE_SECONDS, _CALL_SECONDS, _LONGEST_COUNTED = 0.02, 8e-6, 3e-4
_REAL = np.dtype(np.float64)
_STORED: dict[str, np.dtype[Any]] = {"vector": _REAL, "mask": np.dtype(np.bool_)}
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
        self._loops: dict[tuple[tuple[Kind, ...], str], Callable[..., None]] = {}
        self._unreduced: tuple[Kind, ...] = tuple("mask" if kind == "mask" else "vector" for kind in kinds)
        self._seconds_lost = 0.0  # by running short calls through NumPy

    def __call__(self, *arguments: Any, out: tuple[Any, ...] = ()) -> Any:
        """The results, in the formula's order. `out` receives the first vectors, and may repeat arguments."""
        if worth_fusing(arguments[0].size):
            results = self._with_loop(arguments, out)
        else:
            results = (self._seconds_lost > _COMPILE_SECONDS and self._with_short_loop(arguments)) or self._with_numpy(
                arguments
            )
            for place, reduce in self._reduced:
                results[place] = float(reduce(results[place]))
            if out:
                self._delivered(results, out)
        return results[0] if len(results) == 1 else results

    def _with_numpy(self, arguments: tuple[Any, ...]) -> list[Any]:
        """Every result as a vector."""
        started = time.perf_counter()
        values = (self.formula if is_in_solve() else self._quiet_formula)(*arguments)
        self._seconds_lost += min(time.perf_counter() - started, _LONGEST_COUNTED) - _CALL_SECONDS
        results = list(values) if len(self._kinds) > 1 else [values]
        for place in self._stored:
            if id(results[place]) in map(id, arguments):
                results[place] = results[place].copy()
        return results

    def _with_short_loop(self, arguments: tuple[Any, ...]) -> list[Any]:
        """`_with_numpy` to the bit, since NumPy still adds the terms up; nothing if the loop cannot do that."""
        shape = arguments[0].shape
        if DISABLED or len(shape) != 1 or not shape[0]:
            return []
        try:
            inputs, layout = _loop_inputs(arguments, shape)
            loop = self._loop(self._unreduced, layout)
        except (TypeError, ValueError):  # a shape or an operation that only NumPy takes
            self._seconds_lost = -np.inf
            return []
        results = [np.empty(shape, _STORED[kind]) for kind in self._unreduced]
        loop(0, shape[0], results[0], *inputs, *results)
        return results

    def _loop(self, kinds: tuple[Kind, ...], layout: str) -> Callable[..., None]:
        if (loop := self._loops.get((kinds, layout))) is None:
            from sparsels.linalg.fused_loop import write_loop

            loop = self._loops[kinds, layout] = write_loop(self.formula, kinds, layout)
        return loop

    def _with_loop(self, arguments: tuple[Any, ...], out: tuple[Any, ...]) -> list[Any]:
        size = arguments[0].size
        inputs, layout = _loop_inputs(arguments, (size,))
        types = [_STORED[self._kinds[place]] for place in self._stored]
        for target, dtype in zip(out, types, strict=False):
            if target.shape != (size,):
                raise ValueError(f"a fused step of length {size} was given an output of another length")
            if target.dtype != dtype or not (target.flags.c_contiguous and target.flags.writeable):
                return self._delivered(self._with_loop(arguments, ()), out)
        targets = [*out, *[np.empty(size, dtype) for dtype in types[len(out) :]]]
        loop = self._loop(self._kinds, layout)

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


def _loop_inputs(arguments: tuple[Any, ...], shape: tuple[int, ...]) -> tuple[list[Any], str]:
    """The arguments as the loop reads them, and a letter for each: scalar (a constant vector too), vector or mask."""
    inputs, layout = [], ""
    for argument in arguments:
        if not isinstance(argument, np.ndarray) or not argument.ndim:
            argument, letter = float(argument), "s"
        elif argument.shape != shape:
            raise ValueError(f"a fused step of length {shape[0]} was given shape {argument.shape}")
        elif argument.strides == (8,) and argument.dtype is _REAL:
            letter = "v"
        elif not argument.strides[0]:
            argument, letter = float(argument[0]), "s"
        elif argument.dtype.kind == "b":
            argument, letter = np.ascontiguousarray(argument), "m"
        else:
            argument, letter = np.ascontiguousarray(argument, _REAL), "v"
        inputs.append(argument)
        layout += letter
    return inputs, layout


@fused("sum")
def _products(left: Value, right: Value) -> Value:
    return left * right


def dot(left: Vector, right: Vector) -> float:
    """The inner product. Long ones avoid BLAS, whose idle threads spin and starve the kernels that follow."""
    return float(left.dot(right) if left.size < 10_000 else _products(left, right))


def norm(vector: Vector) -> float:
    """The Euclidean length."""
    return float(dot(vector, vector) ** 0.5)

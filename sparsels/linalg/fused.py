"""Write a vector step once, as a formula; run it with NumPy when short and as one threaded loop when long.

    @fused("vector", "sum")
    def advance(x, direction, step):
        moved = x + step * direction
        return moved, moved * moved

    x, square = advance(x, direction, 0.5, out=(x,))

A formula must hold for scalars and arrays alike: arithmetic, comparisons, ``& |``, NumPy's ufuncs and `pick`.
"""

from collections.abc import Callable
from functools import update_wrapper
from types import FunctionType
from typing import Any, Literal, TypeAlias

import numpy as np

from sparsels.linalg.arrays import Vector
from sparsels.linalg.jit import Kernel, worth_compiling
from sparsels.linalg.threads import over_ranges

Value: TypeAlias = Any  # one entry in the compiled loop, a whole vector under NumPy
Kind: TypeAlias = Literal["vector", "mask", "sum", "max"]  # "max" is never below zero

_SHORTEST_PER_THREAD = 100_000  # waking a thread costs as much as this many entries
_STORED = {"vector": np.float64, "mask": np.bool_}
_REDUCTIONS: dict[str, Callable[[Vector], float]] = {
    "sum": lambda values: float(np.add.reduce(values)),
    "max": lambda values: float(np.maximum.reduce(values, initial=0.0)),
}


def pick(condition: Value, if_true: Value, if_false: Value) -> Value:
    """`numpy.where` for formulas."""
    return np.where(condition, if_true, if_false)


def _pick_one(condition: bool, if_true: float, if_false: float) -> float:
    return if_true if condition else if_false


_PICK_ONE = Kernel(_pick_one, reorder=False, inline=False)


class Fused:
    """A formula over vectors of one length and scalars. The first argument must be a vector."""

    def __init__(self, formula: Callable[..., Any], kinds: tuple[Kind, ...]) -> None:
        update_wrapper(self, formula)
        self.formula = formula
        self._kinds = kinds
        self._stored = [place for place, kind in enumerate(kinds) if kind in _STORED]
        self._quiet_formula = np.errstate(all="ignore")(formula)  # `pick` computes the branch not taken too
        self._loops: dict[tuple[str, tuple[int, ...]], Kernel] = {}

    def __call__(self, *arguments: Any, out: tuple[Any, ...] = ()) -> Any:
        """The results, in the formula's order. `out` receives the first vectors, and may repeat arguments."""
        if not worth_compiling(arguments[0].size):
            results = self._with_numpy(arguments, out)
        else:
            results = self._with_loop(arguments, out)
        return results[0] if len(results) == 1 else results

    def _with_numpy(self, arguments: tuple[Any, ...], out: tuple[Any, ...]) -> list[Any]:
        values = self._quiet_formula(*arguments)
        results = list(values) if len(self._kinds) > 1 else [values]
        given = set(map(id, arguments))
        for place, kind in enumerate(self._kinds):
            if kind in _REDUCTIONS:
                results[place] = _REDUCTIONS[kind](results[place])
            elif id(results[place]) in given:
                results[place] = results[place].copy()
        for target, place in zip(out, self._stored, strict=False):
            target[:] = results[place]
            results[place] = target
        return results

    def _with_loop(self, arguments: tuple[Any, ...], out: tuple[Any, ...]) -> list[Any]:
        size = arguments[0].size
        inputs, layout = _loop_inputs(arguments, size)
        targets = [*out, *[np.empty(size, _STORED[self._kinds[place]]) for place in self._stored[len(out) :]]]
        # The compiler vectorises an update in place only if it sees one array, not two that overlap.
        places = {id(argument): place for place, argument in enumerate(arguments)} if out else {}
        aliases = tuple([places.get(id(target), -1) for target in targets])
        if any(target.shape != (size,) for target in out):
            raise ValueError(f"a fused step of length {size} was given an output of another length")
        inputs += [target for target, alias in zip(targets, aliases, strict=True) if alias < 0]
        loop = self._loops.get((layout, aliases))
        if loop is None:
            loop = self._loops[layout, aliases] = _write_loop(self.formula, self._kinds, layout, aliases)
        if size < 2 * _SHORTEST_PER_THREAD:
            results = list(loop(0, size, *inputs))
        else:
            parts = over_ranges(lambda start, stop: loop(start, stop, *inputs), size, _SHORTEST_PER_THREAD)
            totals = zip([kind for kind in self._kinds if kind in _REDUCTIONS], zip(*parts, strict=True), strict=True)
            results = [sum(values) if kind == "sum" else max(values) for kind, values in totals]
        for place, target in zip(self._stored, targets, strict=True):
            results.insert(place, target)
        return results


def fused(*kinds: Kind) -> Callable[[Callable[..., Any]], Fused]:
    """Mark a formula, saying what becomes of each of its results."""
    return lambda formula: Fused(formula, kinds)


def _loop_inputs(arguments: tuple[Any, ...], size: int) -> tuple[list[Any], str]:
    """The arguments with constant vectors as scalars, and for each a letter: v for a vector, s for a scalar."""
    inputs, layout = [], ""
    for argument in arguments:
        if not isinstance(argument, np.ndarray):
            argument, letter = float(argument), "s"
        elif argument.shape != (size,):
            raise ValueError(f"a fused step of length {size} was given shape {argument.shape}")
        elif argument.strides[0]:
            letter = "v"
        else:
            argument, letter = argument[0], "s"
        inputs.append(argument)
        layout += letter
    return inputs, layout


def _write_loop(formula: Any, kinds: tuple[Kind, ...], layout: str, aliases: tuple[int, ...]) -> Kernel:
    inputs = [f"a{k}" for k in range(len(layout))]
    targets = [f"out{k}" if alias < 0 else inputs[alias] for k, alias in enumerate(aliases)]
    entries = [f"{name}[i]" if shape == "v" else name for name, shape in zip(inputs, layout, strict=True)]
    before, body, after, stored = [], [], [], iter(targets)
    for k, kind in enumerate(kinds):
        if kind == "sum":
            before.append(f"t{k} = 0.0")
            body.append(f"t{k} += r{k}")
            after.append(f"t{k}")
        elif kind == "max":  # nonnegative floats order as their bits do, and an integer maximum vectorises
            before.append(f"t{k} = 0")
            body.append(f"t{k} = max(t{k}, np.float64(r{k}).view(np.int64))")
            after.append(f"np.int64(t{k}).view(np.float64)")
        else:
            body.append(f"{next(stored)}[i] = r{k}")
    name = "_".join([formula.__name__, layout, *(str(alias + 1) for alias in aliases)])
    lines = [
        f"def {name}(start, stop, {', '.join(inputs + [t for t in targets if t not in inputs])}):",
        *(f"  {line}" for line in before),
        "  for i in range(np.uint64(start), np.uint64(stop)):",
        f"    {', '.join(f'r{k}' for k in range(len(kinds)))} = formula({', '.join(entries)})",
        *(f"    {line}" for line in body),
        f"  return ({''.join(f'{total}, ' for total in after)})",
    ]
    scope = {"__name__": formula.__module__, "np": np, "formula": _for_one_entry(formula)}
    # Under the formula's file name, Numba caches the loop and drops it when that file changes.
    exec(compile("\n".join(lines), formula.__code__.co_filename, "exec"), scope)
    return Kernel(scope[name], reorder=True, inline=False)


def _for_one_entry(formula: Any) -> Kernel:
    """The formula for scalars, with the plain functions that it calls compiled likewise."""
    scope = dict(formula.__globals__)
    for name in formula.__code__.co_names:
        if isinstance(scope.get(name), FunctionType):
            scope[name] = _PICK_ONE if scope[name] is pick else _for_one_entry(scope[name])
    return Kernel(FunctionType(formula.__code__, scope, formula.__name__), reorder=False, inline=True)


@fused("sum")
def _products(left: Value, right: Value) -> Value:
    return left * right


def dot(left: Vector, right: Vector) -> float:
    """The inner product. Long ones avoid BLAS, whose idle threads spin and starve the kernels that follow."""
    return float(left @ right if left.size < 10_000 else _products(left, right))


def norm(vector: Vector) -> float:
    """The Euclidean length."""
    return float(dot(vector, vector) ** 0.5)

"""Sums over a vector, or over each row of an array that holds a problem a row, so that one rule can serve both."""

from functools import cache
from typing import Any

import numpy as np

from sparsels.linalg.arrays import Vector
from sparsels.linalg.fused import Fused, Kind, Value, dot, fused


def inner(left: Vector, right: Vector) -> Value:
    """The inner product for each problem."""
    return dot(left, right) if left.ndim == right.ndim == 1 else np.vecdot(left, right)


def spread(number: Value) -> Value:
    """A number for each problem, shaped to multiply that problem's vector."""
    return number[:, None] if isinstance(number, np.ndarray) and number.ndim else number


def larger(left: Value, right: Value) -> Value:
    """`numpy.maximum`, without its cost for two numbers. NaN in `left` is kept."""
    return max(left, right) if isinstance(left, float) and isinstance(right, float) else np.maximum(left, right)


def smaller(left: Value, right: Value) -> Value:
    """`numpy.minimum` likewise."""
    return min(left, right) if isinstance(left, float) and isinstance(right, float) else np.minimum(left, right)


def square(number: Value) -> Value:
    """It overflows to infinity, where a Python float's power raises."""
    return number * number


def summed(formula: Fused, count: int, *arguments: Value) -> Any:
    """The `count` sums of `formula` for each problem. The first argument has the full shape."""
    shape = arguments[0].shape
    if len(shape) == 1:
        return formula(*arguments)
    parts = _unsummed(formula, count)(*(_flattened(argument, shape) for argument in arguments))
    return [part.reshape(shape) @ np.ones(shape[1]) for part in parts]


@cache
def _unsummed(formula: Fused, count: int) -> Fused:
    kind: Kind = "vector"
    return fused(*[kind] * count)(formula.formula)


def _flattened(argument: Value, shape: tuple[int, ...]) -> Value:
    if not isinstance(argument, np.ndarray):
        return argument
    return argument[0] if argument.strides == (0,) else np.broadcast_to(argument, shape).reshape(-1)

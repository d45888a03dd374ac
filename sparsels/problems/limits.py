"""Bounds and row limits, in each of the ways that they are written."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from sparsels.errors import InvalidProblem, warn
from sparsels.linalg.arrays import Vector
from sparsels.problems.alignment import VARIABLES, Alignment
from sparsels.problems.containers import Labelled, is_labelled, taken_apart, with_mask
from sparsels.problems.labels import Labels
from sparsels.problems.validation import as_real_array, as_vector, spelled

_SIDE_NAMES = (("lb", "ub"), ("lower", "upper"), ("low", "high"), ("lo", "hi"), ("min", "max"))
_SAYING_WHICH = "pass (lb, ub) as a tuple of two NumPy arrays; for (low, high) pairs that is tuple(np.array(pairs).T)"


def as_limits(name: str, lower: Any, upper: Any, size: int, unit: str) -> tuple[Vector, Vector]:
    """Lower and upper limits for `size` variables or rows. A scalar is broadcast and takes no memory."""
    low = _as_limit(f"{name}: lb", lower, -math.inf, size, unit)
    high = _as_limit(f"{name}: ub", upper, math.inf, size, unit)
    crossed = low > high
    if np.count_nonzero(crossed):
        index = int(np.argmax(crossed))
        raise InvalidProblem(
            f"{name}: lb[{index}] = {low[index]:g} is above ub[{index}] = {high[index]:g} at index {index}; "
            "make lb <= ub"
        )
    return low, high


def as_bounds(bounds: Any, size: int, alignment: Alignment | None = None) -> tuple[Vector, Vector]:
    """(lb, ub) from None, that pair, a `scipy.optimize.Bounds`, or a (low, high) pair for each variable."""
    alignment = alignment or Alignment()
    lower, upper = _sides(bounds, size, alignment)
    lower, upper = alignment.ordered("lb", lower, "bounds: lb"), alignment.ordered("ub", upper, "bounds: ub")
    return as_limits("bounds", lower, upper, size, "variable")


def _sides(bounds: Any, size: int, alignment: Alignment) -> Any:
    if bounds is None:
        return None, None
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        return bounds.lb, bounds.ub
    if is_labelled(bounds):
        return _sides_of_table(taken_apart("bounds", bounds), size, alignment)
    if not isinstance(bounds, tuple | list | np.ndarray):
        bounds = tuple(bounds) if isinstance(bounds, Iterable) else ()
    count = len(bounds) if getattr(bounds, "ndim", 1) else 0
    if count == 2:
        return _sides_of_two(bounds) if size == 2 else bounds
    pairs = _as_pairs(bounds)
    if pairs is None or count not in (1, size):
        found = f", but there are {count} pairs" if pairs is not None else ""
        raise InvalidProblem(
            "bounds must be (lb, ub), which is tuple(zip(*pairs)), a scipy.optimize.Bounds, "
            f"or a (low, high) pair for each of the {size} variables{found}"
        )
    return pairs[:, 0], pairs[:, 1]


def _as_pairs(bounds: Any) -> Any:
    try:
        pairs = with_mask(bounds)
    except ValueError:
        return None
    return pairs if pairs.ndim == 2 and pairs.shape[1] == 2 else None


def _sides_of_table(table: Labelled, size: int, alignment: Alignment) -> Any:
    """A table with a row or a column for each variable, or a Series of pairs."""
    values, labels = table
    if values.ndim == 1 and (pairs := _as_pairs(list(values))) is not None:
        return [Labelled(side, labels) for side in pairs.T]
    if values.ndim != 2 or 2 not in values.shape:
        return _sides(values, size, alignment)
    for axis in (1, 0):
        if (order := _order_of_sides(labels[axis])) is not None:
            return [Labelled(values.take(side, axis), (labels[1 - axis],)) for side in order]
    by_rows = values.shape[1] == 2
    if values.shape == (2, 2):
        names = alignment.labels(VARIABLES)
        fits = [some is not None and names is not None and set(some) == set(names) for some in labels]
        if fits[0] == fits[1]:
            raise InvalidProblem("bounds is a 2 x 2 table, which is ambiguous; name its columns lb and ub")
        by_rows = fits[0]
    return [Labelled(side, (labels[not by_rows],)) for side in (values.T if by_rows else values)]


def _order_of_sides(labels: Labels | None) -> list[int] | None:
    """Where the lower and the upper bounds stand, if two labels name them."""
    names = [str(label).casefold() for label in labels] if labels is not None and len(labels) == 2 else []
    return next(([names.index(side) for side in pair] for pair in _SIDE_NAMES if set(pair) == set(names)), None)


def _sides_of_two(bounds: Any) -> Any:
    """For two variables, two pairs may be (lb, ub) or (low, high) twice. The documented reading is the first."""
    kinds = {type(side) for side in bounds}
    if not (isinstance(bounds, np.ndarray) or kinds <= {list, tuple}) or (pairs := _as_pairs(bounds)) is None:
        return bounds
    documented, other = _reading(*pairs), _reading(*pairs.T)
    if other is None or np.array_equal(other, np.array(documented)):
        return bounds
    if isinstance(bounds, list) and kinds == {tuple}:  # as linprog's users write pairs
        if documented is None:
            return pairs.T
        raise InvalidProblem(f"bounds is ambiguous: {_both_readings(documented, other)}; {_SAYING_WHICH}")
    if documented is None:
        return bounds
    # Nobody fixes both variables, and a tuple of lists is (lb, ub) unless it is one pair twice.
    is_usual = isinstance(bounds, tuple) and kinds == {list} and bounds[0] != bounds[1]
    if not is_usual and (other[0] < other[1]).any():
        warn(f"bounds has two readings, and the first is taken: {_both_readings(documented, other)}; {_SAYING_WHICH}")
    return bounds


def _reading(lower: Any, upper: Any) -> tuple[Vector, Vector] | None:
    try:
        return as_limits("bounds", lower, upper, 2, "variable")
    except InvalidProblem:
        return None


def _both_readings(documented: tuple[Vector, Vector], other: tuple[Vector, Vector]) -> str:
    first, second = (
        " and ".join(f"{lb[j]:g} <= x[{j}] <= {ub[j]:g}" for j in (0, 1)) for lb, ub in (documented, other)
    )
    return f"as (lb, ub) it means {first}, but as a (low, high) pair for each variable, {second}"


def _as_limit(name: str, value: Any, absent: float, size: int, unit: str) -> Vector:
    array = as_real_array(name, absent if value is None else value, none=absent)
    if array.size == 1 and (array.item() == absent or math.isfinite(array.item())):
        return np.ndarray((size,), np.float64, array.tobytes(), strides=(0,))
    if array.size != 1:
        array = as_vector(name, array, size, f"one for each {unit}, or a scalar", finite=False)
    allowed = (array > -absent if absent > 0 else array < -absent).ravel()
    if np.count_nonzero(allowed) < allowed.size:
        index = int(np.argmin(allowed))
        raise InvalidProblem(f"{name}[{index}] is {spelled(array.ravel()[index])}; use None or {absent} for no limit")
    return array

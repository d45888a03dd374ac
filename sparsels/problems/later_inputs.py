"""Inputs that meet a problem after it is built: a start, a point to judge, a new right-hand side."""

from typing import Any

import numpy as np

from sparsels.linalg.arrays import Vector
from sparsels.problems import LeastSquares, Problem
from sparsels.problems.containers import Labelled, is_labelled, labels_along
from sparsels.problems.limits import as_bounds
from sparsels.problems.validation import as_vector, without_gaps


def holds_point(value: Any) -> bool:
    """Whether `value` is a result whose `x` is a point, and not a Series with an entry called x."""
    return hasattr(value, "x") and not is_labelled(value)


def as_point(name: str, value: Any, problem: Problem) -> Vector:
    """A value for each variable, from a vector or a result, matched by name where both sides have names."""
    if holds_point(value):
        names = getattr(value, "variable_names", None)
        value = np.ravel(value.x) if names is None else Labelled(np.ravel(value.x), (names,))
    if is_labelled(value):
        value = problem._alignment().ordered("x", value, name)
    return as_vector(name, value, problem.size, "one for each variable")


def in_problem_order(role: str, value: Any, problem: Problem) -> Any:
    """A new b, B, c, b_ub, b_eq or x0 without its labels, in the problem's order and still to be validated.

    In b and B, a gap in a row of weight zero is filled.
    """
    if is_labelled(value):
        value = problem._alignment().ordered(role, value)
    if role in ("b", "B") and isinstance(problem, LeastSquares):
        value = without_gaps(role, value, problem.weights)
    return value


def zero_side(rows: int, B: Any, axis: Any) -> Any:
    """A b for a problem whose right-hand sides `B` come later. Their labels set the order before the weights' do."""
    labels = labels_along(B, axis)
    return np.zeros(rows) if labels is None or len(labels) != rows else Labelled(np.zeros(rows), (labels,))


def bounds_for(bounds: Any, problem: Problem) -> tuple[Vector, Vector]:
    """New bounds, validated and in the problem's order."""
    return as_bounds(bounds, problem.size, problem._alignment())

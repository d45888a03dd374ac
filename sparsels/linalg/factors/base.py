"""The interface of a sparse symmetric factorisation."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sparsels.errors import Breakdown
from sparsels.linalg.arrays import Indices, Sparse, Vector


class FactorCost(NamedTuple):
    """What a factorisation is predicted to take."""

    bytes: float
    seconds: float  # of one numeric factorisation, by a fixed model: choices must not depend on the clock


def no_limit() -> None:
    """A `check_time` that never raises."""


class Factor(ABC):
    """A pattern analysed once and factored many times.

    `choose.analyse(lower, definite=..., backend=...)` makes one from the lower triangle in canonical CSC form,
    with every diagonal entry stored. Unless `definite`, the matrix is quasi-definite: any order of pivots works.
    """

    name: str  # "cholmod", "banded", "ldl" or "dense"
    cost: FactorCost

    @abstractmethod
    def factor(self, values: Vector, check_time: Callable[[], None] = no_limit) -> None:
        """Factor the matrix with these values in place of `lower.data`.

        Raises `Breakdown` at a zero pivot, and at a negative one if the matrix was declared definite.
        Our own code calls `check_time`, and so heeds Ctrl-C, several times a second; a library's cannot.
        """

    @abstractmethod
    def solve(self, rhs: Vector) -> Vector:
        """Solve with the latest factor, into a new array."""


def entry_columns(lower: Sparse) -> Indices:
    """The column of each stored entry."""
    return np.repeat(np.arange(lower.shape[1], dtype=lower.indices.dtype), np.diff(lower.indptr))


def require_pivots(pivots: Vector, definite: bool) -> None:
    """Raise `Breakdown` unless the D of an LDL' factorisation is usable."""
    sizes = pivots if definite else np.abs(pivots)
    if not (sizes.min() > 0 and sizes.max() < np.inf):
        raise Breakdown("a pivot is not positive" if definite else "a pivot is zero or not finite")

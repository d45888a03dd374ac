"""What the package's operators share as SciPy operators."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from sparsels.errors import InvalidProblem
from sparsels.linalg.arrays import Vector
from sparsels.linalg.structured import Structured
from sparsels.problems.validation import as_count

LEAST_WORK_PER_THREAD = 1_000_000  # multiply-adds that pay for waking a thread


class RealOperator(LinearOperator, Structured):  # type: ignore[misc]
    """A float64 operator whose products see only flat, contiguous float64 vectors."""

    def __init__(self, shape: tuple[int, int]) -> None:
        super().__init__(np.float64, shape)

    @abstractmethod
    def _forward(self, x: Vector) -> Vector: ...

    @abstractmethod
    def _backward(self, y: Vector) -> Vector: ...

    def _matvec(self, x: Any) -> Any:
        return _applied(self._forward, x)

    def _rmatvec(self, y: Any) -> Any:
        return _applied(self._backward, y)


def as_shape(shape: Any, *, least: int) -> tuple[int, ...]:
    """A length, or a sequence of lengths, as a tuple."""
    lengths = tuple(shape) if np.iterable(shape) else (shape,)
    if not lengths:
        raise InvalidProblem("shape is empty; pass at least one length")
    return tuple(as_count(f"shape[{axis}]", length, least=least) for axis, length in enumerate(lengths))


def _applied(product: Callable[[Vector], Vector], vector: Any) -> Any:
    if np.iscomplexobj(vector):
        return _applied(product, vector.real) + 1j * _applied(product, vector.imag)
    # Always read-only, so that each kernel is compiled once.
    flat = np.ascontiguousarray(vector, dtype=np.float64).reshape(-1)
    flat.flags.writeable = False
    return product(flat)

"""Round a vector to floats so that the errors cancel, by Lenstra, Lenstra and Lovász's reduction and Babai's planes.

The nearest floats to the coefficients of a fit to timestamps spoil the fit in its fourth digit. Floats a little
further off, whose errors lie along the nearly dependent direction, do not.
"""

from decimal import Decimal
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Long: TypeAlias = NDArray[Any]  # of `Decimal`

_LOVASZ = Decimal("0.75")  # the usual constant
_MOST_SWAPS = 2000  # a safeguard, since in floating point the reduction need not end


def nearest_integers(gram: Long, target: Long) -> Long:
    """Integers k for which ``(k - target)' gram (k - target)`` is nearly least. `gram` is positive definite."""
    basis, k = np.eye(len(gram), dtype=int) * Decimal(1), 1
    for _ in range(_MOST_SWAPS):
        if k >= len(gram):
            break
        planes, squares = _orthogonalised(basis[:k], gram)
        basis[k] -= _nearest(basis[:k], planes, squares, basis[k])
        overlap, square = planes[-1] @ basis[k], _orthogonalised(basis[: k + 1], gram)[1][-1]
        if square + overlap**2 / squares[-1] >= _LOVASZ * squares[-1]:
            k += 1
        else:
            basis[[k - 1, k]], k = basis[[k, k - 1]], max(k - 1, 1)
    return _nearest(basis, *_orthogonalised(basis, gram), target)


def _orthogonalised(basis: Long, gram: Long) -> tuple[list[Long], list[Decimal]]:
    """Gram and Schmidt's vectors, each times `gram`, and their squared lengths."""
    vectors: list[Long] = []
    planes: list[Long] = []
    squares: list[Decimal] = []
    for vector in basis:
        for earlier, plane, square in zip(vectors, planes, squares, strict=True):
            vector = vector - earlier * (plane @ vector / square)
        vectors.append(vector)
        planes.append(gram @ vector)
        squares.append(planes[-1] @ vector)
    return planes, squares


def _nearest(basis: Long, planes: list[Long], squares: list[Decimal], target: Long) -> Long:
    point = 0 * target
    for vector, plane, square in reversed(list(zip(basis, planes, squares, strict=True))):
        point = point + (plane @ (target - point) / square).to_integral_value() * vector
    return np.asarray(point)

"""Names for the array types used throughout."""

import copy
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Vector: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.integer[Any]]
Sparse: TypeAlias = Any  # a SciPy sparse array; SciPy ships no types
MatrixLike: TypeAlias = Any  # sparse, dense, or an operator with shape, matvec and rmatvec

EPS = float(np.finfo(np.float64).eps)
TINY = float(np.finfo(np.float64).tiny)


def is_operator(matrix: Any) -> bool:
    """Whether `matrix` is known by its products alone."""
    return callable(getattr(matrix, "matvec", None)) and hasattr(matrix, "shape")


def magnitudes(entries: MatrixLike) -> MatrixLike:
    """The absolute value of an array, or of a CSR array, whose indices it then shares."""
    if isinstance(entries, np.ndarray):
        return np.abs(entries)
    return with_values(entries, np.abs(entries.data))


def with_values(entries: Sparse, values: Vector) -> Sparse:
    """Other values in the pattern of a CSR array, without the checks of SciPy's constructor."""
    other = copy.copy(entries)
    other.data = values
    return other


def read_only(array: Any) -> Any:
    """A view of `array` that cannot be written through."""
    view = array.view()
    view.flags.writeable = False
    return view

"""Turn what the caller passed into clean, read-only float64 data, or say what is wrong with it."""

import math
import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsels.errors import InvalidProblem
from sparsels.linalg.arrays import MatrixLike, Sparse, Vector, is_operator

# A clean matrix with more entries than this is shared with the caller: a copy would double the memory.
_LARGEST_COPY = 1 << 20


def read_only(array: Any) -> Any:
    """A view of `array` that cannot be written through."""
    view = array.view()
    view.flags.writeable = False
    return view


def as_real_array(name: str, value: Any) -> Vector:
    """`value` as a float64 array, which may share memory with it."""
    if type(value) is np.ndarray and value.dtype == np.float64:
        return value
    if value is None:
        raise InvalidProblem(f"{name} is None; pass an array of numbers")
    if np.ma.is_masked(value):
        raise InvalidProblem(f"{name} has masked entries; fill or remove them first")
    try:
        array = np.asarray(value.toarray() if sp.issparse(value) else value)
        if array.dtype.kind in "biufO":
            return array.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError) as error:
        raise InvalidProblem(f"{name} is not a rectangular array of real numbers: {error}") from None
    raise _wrong_type(name, array.dtype)


def require_finite(name: str, array: Vector) -> None:
    """Refuse NaN and infinity, naming the first."""
    finite = np.isfinite(array)
    if not finite.all():
        position = np.unravel_index(np.argmin(finite), array.shape)
        raise _not_finite(name, position, array[position])


def as_vector(name: str, value: Any, size: int | None, reason: str = "", *, finite: bool = True) -> Vector:
    """A read-only copy of shape (size,). `reason` says where the size comes from."""
    array = as_real_array(name, value)
    if array.ndim == 0 or (array.ndim == 2 and array.shape[1] == 1):
        array = array.reshape(-1)
    if array.ndim != 1:
        raise InvalidProblem(
            f"{name} has shape {array.shape}, but must be a vector of shape (m,) or (m, 1); "
            "flatten it, or use solve_many for many right-hand sides"
        )
    if size is not None and array.size != size:
        raise InvalidProblem(f"{name} has {array.size} entries, but needs {size}: {reason}")
    if finite:
        require_finite(name, array)
    array = array.copy()
    array.flags.writeable = False
    return array


def as_number(name: str, value: Any, *, least: float = -math.inf, most: float = math.inf, finite: bool = True) -> float:
    """A real scalar between `least` and `most`."""
    if type(value) is not float:
        array = as_real_array(name, value)
        if array.size != 1:
            raise InvalidProblem(f"{name} must be one number, not an array of shape {array.shape}")
        value = array.item()
    if math.isnan(value) or (finite and math.isinf(value)):
        raise InvalidProblem(f"{name} is {_spelled(value)}; pass a finite number")
    if value < least:
        raise InvalidProblem(f"{name} is {value:g}, but must be at least {least:g}")
    if value > most:
        raise InvalidProblem(f"{name} is {value:g}, but must be at most {most:g}; change the units")
    return float(value)


def as_count(name: str, value: Any, *, least: int = 0) -> int:
    """A whole number of at least `least`."""
    whole = isinstance(value, numbers.Integral) or (isinstance(value, float) and value.is_integer())
    if not whole or isinstance(value, bool) or value < least:
        raise InvalidProblem(f"{name} is {value!r}, but must be a whole number of at least {least}")
    return int(value)


def as_matrix(name: str, value: Any, columns: int | None = None) -> MatrixLike:
    """A canonical CSR array, a C-ordered dense array, or the caller's operator."""
    if sp.issparse(value):
        matrix = _as_csr(name, value)
    elif is_operator(value):
        matrix = _as_operator(name, value)
    else:
        matrix = _as_dense(name, value)
    if columns is not None and matrix.shape[1] != columns:
        raise InvalidProblem(f"{name} has {matrix.shape[1]} columns, but needs {columns}: one for each variable")
    return matrix


def as_limits(name: str, lower: Any, upper: Any, size: int, unit: str) -> tuple[Vector, Vector]:
    """Lower and upper limits for `size` variables or rows. A scalar is broadcast and takes no memory."""
    low = _as_limit(f"{name}: lb", lower, -math.inf, size, unit)
    high = _as_limit(f"{name}: ub", upper, math.inf, size, unit)
    crossed = low > high
    if crossed.any():
        index = int(np.argmax(crossed))
        raise InvalidProblem(
            f"{name}: lb[{index}] = {low[index]:g} is above ub[{index}] = {high[index]:g} at index {index}; "
            "make lb <= ub"
        )
    return low, high


def as_bounds(bounds: Any, size: int) -> tuple[Vector, Vector]:
    """(lb, ub) from None, a pair or a `scipy.optimize.Bounds`."""
    if bounds is None:
        bounds = (None, None)
    elif hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        bounds = (bounds.lb, bounds.ub)
    if size == 2 and isinstance(bounds, list) and all(isinstance(item, tuple) for item in bounds):
        raise InvalidProblem(
            "bounds is a list of pairs, which for two variables is ambiguous; pass the tuple (lb, ub), "
            "or tuple(zip(*pairs)) for (low, high) pairs"
        )
    try:
        lower, upper = bounds
    except (TypeError, ValueError):
        raise InvalidProblem(
            "bounds must be (lb, ub) or a scipy.optimize.Bounds; for a list of (low, high) pairs, "
            "pass tuple(zip(*pairs))"
        ) from None
    return as_limits("bounds", lower, upper, size, "variable")


def as_names(name: str, value: Iterable[str] | None, size: int) -> tuple[str, ...] | None:
    """One text label for each of `size` things."""
    if value is None:
        return None
    names = tuple(map(str, value))
    if len(names) != size:
        raise InvalidProblem(f"{name} has {len(names)} entries, but needs {size}")
    return names


def _as_limit(name: str, value: Any, absent: float, size: int, unit: str) -> Vector:
    if value is None:
        value = absent
    elif isinstance(value, list | tuple) or getattr(value, "dtype", None) == np.dtype(object):
        value = np.asarray(value, dtype=object)
        value = np.where(np.equal(value, np.array(None)), absent, value)
    array = as_real_array(name, value)
    if array.size == 1 and (array.item() == absent or math.isfinite(array.item())):
        return np.ndarray((size,), np.float64, array.tobytes(), strides=(0,))
    if array.size != 1:
        array = as_vector(name, array, size, f"one for each {unit}, or a scalar", finite=False)
    wrong = (np.isnan(array) | (array == -absent)).ravel()
    if wrong.any():
        index = int(np.argmax(wrong))
        raise InvalidProblem(f"{name}[{index}] is {_spelled(array.ravel()[index])}; use None or {absent} for no limit")
    return array


def _as_dense(name: str, value: Any) -> Vector:
    array = as_real_array(name, value)
    if array.ndim != 2:
        raise InvalidProblem(f"{name} has shape {array.shape}, but must be a matrix; write one row as [[...]]")
    require_finite(name, array)
    private: Vector = read_only(np.array(array, order="C", copy=True if array.size <= _LARGEST_COPY else None))
    return private


def _as_csr(name: str, value: Sparse) -> Sparse:
    if value.ndim != 2:
        raise InvalidProblem(f"{name} has shape {value.shape}, but must be a matrix; reshape one row to (1, n)")
    if value.dtype.kind not in "biuf":
        raise _wrong_type(name, value.dtype)
    _require_valid_indices(name, value)
    # Widen first: duplicates summed as booleans or small integers would saturate or wrap.
    if value.dtype != np.float64:
        value = value.tocoo(copy=True)
        value.data = value.data.astype(np.float64)
    matrix = sp.csr_array(value)
    if not matrix.has_canonical_format or matrix.nnz <= _LARGEST_COPY:
        matrix = matrix.copy()
        matrix.sum_duplicates()
    finite = np.isfinite(matrix.data)
    if not finite.all():
        entry = int(np.argmin(finite))
        row = np.searchsorted(matrix.indptr, entry, side="right") - 1
        raise _not_finite(name, (row, matrix.indices[entry]), matrix.data[entry])
    index_type = np.int32 if max(matrix.nnz, *matrix.shape) < 2**31 else np.int64
    matrix.data = read_only(np.ascontiguousarray(matrix.data))
    matrix.indices = read_only(np.ascontiguousarray(matrix.indices, dtype=index_type))
    matrix.indptr = read_only(np.ascontiguousarray(matrix.indptr, dtype=index_type))
    return matrix


def _require_valid_indices(name: str, matrix: Sparse) -> None:
    # SciPy does not check these, and its products and ours would read outside their arrays.
    if matrix.format not in ("csr", "csc") or not matrix.indices.size:
        return
    width = matrix.shape[matrix.format == "csr"]
    unsigned = matrix.indices.view(f"u{matrix.indices.itemsize}")
    if unsigned.max() >= width or (matrix.indptr[1:] < matrix.indptr[:-1]).any():
        raise InvalidProblem(f"{name} has index arrays that do not fit its shape {matrix.shape}; rebuild it")


def _as_operator(name: str, operator: Any) -> Any:
    if len(operator.shape) != 2:
        raise InvalidProblem(f"{name} is an operator of shape {operator.shape}, but must have two dimensions")
    if np.dtype(getattr(operator, "dtype", None)).kind == "c":
        raise _wrong_type(name, np.dtype(operator.dtype))
    return operator


def _wrong_type(name: str, dtype: np.dtype[Any]) -> InvalidProblem:
    if dtype.kind == "c":
        return InvalidProblem(f"{name} is complex; stack its real and imaginary parts into a real problem")
    return InvalidProblem(f"{name} holds values of type {dtype}; pass real numbers")


def _not_finite(name: str, position: Iterable[Any], value: float) -> InvalidProblem:
    where = ", ".join(str(int(index)) for index in position)
    return InvalidProblem(f"{name}[{where}] is {_spelled(value)}; replace it with a finite number or remove it")


def _spelled(value: float) -> str:
    return "NaN" if math.isnan(value) else f"{value:g}"

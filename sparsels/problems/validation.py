"""Turn what the caller passed into clean, read-only float64 data, or say what is wrong with it."""

import math
import numbers
import sys
from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsels.errors import InvalidProblem
from sparsels.linalg.arrays import MatrixLike, Sparse, Vector, is_operator
from sparsels.linalg.arrays import read_only as read_only
from sparsels.problems.containers import Names, with_mask

# A clean matrix with more entries than this is shared with the caller: a copy would double the memory.
_LARGEST_COPY = 1 << 20
_LARGEST_FLOAT = sys.float_info.max


def as_real_array(name: str, value: Any, *, none: float = math.nan, masked_as_nan: bool = False) -> Vector:
    """`value` as a float64 array, which may share memory with it. `none` stands in for an entry that is None."""
    if type(value) is np.ndarray and value.dtype == np.float64:
        return value
    if type(value) in (float, int) and abs(value) <= _LARGEST_FLOAT:
        return np.array(value, np.float64)
    if value is None:
        raise InvalidProblem(f"{name} is None; pass an array of numbers")
    try:
        held = value if sp.issparse(value) else with_mask(value)
        array = np.asarray(held.toarray() if sp.issparse(held) else held)
        if array.dtype.kind == "O":
            array = np.where(np.equal(array, np.array(None)), none, array).astype(np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise InvalidProblem(f"{name} is not a rectangular array of real numbers: {error}") from None
    if array.dtype.kind not in "biuf":
        raise _wrong_type(name, array.dtype)
    array = array.astype(np.float64, copy=False)
    if type(held) is np.ndarray or not np.ma.is_masked(held):
        return array
    if masked_as_nan:
        return np.where(np.ma.getmask(held), np.nan, array)
    first = ", ".join(map(str, np.unravel_index(np.argmax(np.ma.getmask(held)), array.shape)))
    raise InvalidProblem(f"{name} has masked entries, the first at [{first}]; fill or remove them first")


def without_gaps(name: str, value: Any, weights: Vector | None) -> Any:
    """A or b with zero for what is masked or not finite in a row of weight zero, since such a row is left out."""
    if weights is None or weights.all() or is_operator(value):
        return value
    if sp.issparse(value):
        if value.shape[0] != weights.size or np.isfinite((entries := value.tocoo()).data).all():
            return value
        data = np.where(weights[entries.coords[0]] == 0, 0, entries.data)
        return sp.coo_array((data, entries.coords), shape=value.shape)
    array = as_real_array(name, value, masked_as_nan=True)
    if array.shape[:1] != weights.shape:
        return value
    gaps = (~np.isfinite(array).T & (weights == 0)).T
    return np.where(gaps, 0.0, array) if gaps.any() else value


def require_finite(name: str, array: Vector) -> None:
    """Refuse NaN and infinity, naming the first."""
    if array.size > _LARGEST_COPY and array.flags.forc:  # one threaded pass, and no mask; an overflow proves nothing
        flat = array.ravel(order="K")
        with np.errstate(all="ignore"):
            if math.isfinite(flat @ flat):
                return
    finite = np.isfinite(array)
    if np.count_nonzero(finite) < finite.size:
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
        raise InvalidProblem(f"{name} is {spelled(value)}; pass a finite number")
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


def as_matrix(name: str, value: Any, columns: int | None = None, *, may_be_row: bool = False) -> MatrixLike:
    """A canonical CSR array, a contiguous dense array, or the caller's operator. A vector `may_be_row`.

    A dense array is in C order, unless it is large and came in Fortran order.
    """
    if type(value) is np.ndarray:
        matrix = _as_dense(name, value, may_be_row)
    elif sp.issparse(value):
        matrix = _as_csr(name, value.reshape(1, -1) if may_be_row and value.ndim == 1 else value)
    elif is_operator(value):
        matrix = _as_operator(name, value)
    else:
        matrix = _as_dense(name, value, may_be_row)
    if columns is not None and matrix.shape[1] != columns:
        raise InvalidProblem(f"{name} has {matrix.shape[1]} columns, but needs {columns}: one for each variable")
    return matrix


def as_names(name: str, value: Iterable[str] | None, size: int) -> tuple[str, ...] | None:
    """One text label for each of `size` things."""
    if value is None:
        return None
    names = Names.of(value)
    if len(names) != size:
        raise InvalidProblem(f"{name} has {len(names)} entries, but needs {size}")
    return names


def _as_dense(name: str, value: Any, may_be_row: bool) -> Vector:
    array = as_real_array(name, value)
    if may_be_row and array.ndim == 1:
        array = array[None]
    if array.ndim != 2:
        raise InvalidProblem(f"{name} has shape {array.shape}, but must be a matrix; write one row as [[...]]")
    require_finite(name, array)
    private: Vector = read_only(array if array.size > _LARGEST_COPY and array.flags.forc else array.copy())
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
    return InvalidProblem(f"{name}[{where}] is {spelled(value)}; replace it with a finite number or remove it")


def spelled(value: float) -> str:
    """A number for a message."""
    return "NaN" if math.isnan(value) else f"{value:g}"

"""Name data by its content. Checkpoints rest on these names, so they must not change between releases."""

import dataclasses
import hashlib
import numbers
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsels.linalg.arrays import is_operator
from sparsels.problems import Problem

_PROBES = 3  # products that stand for an operator; one tells two apart, and the others are a margin


def fingerprint(value: Any) -> str:
    """A hash of a problem, or of numbers, text, arrays, matrices and containers of these."""
    digest = hashlib.sha256()
    for piece in _pieces(value):
        digest.update(len(piece).to_bytes(8, "little"))
        digest.update(piece)
    return digest.hexdigest()[:32]


def _pieces(value: Any) -> Iterator[bytes | memoryview]:
    if value is None or isinstance(value, str):
        yield ascii(value if value is None else str(value)).encode()
    elif isinstance(value, numbers.Real | np.bool_):
        yield float(value).hex().encode()
    elif isinstance(value, np.ndarray):
        plain = np.ascontiguousarray(value, "<i8" if value.dtype.kind in "iu" else "<f8")
        yield f"{plain.dtype.str}{plain.shape}".encode()
        yield plain.reshape(-1).view(np.uint8).data
    elif isinstance(value, tuple | list):
        yield f"sequence of {len(value)}".encode()
        for item in value:
            yield from _pieces(item)
    else:
        yield from _pieces(_parts(value))


def _parts(value: Any) -> Any:
    if sp.issparse(value):
        return "csr", value.shape, value.indptr, value.indices, value.data
    if is_operator(value):
        return "operator", tuple(value.shape), list(_probe_products(value))
    if isinstance(value, Mapping):  # without the unset entries, so that a new keyword leaves old names valid
        return "fields", [(name, value[name]) for name in sorted(value) if value[name] is not None]
    if isinstance(value, Problem) or dataclasses.is_dataclass(value):
        known = next((kind for kind in Problem.__args__ if isinstance(value, kind)), type(value))
        return known.__name__, vars(value)
    return np.asarray(value, dtype=np.float64)


def _probe_products(operator: Any) -> Iterator[Any]:
    """An operator's attributes need not show what it does, but its products with fixed vectors do.

    The probes span ever more orders of magnitude, so that a small entry is not always lost in a sum with large ones.
    """
    rows, columns = operator.shape
    for probe in range(_PROBES):
        yield np.array(operator.matvec(_probe(columns, probe)), dtype=np.float64).ravel()
        if rows != columns or _has_adjoint(operator):
            yield np.array(operator.rmatvec(_probe(rows, probe)), dtype=np.float64).ravel()


def _has_adjoint(operator: Any) -> bool:
    """A symmetric H may come without one."""
    try:
        operator.rmatvec(np.zeros(operator.shape[0]))
    except (NotImplementedError, AttributeError):
        return False
    return True


def _probe(size: int, number: int) -> Any:
    # NumPy keeps the stream of a bit generator fixed, but not that of its distributions.
    bits = np.random.PCG64(number).random_raw((2, size))
    exponents = (bits[1] % np.uint64(1 + 60 * number)).astype(np.int32)
    return np.ldexp(bits[0].view(np.int64) / 2.0**63, -exponents)

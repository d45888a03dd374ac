"""MATLAB .mat files up to v7, through SciPy."""

import io
import math
import struct
import zlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsels.storage.faults import damaged, require_room, require_sparse_room

MAGIC = b"MATLAB "

_HEADER_SIZE = 128
_MATRIX, _COMPRESSED = 14, 15
_DATA_TYPES = (1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18)
_CONTAINER_CLASSES, _SPARSE_CLASS, _LAST_PLAIN_CLASS = (1, 2, 3), 5, 15
_COMPLEX_FLAG = 0x800
_CHUNK = 1 << 24


def parse_matlab(content: bytes) -> dict[str, Any]:
    """The numeric variables, by name; a struct's fields are named 'Problem.A'."""
    from scipy.io import loadmat

    with damaged("a MATLAB file"):
        if 0 not in content[:4]:  # version 4 has no such header
            order = "<" if content[_HEADER_SIZE - 2 : _HEADER_SIZE] == b"IM" else ">"
            _check_variables(memoryview(content)[_HEADER_SIZE:], order)
        return dict(_numeric("", loadmat(io.BytesIO(content), spmatrix=False)))


def _numeric(prefix: str, variables: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    for name, value in variables.items():
        if name.startswith("__"):
            continue
        if sp.issparse(value):
            require_sparse_room(value.shape[0], value.shape[1], value.nnz)
            value = value.tocsc()
            value.check_format(full_check=True)
            yield prefix + name, value
        elif isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
            yield from _numeric(f"{prefix}{name}.", {field: value.flat[0][field] for field in value.dtype.names})
        elif isinstance(value, np.ndarray) and value.dtype.kind in "biufc":
            yield prefix + name, value


# SciPy trusts the type codes and sizes in a file: a wrong one ends the process or fills the memory.
def _check_variables(data: memoryview, order: str) -> None:
    for kind, body in _elements(data, order):
        if kind == _COMPRESSED:
            kind, body = next(_elements(_inflated(body, order), order))
        if kind == _MATRIX:
            _check_array(body, order)


def _check_array(data: memoryview, order: str) -> None:
    if not data:
        return
    (_, flags), (_, dimensions), *parts = _elements(data, order)
    (flag_word, _) = struct.unpack(f"{order}II", flags)
    array_class = flag_word & 0xFF
    if array_class > _LAST_PLAIN_CLASS:
        return
    nested = [body for kind, body in parts if kind == _MATRIX]
    if any(kind not in (*_DATA_TYPES, _MATRIX) for kind, _ in parts):
        raise ValueError("an unknown type code")
    if array_class in _CONTAINER_CLASSES:
        if math.prod(np.frombuffer(dimensions, f"{order}u4").tolist()) > len(data):
            raise ValueError("a cell array or struct claims more elements than it holds")
    elif nested or len(parts) != (4 if array_class == _SPARSE_CLASS else 2) + bool(flag_word & _COMPLEX_FLAG):
        raise ValueError("an array lacks a part")
    for body in nested:
        _check_array(body, order)


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    position = 0
    while position < len(data):
        kind, size = struct.unpack_from(f"{order}II", data, position)
        if kind >> 16:  # up to four bytes, packed into the tag
            yield kind & 0xFFFF, data[position + 4 : position + 4 + (kind >> 16)]
            position += 8
            continue
        if position + 8 + size > len(data):
            raise ValueError(f"a variable claims {size} bytes, but {len(data) - position - 8} follow")
        yield kind, data[position + 8 : position + 8 + size]
        position += 8 + size + (0 if kind == _COMPRESSED else -size % 8)


def _inflated(packed: memoryview, order: str) -> memoryview:
    stream = zlib.decompressobj()
    whole = bytearray(stream.decompress(packed, 8))
    require_room(struct.unpack(f"{order}II", whole)[1], "a variable")
    while chunk := stream.decompress(stream.unconsumed_tail, max(_CHUNK, len(whole))):
        whole += chunk
        require_room(len(whole), "a variable")
    return memoryview(whole)

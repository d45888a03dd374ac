"""Named values as one versioned .npz, written atomically and without pickle.

The member `sparsels` is JSON: ``{"version", "kind", "fields"}``. Numbers, text and None stand in `fields` as they
are; anything else is an object whose "type" says how to rebuild it from the arrays named after the field.
"""

import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp

from sparsels.errors import InvalidProblem
from sparsels.storage.atomic import atomic_write
from sparsels.storage.faults import Malformed, PathLike, damaged, require_sparse_room
from sparsels.storage.source import COMPRESSED_SUFFIXES

VERSION = 1
HEADER = "sparsels"

# The classes that may be stored, each with what takes one apart into its constructor's keywords.
Classes: TypeAlias = Mapping[type, Callable[[Any], Mapping[str, Any]]]

_OTHER_FORMATS = (".mps", ".qps", ".lp", ".mat", ".mtx", ".npy", ".csv", ".tsv", ".txt", ".json", ".xlsx")


def save_fields(path: PathLike, kind: str, fields: Mapping[str, Any], classes: Classes | None = None) -> None:
    """Write named values: numbers, text, None, arrays, matrices, objects of `classes`, and tuples of these."""
    if Path(path).suffix.lower() in (*_OTHER_FORMATS, *COMPRESSED_SUFFIXES):
        raise InvalidProblem(f"{path}: a {kind} is not written in this format; give the file the extension .npz")
    packing = _Packing({}, classes or {})
    header = {"version": VERSION, "kind": kind, "fields": packing.pack_all("", fields)}
    packing.arrays[HEADER] = np.array(json.dumps(header).encode())
    with atomic_write(path) as stream:
        np.savez(stream, **packing.arrays)


def kind_of(arrays: Mapping[str, Any]) -> str:
    """The kind that `save_fields` was given."""
    with damaged("a sparsels archive"):
        return str(_header(arrays)["kind"])


def fields_of(arrays: Mapping[str, Any], classes: Classes | None = None) -> dict[str, Any]:
    """The values that `save_fields` was given."""
    with damaged("a sparsels archive"):
        return _Packing(dict(arrays), classes or {}).unpack_all("", _header(arrays)["fields"])


def _header(arrays: Mapping[str, Any]) -> Any:
    if HEADER not in arrays:
        raise Malformed("it was not written by sparsels.write or Result.save")
    header = json.loads(arrays[HEADER].item())
    if header["version"] > VERSION:
        raise Malformed(
            f"it has format version {header['version']}, but this sparsels reads up to {VERSION}; upgrade sparsels"
        )
    return header


class _Packing:
    def __init__(self, arrays: dict[str, Any], classes: Classes) -> None:
        self.arrays, self._classes = arrays, classes

    def pack_all(self, prefix: str, fields: Mapping[str, Any]) -> dict[str, Any]:
        return {name: self._pack(prefix + name, value) for name, value in fields.items()}

    def unpack_all(self, prefix: str, fields: Mapping[str, Any]) -> dict[str, Any]:
        return {name: self._unpack(prefix + name, entry) for name, entry in fields.items()}

    def _pack(self, name: str, value: Any) -> Any:
        if isinstance(value, np.generic):
            value = value.item()
        if value is None or isinstance(value, str | int | float):
            return value
        if isinstance(value, np.ndarray):
            if value.strides == (0,) and value.size > 1:
                return {"type": "constant", "value": value[0].item(), "size": value.size}
            self.arrays[name] = value
            return {"type": "array"}
        if type(value) in self._classes:  # a subclass may compute something else
            return {"type": type(value).__name__, "parts": self.pack_all(f"{name}.", self._classes[type(value)](value))}
        if isinstance(value, tuple | list):
            return [self._pack(f"{name}.{index}", item) for index, item in enumerate(value)]
        if sp.issparse(value):
            matrix = value.tocsr()
            parts = {part: getattr(matrix, part) for part in ("data", "indices", "indptr", "shape")}
            return {"type": "csr", "parts": self.pack_all(f"{name}.", parts)}
        raise InvalidProblem(
            f"{name} is a {type(value).__name__}, which cannot be saved: a file holds numbers, never code; "
            "use a matrix, a Convolution or a Banded"
        )

    def _unpack(self, name: str, entry: Any) -> Any:
        if isinstance(entry, list):
            return tuple(self._unpack(f"{name}.{index}", item) for index, item in enumerate(entry))
        if not isinstance(entry, dict):
            return entry
        if entry["type"] == "array":
            return self.arrays[name]
        if entry["type"] == "constant":
            require_sparse_room(entry["size"], 1, 0)
            return np.broadcast_to(entry["value"], (entry["size"],))
        parts = self.unpack_all(f"{name}.", entry["parts"])
        if entry["type"] == "csr":
            rows, columns = parts["shape"]
            require_sparse_room(rows, columns, 0)
            return sp.csr_array((parts["data"], parts["indices"], parts["indptr"]), shape=(rows, columns))
        return {kind.__name__: kind for kind in self._classes}[entry["type"]](**parts)

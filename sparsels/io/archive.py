"""A problem or a result as one versioned .npz, written atomically and without pickle.

The member `sparsels` is JSON: ``{"version", "kind", "fields"}``. Numbers, text and None stand in `fields` as they
are; anything else is an object whose "type" says how to rebuild it from the arrays named after the field.
"""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsels.errors import InvalidProblem
from sparsels.io.atomic import atomic_write
from sparsels.io.faults import Malformed, PathLike, damaged, reading, require_sparse_room
from sparsels.io.numpy_files import parse_npz
from sparsels.io.source import COMPRESSED_SUFFIXES, read_bytes
from sparsels.operators.banded import Banded, listed_diagonals
from sparsels.operators.convolution import Convolution
from sparsels.problems import Inequalities, LeastSquares, Problem, QuadraticProgram, RowLimits
from sparsels.result import Multipliers, Record, Result, Status

VERSION = 1
HEADER = "sparsels"

_PROBLEMS: dict[str, type[Problem]] = {kind.__name__: kind for kind in (LeastSquares, QuadraticProgram, Inequalities)}
_OTHER_FORMATS = (".mps", ".qps", ".lp", ".mat", ".mtx", ".npy", ".csv", ".tsv", ".txt", ".json", *COMPRESSED_SUFFIXES)
_GROUPS = {"Multipliers": Multipliers, "RowLimits": RowLimits, "Convolution": Convolution, "Banded": Banded}


def save_result(path: PathLike, result: Result) -> None:
    """Write every field of a result."""
    history = np.array(result.history, dtype=np.float64).reshape(-1, len(Record._fields))
    save_fields(path, "Result", {**vars(result), "status": str(result.status), "history": history})


def load_result(path: PathLike) -> Result:
    """Read what `save_result` wrote. A torn or foreign file raises `InvalidProblem`."""
    with reading(path):
        restored = restore(parse_npz(read_bytes(path)))
        if not isinstance(restored, Result):
            raise Malformed("it holds a problem, not a result; a problem opens with sparsels.read")
        return restored


def save_problem(path: PathLike, problem: Problem) -> None:
    """Write a whole problem."""
    for kind, problem_type in _PROBLEMS.items():
        if isinstance(problem, problem_type):
            return save_fields(path, kind, vars(problem))
    raise InvalidProblem(f"a {type(problem).__name__} is not a problem; pass one of {', '.join(_PROBLEMS)}")


def restore(arrays: Mapping[str, Any]) -> Problem | Result:
    """The result, or the problem validated afresh, in an archive's arrays."""
    kind, fields = fields_from(arrays)
    if kind != "Result" and kind not in _PROBLEMS:
        raise Malformed(f"it holds a {kind}, which is neither a problem nor a result")
    with damaged(f"a saved {kind}"):
        if kind in _PROBLEMS:
            return _PROBLEMS[kind](**fields)
        history = tuple(Record(int(i), s, int(p), *rest) for i, s, p, *rest in fields["history"].tolist())
        return Result(**{**fields, "status": Status(fields["status"]), "history": history})


def save_fields(path: PathLike, kind: str, fields: Mapping[str, Any]) -> None:
    """Write named values: numbers, text, None, arrays, matrices, and tuples of these."""
    if Path(path).suffix.lower() in _OTHER_FORMATS:
        raise InvalidProblem(f"{path}: a {kind} is written as NumPy's .npz only; give the file that extension")
    arrays: dict[str, Any] = {}
    header = {"version": VERSION, "kind": kind, "fields": _pack_all("", fields, arrays)}
    arrays[HEADER] = np.array(json.dumps(header).encode())
    with atomic_write(path) as stream:
        np.savez(stream, **arrays)


def fields_from(arrays: Mapping[str, Any]) -> tuple[str, dict[str, Any]]:
    """The kind and the values that `save_fields` was given."""
    if HEADER not in arrays:
        raise Malformed("it was not written by sparsels.write or Result.save")
    with damaged("a sparsels archive"):
        header = json.loads(arrays[HEADER].item())
        if header["version"] > VERSION:
            raise Malformed(
                f"it has format version {header['version']}, but this sparsels reads up to {VERSION}; upgrade sparsels"
            )
        return str(header["kind"]), _unpack_all("", header["fields"], arrays)


def _pack_all(prefix: str, fields: Mapping[str, Any], arrays: dict[str, Any]) -> dict[str, Any]:
    return {name: _pack(prefix + name, value, arrays) for name, value in fields.items()}


def _pack(name: str, value: Any, arrays: dict[str, Any]) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, np.ndarray):
        if value.strides == (0,) and value.size > 1:
            return {"type": "constant", "value": value[0].item(), "size": value.size}
        arrays[name] = value
        return {"type": "array"}
    if isinstance(value, tuple | list) and not isinstance(value, RowLimits):
        return [_pack(f"{name}.{index}", item, arrays) for index, item in enumerate(value)]
    kind, parts = _taken_apart(name, value)
    return {"type": kind, "parts": _pack_all(f"{name}.", parts, arrays)}


def _taken_apart(name: str, value: Any) -> tuple[str, Mapping[str, Any]]:
    if isinstance(value, RowLimits):
        return "RowLimits", value._asdict()
    if isinstance(value, Multipliers):
        return "Multipliers", vars(value)
    if sp.issparse(value):
        matrix = value.tocsr()
        return "csr", {part: getattr(matrix, part) for part in ("data", "indices", "indptr", "shape")}
    # A subclass may compute something else, so only the classes themselves are stored.
    if type(value) is Convolution:
        return "Convolution", {"kernel": value.kernel, "shape": value.grid, "boundary": value.boundary}
    if type(value) is Banded:
        return "Banded", {"diagonals": listed_diagonals(value), "offsets": value.offsets, "shape": value.shape}
    raise InvalidProblem(
        f"{name} is a {type(value).__name__}, which cannot be saved: a file holds numbers, never code; "
        "use a matrix, a Convolution or a Banded"
    )


def _unpack_all(prefix: str, fields: Mapping[str, Any], arrays: Mapping[str, Any]) -> dict[str, Any]:
    return {name: _unpack(prefix + name, entry, arrays) for name, entry in fields.items()}


def _unpack(name: str, entry: Any, arrays: Mapping[str, Any]) -> Any:
    if isinstance(entry, list):
        return tuple(_unpack(f"{name}.{index}", item, arrays) for index, item in enumerate(entry))
    if not isinstance(entry, dict):
        return entry
    if entry["type"] == "array":
        return arrays[name]
    if entry["type"] == "constant":
        require_sparse_room(entry["size"], 1, 0)
        return np.broadcast_to(entry["value"], (entry["size"],))
    return _put_together(entry["type"], _unpack_all(f"{name}.", entry["parts"], arrays))


def _put_together(kind: str, parts: dict[str, Any]) -> Any:
    if kind == "csr":
        rows, columns = parts["shape"]
        require_sparse_room(rows, columns, 0)
        return sp.csr_array((parts["data"], parts["indices"], parts["indptr"]), shape=(rows, columns))
    return _GROUPS[kind](**parts)

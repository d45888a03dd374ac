"""MATLAB's v7.3 files, which are HDF5, through h5py."""

from collections.abc import Iterator
from typing import IO, Any

import numpy as np
import scipy.sparse as sp

from sparsels.errors import import_extra
from sparsels.storage.faults import Malformed, damaged, require_room, require_sparse_room

MAGIC = b"MATLAB 7.3"
HDF5_MAGIC = b"\x89HDF"
HDF5_START = 512  # after MATLAB's own header

_NUMERIC_CLASSES = (
    "double",
    "single",
    "logical",
    *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)),
)
_DEEPEST_STRUCT = 8  # a safeguard against a group that links to itself


def parse_matlab_hdf5(stream: IO[bytes]) -> dict[str, Any]:
    """The numeric variables, by name; a struct's fields are named 'Problem.A'."""
    h5py = import_extra("h5py", "matlab", "a MATLAB v7.3 file", Malformed)
    with damaged("a MATLAB v7.3 file"), h5py.File(stream, "r") as file:
        return dict(_numeric("", file, h5py))


def _numeric(prefix: str, group: Any, h5py: Any) -> Iterator[tuple[str, Any]]:
    for name in group:
        # '#refs#' holds the contents of cell arrays. MATLAB writes no links, and one could lead to another file.
        if name.startswith("#") or not isinstance(group.get(name, getlink=True), h5py.HardLink):
            continue
        item = group[name]
        kind = np.asarray(item.attrs.get("MATLAB_class", "double")).astype(str).item()
        if isinstance(item, h5py.Dataset):
            if kind in _NUMERIC_CLASSES and item.dtype.kind != "O":
                yield prefix + name, np.empty((0, 0)) if item.attrs.get("MATLAB_empty") else _values(item).T
        elif "MATLAB_sparse" in item.attrs:
            yield prefix + name, _sparse(item)
        elif prefix.count(".") < _DEEPEST_STRUCT:
            yield from _numeric(f"{prefix}{name}.", item, h5py)


def _values(dataset: Any) -> Any:
    require_room(8.0 * dataset.size, f"the array {dataset.name}")
    values = np.asarray(dataset[()])
    return values["real"] + 1j * values["imag"] if values.dtype.names else values


def _sparse(group: Any) -> Any:
    """Compressed columns. A matrix of zeros has no `data` and no `ir`."""
    rows, starts = int(np.asarray(group.attrs["MATLAB_sparse"]).item()), _values(group["jc"]).ravel()
    shape, entries = (rows, starts.size - 1), int(starts[-1])
    require_sparse_room(*shape, entries)
    if not entries:
        return sp.csc_array(shape)
    index = np.int32 if max(*shape, entries) < 2**31 - 1 else np.int64
    indices, data = group["ir"].astype(index)[()].ravel(), _values(group["data"]).ravel()
    matrix = sp.csc_array((data[:entries], indices[:entries], starts.astype(index)), shape=shape)
    matrix.check_format(full_check=True)
    return matrix

"""NumPy's .npy and .npz, never with pickle, and with each header checked before memory is taken."""

import io
import math
import re
import zipfile
from collections.abc import Mapping
from typing import IO, Any

import scipy.sparse as sp
from numpy.lib import format as npy

from sparsels.linalg.arrays import Sparse
from sparsels.storage.faults import Malformed, damaged, require_room, require_sparse_room

NPY_MAGIC = b"\x93NUMPY"
NPZ_MAGIC = b"PK\x03\x04"

# How the pickle of an array ends if its one element is None. It is compared, never loaded.
_PICKLED_NONE = re.compile(rb"\](\x94|q.)Nat(\x94|q.)b\.\Z", re.DOTALL)
_LONGEST_PICKLED_NONE = 512


def parse_npy(content: bytes) -> Any:
    """The array in a .npy file."""
    with damaged("a .npy file"):
        return _read_array(io.BytesIO(content), len(content))


def parse_npz(content: bytes) -> dict[str, Any]:
    """The arrays in a .npz file, by name. An argument that was saved as None is left out."""
    with damaged("a .npz file"), zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = archive.infolist()
        require_room(sum(member.file_size for member in members), "its arrays")
        if not all(member.filename.endswith(".npy") for member in members):
            raise Malformed("it is a zip file but no .npz or .xlsx; unpack it, or save the sheet as .xlsx or CSV")
        members = [m for m in members if m.file_size > _LONGEST_PICKLED_NONE or not _is_none(archive.read(m))]
        return {m.filename.removesuffix(".npy"): _read_array(archive.open(m), m.file_size) for m in members}


def is_scipy_sparse(arrays: Mapping[str, Any]) -> bool:
    """Whether these arrays were written by `scipy.sparse.save_npz`."""
    return {"format", "shape", "data"} <= arrays.keys()


def scipy_sparse(arrays: Mapping[str, Any]) -> Sparse:
    """The matrix that `scipy.sparse.save_npz` wrote."""
    with damaged("a SciPy sparse matrix"):
        layout = str(arrays["format"].astype(str))
        shape = tuple(map(int, arrays["shape"]))
        data = arrays["data"]
        require_sparse_room(shape[0], shape[-1], data.size)
        if layout == "coo":
            coords = arrays["coords"] if "coords" in arrays else (arrays["row"], arrays["col"])
            return sp.coo_array((data, tuple(coords)), shape=shape)
        if layout == "dia":
            return sp.dia_array((data, arrays["offsets"]), shape=shape)
        build = {"csr": sp.csr_array, "csc": sp.csc_array, "bsr": sp.bsr_array}[layout]
        matrix = build((data, arrays["indices"], arrays["indptr"]), shape=shape)
        matrix.check_format(full_check=True)
        return matrix


def _is_none(member: bytes) -> bool:
    return b"'|O'" in member and b"'shape': ()" in member and _PICKLED_NONE.search(member) is not None


def _read_array(stream: IO[bytes], size: int) -> Any:
    read_header = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read_header(stream)
    if dtype.hasobject:
        raise Malformed(
            "it holds pickled Python objects, which are never loaded; "
            "save plain arrays, and a sparse matrix with scipy.sparse.save_npz"
        )
    claimed, present = math.prod(shape) * dtype.itemsize, size - stream.tell()
    if claimed > present:
        raise Malformed(f"it is cut short: its header claims shape {shape}, {claimed} bytes, but {present} follow")
    stream.seek(0)
    return npy.read_array(stream, allow_pickle=False)

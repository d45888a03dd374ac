"""Write a solution in the format that the file's extension names."""

from pathlib import Path

import numpy as np

from sparsels.arrays import Vector
from sparsels.errors import InvalidProblem
from sparsels.io.atomic import atomic_write, require_writable
from sparsels.io.faults import PathLike
from sparsels.io.spreadsheet import write_rows
from sparsels.io.table import Names

_DELIMITERS = {".csv": ",", ".tsv": "\t", ".txt": "\t", ".dat": "\t", "": ","}
SUFFIXES = (*_DELIMITERS, ".npy", ".mtx", ".mat")


def require_output(path: PathLike, suffixes: tuple[str, ...]) -> None:
    """Refuse, before the work, a file that cannot be written or whose extension is not among `suffixes`."""
    if Path(path).suffix.lower() not in suffixes:
        raise InvalidProblem(f"{path}: this format is not written; use {', '.join(filter(None, suffixes))}")
    require_writable(path)


def write_vector(path: PathLike, x: Vector, names: Names) -> None:
    """Write every digit of `x`, atomically. Text formats carry the names."""
    suffix = Path(path).suffix.lower()
    if suffix in _DELIMITERS:
        values = x.tolist()
        rows = zip(values) if names is None else zip(["name", *names], ["x", *values], strict=True)
        return write_rows(path, rows, _DELIMITERS[suffix])
    from scipy.io import mmwrite, savemat

    with atomic_write(path) as stream:
        if suffix == ".npy":
            np.save(stream, x)
        elif suffix == ".mtx":
            mmwrite(stream, x.reshape(-1, 1), symmetry="general")
        else:
            savemat(stream, {"x": x.reshape(-1, 1)})

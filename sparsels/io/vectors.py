"""Write a solution in the format that the file's extension names."""

from pathlib import Path

import numpy as np

from sparsels.io.spreadsheet import as_text, write_rows
from sparsels.io.table import Names
from sparsels.linalg.arrays import Vector
from sparsels.storage.atomic import atomic_write
from sparsels.storage.faults import PathLike

STANDARD_OUTPUT = "-"

DELIMITERS = {".csv": ",", ".tsv": "\t", ".txt": "\t", ".dat": "\t", "": ","}
VECTOR_SUFFIXES = (*DELIMITERS, ".npy", ".mtx", ".mat")


def write_vector(path: PathLike, x: Vector, names: Names) -> None:
    """Write every digit of `x`, atomically. Text formats carry the names."""
    suffix = Path(path).suffix.lower()
    if suffix in DELIMITERS:
        values = x.tolist()
        rows = zip(values) if names is None else zip(["name", *names], ["x", *values], strict=True)
        if path == STANDARD_OUTPUT:
            return print(as_text(rows), end="")
        return write_rows(path, rows, DELIMITERS[suffix])
    write_array(path, x)


def write_array(path: PathLike, x: Vector) -> None:
    """Write a vector or a matrix atomically, in one of the formats that carry no names."""
    from scipy.io import mmwrite, savemat

    suffix, matrix = Path(path).suffix.lower(), x.reshape(-1, 1) if x.ndim == 1 else x
    with atomic_write(path) as stream:
        if suffix == ".npy":
            np.save(stream, x)
        elif suffix == ".mtx":
            mmwrite(stream, matrix, symmetry="general")
        else:
            savemat(stream, {"x": matrix})

"""Tell a file's format, by its content where that shows it and otherwise by its extension, and read it."""

import os
import re
from collections.abc import Mapping
from typing import Any, TypeAlias

from sparsels.errors import InvalidProblem
from sparsels.io import archive, harwell_boeing, matlab, matrix_market
from sparsels.io.mps import parse_mps
from sparsels.io.named_arrays import problem_from_arrays
from sparsels.io.table import Table, TextOptions
from sparsels.io.text_table import parse_table
from sparsels.problems import Problem
from sparsels.result import Result
from sparsels.storage import numpy_files
from sparsels.storage.faults import Malformed, PathLike, quoted, reading, warn
from sparsels.storage.fields import HEADER
from sparsels.storage.source import LEGACY_ENCODING, decode, read_bytes, suffix_of

Contents: TypeAlias = Problem | Result | Table | dict[str, Any]

_MPS_SUFFIXES = (".mps", ".qps", ".sif")
_MPS_SECTION = re.compile(r"^ROWS[ \t]*\n\s+[NELG]\s", re.MULTILINE)
_HARWELL_BOEING_SUFFIX = re.compile(r"\.(hb|rb|[rpic][ursz][ae])")
_WORKBOOK_MAGIC = b"\xd0\xcf\x11\xe0"
_AS_FOUND = TextOptions()


def read(path: PathLike) -> Problem:
    """Read a whole problem from one file.

    Parameters
    ----------
    path : str or path
        A .npz from `write`; MPS or QPS; Harwell-Boeing with a right-hand side; or a .mat or .npz whose arrays are
        named A and b, H and c, or P, q, A, l and u, or form a SuiteSparse `Problem`. It may be compressed.

    Returns
    -------
    LeastSquares, QuadraticProgram or Inequalities

    Raises
    ------
    InvalidProblem
        If the content is at fault. The message names the file, the line where there is one, and the cause.
    OSError
        If the file cannot be opened.

    Examples
    --------
    >>> import pathlib, tempfile, sparsels
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "fit.npz")
    ...     sparsels.write(path, sparsels.LeastSquares([[1, 0], [0, 1], [1, 1]], [2, -1, 1]))
    ...     sparsels.read(path)
    LeastSquares(2 variables, A: 3 x 2)
    """
    return read_problem(path, _AS_FOUND)


def write(path: PathLike, problem: Problem) -> None:
    """Write a whole problem to one versioned .npz, atomically and without pickle.

    Parameters
    ----------
    path : str or path
    problem : LeastSquares, QuadraticProgram or Inequalities
        Its matrices may be sparse, dense, `Convolution` or `Banded`; any other operator is code, and is refused.

    Examples
    --------
    >>> import pathlib, tempfile, sparsels
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     sparsels.write(pathlib.Path(folder, "lp.npz"), sparsels.QuadraticProgram(None, [1, 2], bounds=(0, 1)))
    """
    if not isinstance(problem, Problem):
        kinds = "LeastSquares, QuadraticProgram or Inequalities"
        raise InvalidProblem(f"a {type(problem).__name__} is not a problem; pass a {kinds}")
    archive.save_problem(path, problem)


def read_problem(path: PathLike, options: TextOptions) -> Problem:
    """`read`, with answers to what a text file leaves open."""
    contents = load(path, options)
    with reading(path):
        if isinstance(contents, dict):
            return problem_from_arrays(contents, os.fspath(path))
        if isinstance(contents, Table):
            raise Malformed(
                "it holds one matrix, not a whole problem; on the command line, give the right-hand side as a "
                "second file"
            )
        if isinstance(contents, Result):
            raise Malformed("it holds a result, not a problem; a result opens with Result.load")
        return contents


def read_table(place: str, role: str, options: TextOptions = _AS_FOUND, *, vector: bool = False) -> Table:
    """One array from 'file' or 'file:name'. Of several arrays in a file, the one named `role` is taken."""
    path, name = _path_and_name(place)
    contents = load(path, options, vector=vector)
    with reading(path):
        if isinstance(contents, dict):
            return Table(contents[_choose(contents, name, role, path)])
        if name is not None:
            raise Malformed(f"its arrays have no names to choose from; leave out ':{name}'")
        if isinstance(contents, Result) and role == "x":
            return Table(contents.x.reshape(-1, 1), row_names=contents.variable_names)
        if not isinstance(contents, Table):
            raise Malformed(f"it holds a whole {type(contents).__name__}, where only {role} is wanted")
        return contents


def load(path: PathLike, options: TextOptions = _AS_FOUND, *, vector: bool = False) -> Contents:
    """Whatever the file holds. With `vector`, a text table is expected to be one row or column."""
    if not isinstance(path, str | os.PathLike):
        raise InvalidProblem(f"path is a {type(path).__name__}; pass a file's name")
    with reading(path):
        content, suffix = read_bytes(path), suffix_of(path)
        if content.startswith(numpy_files.NPY_MAGIC) or suffix == ".npy":
            return Table(numpy_files.parse_npy(content))
        if content.startswith(numpy_files.NPZ_MAGIC) or suffix == ".npz":
            return _from_npz(numpy_files.parse_npz(content))
        if content.startswith(matlab.HDF5_MAGIC) or (
            (suffix == ".mat" or content.startswith(matlab.MAGIC)) and 0 in content[:128]
        ):
            return matlab.parse_matlab(content)
        if content.startswith(_WORKBOOK_MAGIC):
            raise Malformed("it is an Excel workbook; save the sheet as CSV")
        text, guessed = decode(content, options.encoding)
        del content
        contents = _from_text(text, os.fspath(path), options, vector)
    if guessed:
        _warn_of_guessed_names(path, contents)
    return contents


def _from_npz(arrays: dict[str, Any]) -> Contents:
    if HEADER in arrays:
        return archive.restore(arrays)
    return Table(numpy_files.scipy_sparse(arrays)) if numpy_files.is_scipy_sparse(arrays) else arrays


def _from_text(text: str, name: str, options: TextOptions, vector: bool) -> Contents:
    suffix = suffix_of(name)
    if matrix_market.BANNER.match(text) or suffix in (".mtx", ".mm"):
        return Table(matrix_market.parse_matrix_market(text))
    if suffix in _MPS_SUFFIXES or _MPS_SECTION.search(text, 0, 1 << 16):
        return parse_mps(text, name)
    if harwell_boeing.SIGNATURE.match(text) or _HARWELL_BOEING_SUFFIX.fullmatch(suffix):
        return harwell_boeing.parse_harwell_boeing(text)
    if text.startswith("# Created by Octave"):
        raise Malformed("it is in Octave's own text format; save it again with save -v7")
    if suffix in (".lp", ".json"):
        raise Malformed(f"{suffix} files are not read; export a model as MPS, and numbers as CSV")
    if suffix == ".mat" and text.startswith("MATLAB"):
        raise Malformed("it is cut short within its header")
    return parse_table(text, options, vector=vector)


def _warn_of_guessed_names(path: PathLike, contents: Contents) -> None:
    for kind in ("column_names", "variable_names", "row_names"):
        for name in getattr(contents, kind, None) or ():
            if not name.isascii():
                cure = "if that is wrong, pass --encoding or save the file as UTF-8"
                return warn(f"{os.fspath(path)} is not UTF-8; as {LEGACY_ENCODING} a name reads {quoted(name)}; {cure}")


def _path_and_name(place: str) -> tuple[str, str | None]:
    path, _, name = place.rpartition(":")
    return (path, name) if not os.path.exists(place) and os.path.isfile(path) else (place, None)


def _choose(arrays: Mapping[str, Any], name: str | None, role: str, path: str) -> str:
    for key in (name or role, f"Problem.{name or role}"):
        if key in arrays:
            return key
    candidates = [key for key, value in arrays.items() if max(value.shape, default=1) > 1] or list(arrays)
    # A file's matrix must not stand in for its missing right-hand side.
    if name is None and len(candidates) == 1 and (role != "b" or Table(arrays[candidates[0]]).is_vector):
        return candidates[0]
    raise Malformed(f"it holds {', '.join(arrays) or 'no numbers'}, but no {name or role}; choose one as {path}:NAME")

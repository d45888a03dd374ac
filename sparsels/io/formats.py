"""Tell a file's format, by its content where that shows it and otherwise by its extension, and read it."""

import os
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import IO, Any, TypeAlias

from sparsels.errors import InvalidProblem
from sparsels.io import archive, excel, harwell_boeing, matlab, matlab_hdf5, matrix_market
from sparsels.io.mps import parse_mps
from sparsels.io.mps_writer import write_mps
from sparsels.io.named_arrays import problem_from_arrays
from sparsels.io.table import Table, TextOptions
from sparsels.io.text_table import parse_large_table, parse_table
from sparsels.problems import Problem
from sparsels.result import Result
from sparsels.storage import numpy_files
from sparsels.storage.faults import Malformed, PathLike, about, quoted, reading, warn
from sparsels.storage.fields import HEADER
from sparsels.storage.source import LEGACY_ENCODING, decode, opened, read_all, suffix_of

Contents: TypeAlias = Problem | Result | Table | dict[str, Any]

_MPS_SUFFIXES = (".mps", ".qps", ".sif")
_MPS_SECTION = re.compile(r"^ROWS[ \t]*\n\s+[NELG]\s", re.MULTILINE)
_HARWELL_BOEING_SUFFIX = re.compile(r"\.(hb|rb|[rpic][ursz][ae])")
_HEAD_BYTES = 1 << 16  # what shows a file's format and a table's layout
_HEAD_LINES = 8  # more to read if the lines are so long that it holds fewer
_LARGE = 1 << 22  # bytes of a table that repay importing pandas
_AS_FOUND = TextOptions()


def read(path: PathLike) -> Problem:
    """Read a whole problem from one file.

    Parameters
    ----------
    path : str or path
        A .npz from `write`; MPS or QPS; Harwell-Boeing with a right-hand side; or a .mat, .npz or .xlsx whose arrays
        or sheets are named as here (A and b; H and c), as in MATLAB (C and d; H and f), as in qpsolvers or OSQP
        (P and q), or form a SuiteSparse `Problem`. It may be compressed.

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
    """Write a whole problem to one file, atomically.

    Parameters
    ----------
    path : str or path
        With the extension .mps or .qps, perhaps compressed, it is written for other solvers: least squares as the QP
        with the same x and objective, and `Inequalities` not at all. Otherwise it is a versioned .npz without pickle.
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
    (write_mps if suffix_of(path) in (".mps", ".qps") else archive.save_problem)(path, problem)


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
    """One array from 'file', 'file:array', 'file:column' or 'file:sheet:column'.

    Of several arrays or sheets in a file, the one named `role` is taken.
    """
    path, name = path_and_name(place)
    contents = load(path, replace(options, columns=name), vector=vector, role=role)
    with reading(path):
        if isinstance(contents, dict):
            return Table(contents[_choose(contents, name, role, path)])
        if name is not None and not (isinstance(contents, Table) and contents.is_chosen):
            raise Malformed(f"its arrays have no names to choose from; leave out ':{name}'")
        if isinstance(contents, Result) and role == "x":
            return Table(contents.x.reshape(-1, 1), row_names=contents.variable_names)
        if not isinstance(contents, Table):
            raise Malformed(f"it holds a whole {type(contents).__name__}, where only {role} is wanted")
        return contents


def path_and_name(place: str) -> tuple[str, str | None]:
    """'file:name' as its two parts. Both may hold colons."""
    if not os.path.exists(place):
        for colon in reversed([k for k, character in enumerate(place) if character == ":"]):
            if os.path.isfile(place[:colon]):
                return place[:colon], place[colon + 1 :]
    return place, None


def load(
    path: PathLike, options: TextOptions = _AS_FOUND, *, vector: bool = False, role: str | None = None
) -> Contents:
    """Whatever the file holds. With `vector`, a table is expected to be one row or column; `role` picks a sheet."""
    if not isinstance(path, str | os.PathLike):
        raise InvalidProblem(f"path is a {type(path).__name__}; pass a file's name")
    name, suffix = os.fspath(path), suffix_of(path)
    with reading(path):
        with opened(path) as stream:
            if (streamed := _from_stream(stream, name, options, vector)) is not None:
                return streamed
            content = read_all(stream)
        if content.startswith(numpy_files.NPY_MAGIC) or suffix == ".npy":
            return Table(numpy_files.parse_npy(content))
        if content.startswith(numpy_files.NPZ_MAGIC) and excel.is_workbook(content):
            return _from_workbook(excel.sheets_of(content), name, options, vector, role)
        if content.startswith(numpy_files.NPZ_MAGIC) or suffix == ".npz":
            return _from_npz(numpy_files.parse_npz(content))
        if (suffix == ".mat" or content.startswith(matlab.MAGIC)) and 0 in content[:128]:
            return matlab.parse_matlab(content)
        if content.startswith(excel.OLD_MAGIC):
            raise Malformed("it is an old or encrypted Excel workbook; save it as plain .xlsx, or the sheet as CSV")
        text, guessed = decode(content, options.encoding)
        del content
        contents = _from_text(text, name, options, vector)
    if guessed:
        _warn_of_guessed_names(path, contents)
    return contents


def _from_stream(stream: IO[bytes], name: str, options: TextOptions, vector: bool) -> Contents | None:
    """What can be large is read without holding the file in memory. None leaves it to the readers that do."""
    head = stream.read(_HEAD_BYTES)
    if head.startswith(matlab_hdf5.MAGIC) or head.startswith(matlab_hdf5.HDF5_MAGIC, matlab_hdf5.HDF5_START):
        return matlab_hdf5.parse_matlab_hdf5(stream)
    if head.startswith(matlab_hdf5.HDF5_MAGIC):
        raise Malformed("it is an HDF5 file that MATLAB did not write; save it as .npz, or with save(name, '-v7')")
    if b"\0" in head or b"\r" in head.replace(b"\r\n", b"")[:-1] or options.encoding is not None:
        return None
    head += b"".join(stream.readline(_LARGE) for _ in range(max(1, _HEAD_LINES - head.count(b"\n"))))
    is_large = len(stream.read(_LARGE)) == _LARGE and head.endswith(b"\n")
    stream.seek(0)
    text, guessed = decode(head)
    if matrix_market.BANNER.match(text):
        matrix = matrix_market.parse_plain_matrix_market(text, stream) if is_large else None
        return None if matrix is None else Table(matrix)
    if is_large and not guessed and _text_format(text, name) == "table":
        return parse_large_table(text, stream, name, options, vector=vector)
    return None


def _from_workbook(sheets: dict[str, str], path: str, options: TextOptions, vector: bool, role: str | None) -> Contents:
    def table(sheet: str, columns: str | None = None) -> Table:
        with about(f"sheet {quoted(sheet)}"):
            chosen = replace(options, columns=columns)
            found = parse_table(sheets[sheet], f"{path}:{sheet}", chosen, vector=vector, delimiter=excel.DELIMITER)
        return replace(found, is_chosen=True)

    titles = {title.casefold(): title for title in sheets}
    sheet, _, columns = (options.columns or role or "").partition(":")
    if sheet.casefold() in titles:
        return table(titles[sheet.casefold()], columns or None)
    if len(sheets) == 1:
        return table(next(iter(sheets)), options.columns)
    if role is None:
        return {sheet: table(sheet) for sheet in sheets}
    cure = f"choose one as {path}:SHEET or {path}:SHEET:COLUMN"
    raise Malformed(f"it has the sheets {', '.join(sheets)}, but none called {sheet}; {cure}")


def _from_npz(arrays: dict[str, Any]) -> Contents:
    if HEADER in arrays:
        return archive.restore(arrays)
    return Table(numpy_files.scipy_sparse(arrays)) if numpy_files.is_scipy_sparse(arrays) else arrays


def _from_text(text: str, name: str, options: TextOptions, vector: bool) -> Contents:
    match _text_format(text, name):
        case "matrix market":
            return Table(matrix_market.parse_matrix_market(text))
        case "mps":
            return parse_mps(text, name)
        case "harwell-boeing":
            return harwell_boeing.parse_harwell_boeing(text)
    return parse_table(text, name, options, vector=vector)


def _text_format(text: str, name: str) -> str:
    suffix = suffix_of(name)
    if matrix_market.BANNER.match(text) or suffix in (".mtx", ".mm"):
        return "matrix market"
    if suffix in _MPS_SUFFIXES or _MPS_SECTION.search(text, 0, _HEAD_BYTES):
        return "mps"
    if harwell_boeing.SIGNATURE.match(text) or _HARWELL_BOEING_SUFFIX.fullmatch(suffix):
        return "harwell-boeing"
    if text.startswith("# Created by Octave"):
        raise Malformed("it is in Octave's own text format; save it again with save -v7")
    if suffix in (".lp", ".json"):
        raise Malformed(f"{suffix} files are not read; export a model as MPS, and numbers as CSV")
    if suffix == ".mat" and text.startswith("MATLAB"):
        raise Malformed("it is cut short within its header")
    return "table"


def _warn_of_guessed_names(path: PathLike, contents: Contents) -> None:
    for kind in ("column_names", "variable_names", "row_names"):
        for name in getattr(contents, kind, None) or ():
            if not name.isascii():
                cure = "if that is wrong, pass --encoding or save the file as UTF-8"
                return warn(f"{os.fspath(path)} is not UTF-8; as {LEGACY_ENCODING} a name reads {quoted(name)}; {cure}")


def _choose(arrays: Mapping[str, Any], name: str | None, role: str, path: str) -> str:
    for key in (name or role, f"Problem.{name or role}"):
        if key in arrays:
            return key
    candidates = [key for key, value in arrays.items() if max(value.shape, default=1) > 1] or list(arrays)
    # A file's matrix must not stand in for its missing right-hand side.
    if name is None and len(candidates) == 1 and (role != "b" or Table(arrays[candidates[0]]).is_vector):
        return candidates[0]
    raise Malformed(f"it holds {', '.join(arrays) or 'no numbers'}, but no {name or role}; choose one as {path}:NAME")

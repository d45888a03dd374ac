"""Matrix Market files. SciPy reads the plain ones; NumPy's slower reader takes the rest, and ours finds the faults."""

import io
import re
from collections.abc import Iterator
from itertools import islice
from typing import IO, Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from sparsels.io.numbers import require_count, require_float
from sparsels.io.plain_entries import read_entries
from sparsels.linalg.arrays import Sparse, Vector
from sparsels.storage.faults import Malformed, quoted, require_room, require_sparse_room

BANNER = re.compile(r"\s*%%?MatrixMarket", re.IGNORECASE)

_MIRROR_SIGNS = {"general": 0, "symmetric": 1, "hermitian": 1, "skew-symmetric": -1}
_FIELDS = ("real", "double", "integer", "unsigned-integer", "pattern")
_PRINTED_LENGTH = 10  # characters; people seldom type numbers this long
_FORTRAN_EXPONENTS = bytes.maketrans(b"Dd", b"ee")


class _Header(NamedTuple):
    line: int  # of the sizes
    rows: int
    columns: int
    entries: int
    width: int  # numbers in an entry
    sign: int  # of the mirror image; 0 for none


def parse_matrix_market(text: str) -> Any:
    """A sparse array from the coordinate format, a dense one from the array format."""
    line, rows, columns, count, width, sign = _header(text)
    entries = _entries(text, line, count, width)
    return _dense(entries[:, 0], rows, columns, sign) if width == 1 else _sparse(text, entries, rows, columns, sign)


def parse_plain_matrix_market(head: str, stream: IO[bytes]) -> Any:
    """The matrix in a stream whose first lines are `head`. None leaves it to `parse_matrix_market`."""
    try:
        line, rows, columns, count, width, sign = _header(head)
    except Malformed:
        return None
    for _ in range(line):
        stream.readline()
    found = read_entries(stream, (rows, columns), count, width, _stops_within_a_number) if count else None
    if found is None:
        return None
    return _dense(found, rows, columns, sign) if width == 1 else mirrored(found, sign)


def _header(text: str) -> _Header:
    layout, field, sign = _banner(text)
    line, sizes = next(_records(text), (text.count("\n") + 1, []))
    wanted = ["rows", "columns", "entries"][: 3 if layout == "coordinate" else 2]
    if len(sizes) != len(wanted):
        raise Malformed(f"expected the numbers of {', '.join(wanted)}, but found {quoted(' '.join(sizes))}", line)
    rows, columns, *count = (require_count(s, f"the number of {w}", line) for s, w in zip(sizes, wanted, strict=True))
    if sign and rows != columns:
        raise Malformed(f"a symmetric matrix must be square, but this is {rows} x {columns}", line)
    if layout == "array":
        require_room(8 * rows * columns, f"a dense {rows} x {columns} matrix")
        require_sparse_room(rows, columns, 0)
        stored = rows * (rows + sign) // 2 if sign else rows * columns
        return _Header(line, rows, columns, stored, 1, sign)
    require_sparse_room(rows, columns, count[0] * (2 if sign else 1))
    return _Header(line, rows, columns, count[0], 2 if field == "pattern" else 3, sign)


def mirrored(matrix: Sparse, sign: int) -> Sparse:
    """The whole of a symmetric (sign 1) or skew-symmetric (sign -1) matrix that is stored as one triangle."""
    if not sign:
        return matrix
    off_diagonal = sp.tril(matrix, -1) + sp.triu(matrix, 1)
    twice = sp.coo_array((off_diagonal != 0).multiply(off_diagonal.T != 0))
    if twice.nnz:
        i, j = (int(axis[0]) + 1 for axis in twice.coords)
        raise Malformed(f"it is marked symmetric, yet lists both ({i}, {j}) and ({j}, {i}); list one triangle only")
    return matrix + sign * off_diagonal.T


def _banner(text: str) -> tuple[str, str, int]:
    line, banner = next(((number, line) for number, line in _lines(text) if line.strip()), (1, ""))
    words = banner.lower().split()
    if not BANNER.match(banner) or len(words) != 5 or words[1] != "matrix":
        expected = "%%MatrixMarket matrix coordinate real general"
        raise Malformed(f"expected a banner such as {expected!r}, but found {quoted(banner)}", line)
    layout, field, symmetry = words[2:]
    if field == "complex":
        raise Malformed("the matrix is complex; stack its real and imaginary parts into a real problem", line)
    fields = _FIELDS if layout == "coordinate" else _FIELDS[:-1]
    for word, known in ((layout, ("coordinate", "array")), (field, fields), (symmetry, tuple(_MIRROR_SIGNS))):
        if word not in known:
            raise Malformed(f"the banner says {quoted(word)} where one of {', '.join(known)} belongs", line)
    return layout, field, _MIRROR_SIGNS[symmetry]


def _lines(text: str) -> Iterator[tuple[int, str]]:
    return enumerate((match[0] for match in re.finditer(r"^.*$", text, re.MULTILINE)), 1)


def _records(text: str) -> Iterator[tuple[int, list[str]]]:
    """The size line, then each entry, with its line number."""
    return ((number, fields) for number, line in _lines(text) if (fields := line.partition("%")[0].split()))


def _line_of(text: str, entry: int) -> int:
    return next(islice(_records(text), entry + 1, None))[0]


def _entries(text: str, size_line: int, count: int, width: int) -> Vector:
    entries = _plain_entries(text, size_line)
    if entries is None or entries.shape[1] != width or np.isnan(entries).any():
        entries = np.fromiter(_checked_numbers(text, width), np.float64).reshape(-1, width)
    if len(entries) < count:
        cause = f"the file ends after {len(entries)} of the {count} entries promised on line {size_line}"
        raise Malformed(f"{cause}, so it may be cut short", text.rstrip().count("\n") + 1)
    if len(entries) > count:
        raise Malformed(f"there are more entries than the {count} promised on line {size_line}", _line_of(text, count))
    if _stops_within_a_number(text):
        raise Malformed("the last number is shorter than the others, so it may be cut short", text.count("\n") + 1)
    return entries


def _stops_within_a_number(text: str) -> bool:
    """Whether a program's evenly printed numbers end in a shorter one, with no line end after it."""
    *earlier, last = (len(line.rpartition(" ")[2].lstrip("+-")) for line in text[-1000:].split("\n")[-6:])
    return len(earlier) == 5 and 0 < last < min(earlier) == max(earlier) >= _PRINTED_LENGTH


def _plain_entries(text: str, size_line: int) -> Vector | None:
    if next(islice(_records(text), 1, None), None) is None:
        return None
    stream = io.BytesIO(text.encode("ascii", "replace").translate(_FORTRAN_EXPONENTS))
    try:
        return np.loadtxt(stream, comments="%", skiprows=size_line, ndmin=2, encoding="ascii")
    except ValueError:
        return None


def _checked_numbers(text: str, width: int) -> Iterator[float]:
    for line, fields in islice(_records(text), 1, None):
        if len(fields) != width:
            raise Malformed(f"an entry has {width} number(s), but found {quoted(' '.join(fields))}", line)
        yield from (require_float(field, line) for field in fields)


def _dense(values: Vector, rows: int, columns: int, sign: int) -> Vector:
    if not sign:
        return values.reshape(columns, rows).T
    matrix = np.zeros((rows, rows))
    j, i = np.triu_indices(rows, 0 if sign > 0 else 1)
    matrix[j, i] = sign * values
    matrix[i, j] = values
    return matrix


def _sparse(text: str, entries: Vector, rows: int, columns: int, sign: int) -> Sparse:
    for axis, (what, size) in enumerate((("row", rows), ("column", columns))):
        index = entries[:, axis]
        wrong = (index < 1) | (index > size) | (index != np.floor(index))
        if wrong.any():
            k = int(np.argmax(wrong))
            raise Malformed(f"{what} {index[k]:.15g} is not a whole number from 1 to {size}", _line_of(text, k))
    i, j = (entries[:, axis].astype(np.int32 if max(rows, columns) < 2**31 else np.int64) - 1 for axis in (0, 1))
    values = entries[:, 2] if entries.shape[1] == 3 else np.ones(len(entries))
    return mirrored(sp.csr_array((values, (i, j)), shape=(rows, columns)), sign)

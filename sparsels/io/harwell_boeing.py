"""Harwell-Boeing and Rutherford-Boeing files, with the right-hand sides that SciPy's reader refuses."""

import re
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from sparsels.io.matrix_market import mirrored
from sparsels.io.numbers import require_count
from sparsels.linalg.arrays import Vector
from sparsels.storage.faults import Malformed, quoted, require_room, require_sparse_room

SIGNATURE = re.compile(r".*\n[ \d]+\n[RPIC][URSZH][AE][ \d]+\n *\(", re.IGNORECASE)

_MIRROR_SIGNS = {"U": 0, "R": 0, "S": 1, "H": 1, "Z": -1}
_FORMAT = re.compile(r"\((?:(-?\d{1,2})P,?)?(\d{0,4})(?:I|ES|[EDFG])([1-9]\d{0,2})(?:\.(\d{1,2}))?(?:E\d)?\)")
_REAL = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+))(?:(?:[EDed]|(?=[-+]))([-+]?\d{1,4}))?", re.ASCII)


class _Format(NamedTuple):
    """A Fortran edit descriptor, such as (1P,5D16.9)."""

    scale: int
    per_line: int
    width: int
    decimals: int

    def value(self, field: str, line: int) -> float:
        number = _REAL.fullmatch(field.replace(" ", ""))
        if number is None:
            raise Malformed(f"{quoted(field.strip())} is not a number", line)
        digits, exponent = number.groups()
        power = -self.scale if exponent is None else int(exponent)
        if "." not in digits and self.decimals and float(digits):
            raise Malformed(f"{quoted(field.strip())} has no decimal point, so its size is in doubt; add one", line)
        return float(f"{digits}e{power}")


def parse_harwell_boeing(text: str) -> dict[str, Any]:
    """The matrix as "A" and, if the file has any, the right-hand sides as the columns of "b"."""
    cards = _Cards(text)
    cards.next()
    counts = [require_count(count, "a count of lines", 2) for count in cards.next().split()]
    kind, rows, columns, entries = _description(cards.next())
    formats = re.findall(r"\([^()]*\)", cards.next().upper().replace(" ", ""))
    sides, side_entries = _side_counts(cards.next()) if len(counts) > 4 and counts[4] else (0, None)
    if len(formats) < 2 + (kind[0] != "P") + (sides > 0):
        raise Malformed("a Fortran format is missing", 4)
    require_room(8 * rows * sides, f"{sides} right-hand sides")

    pattern = _format(formats[0]), _format(formats[1])
    matrix = cards.sparse(*pattern, None if kind[0] == "P" else _format(formats[2]), (rows, columns), entries)
    found = {"A": mirrored(matrix, _MIRROR_SIGNS[kind[1]])}
    if sides and side_entries is not None:
        found["b"] = cards.sparse(*pattern, _format(formats[-1]), (rows, sides), side_entries).toarray()
    elif sides:
        found["b"] = cards.numbers(_format(formats[-1]), rows * sides).reshape(sides, rows).T
    return found


class _Cards:
    def __init__(self, text: str) -> None:
        self._lines = text.rstrip("\n").split("\n")
        self._ends_in_newline = text.endswith("\n")
        self.line = 0

    def next(self) -> str:
        if self.line == len(self._lines):
            raise Malformed("the file ends before all that its header promises, so it may be cut short", self.line)
        self.line += 1
        return self._lines[self.line - 1].rstrip()

    def sparse(
        self, pointer: _Format, index: _Format, value: _Format | None, shape: tuple[int, int], count: int
    ) -> Any:
        starts = self.indices(pointer, shape[1] + 1, "column pointer", count + 1)
        if starts[0] != 0 or starts[-1] != count or (np.diff(starts) < 0).any():
            raise Malformed(f"the column pointers must rise from 1 to {count + 1}", self.line)
        indices = self.indices(index, count, "row", shape[0])
        values = np.ones(count) if value is None else self.numbers(value, count)
        return sp.csc_array((values, indices, starts), shape=shape)

    def numbers(self, form: _Format, count: int) -> Vector:
        values: list[float] = []
        while len(values) < count:
            fields = self._fields(form, min(form.per_line, count - len(values)))
            values += [form.value(field, self.line) for field in fields]
        return np.array(values)

    def indices(self, form: _Format, count: int, what: str, largest: int) -> Any:
        first_line = self.line + 1
        values = self.numbers(form, count)
        wrong = (values < 1) | (values > largest) | (values != np.floor(values))
        if wrong.any():
            k = int(np.argmax(wrong))
            cause = f"{what} {values[k]:.15g} is not a whole number from 1 to {largest}"
            raise Malformed(cause, first_line + k // form.per_line)
        return values.astype(np.int64) - 1

    def _fields(self, form: _Format, count: int) -> list[str]:
        card = self.next()
        words = card.split()
        # Some writers, SciPy among them, do not keep to the width they declare, but do leave blanks.
        is_whole = self.line < len(self._lines) or self._ends_in_newline
        if is_whole and len(words) == count and len(card) != count * form.width and all(map(_REAL.fullmatch, words)):
            return words
        # A last field may be padded with blanks, which an editor may have trimmed.
        reaches_the_end = is_whole or len(self._lines[self.line - 1]) >= count * form.width
        if len(card) <= (count - 1) * form.width or not reaches_the_end:
            raise Malformed(f"expected {count} numbers of width {form.width}, so the line may be cut short", self.line)
        return [card[k * form.width : (k + 1) * form.width] for k in range(count)]


def _description(card: str) -> tuple[str, int, int, int]:
    kind, sizes = card[:3].upper(), card[3:].split()
    if kind.startswith("C"):
        raise Malformed("the matrix is complex; stack its real and imaginary parts into a real problem", 3)
    if kind.endswith("E"):
        raise Malformed("the matrix is a list of finite elements; assemble it first", 3)
    if not re.fullmatch("[RPI][URSZH]A", kind) or len(sizes) < 3:
        raise Malformed(f"expected a type such as RUA and three sizes, but found {quoted(card)}", 3)
    rows, columns, entries = (require_count(size, "a size", 3) for size in sizes[:3])
    if _MIRROR_SIGNS[kind[1]] and rows != columns:
        raise Malformed(f"a symmetric matrix must be square, but this is {rows} x {columns}", 3)
    require_sparse_room(rows, columns, entries)
    return kind, rows, columns, entries


def _side_counts(card: str) -> tuple[int, int | None]:
    """The number of right-hand sides and, if they are sparse, of their entries."""
    kind, (sides, entries, *_) = card[:1].upper(), [*card[3:].split(), "", ""]
    if kind not in ("F", "M"):
        raise Malformed(f"right-hand sides are of type F (full) or M (sparse), but the type is {quoted(card[:3])}", 5)
    count = require_count(sides, "the number of right-hand sides", 5)
    return count, None if kind == "F" else require_count(entries, "the number of their entries", 5)


def _format(text: str) -> _Format:
    parts = _FORMAT.fullmatch(text)
    if parts is None or not int(parts[2] or 1):
        raise Malformed(f"{quoted(text)} is not a Fortran format such as (16I5) or (1P,5D16.9)", 4)
    return _Format(int(parts[1] or 0), int(parts[2] or 1), int(parts[3]), 0 if "I" in text else int(parts[4] or 0))

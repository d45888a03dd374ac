"""Write tables whose names stay text in a spreadsheet."""

import csv
import io
import re
from collections.abc import Iterable, Sequence

from sparsels.storage.atomic import atomic_write
from sparsels.storage.faults import PathLike

# What a spreadsheet would turn into a formula, number, date or truth value, and a reader into a comment.
_CHANGED_ON_OPENING = re.compile(
    r"""[\s=+\-@'#%/($\u2212\uff1d\uff0b\uff0d\uff20]|[.,]?\d|(true|false|inf|infinity|nan|n/?a|null|none)$"""
    r"|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[-/ .]?\d+$",
    re.IGNORECASE,
)


def escaped(name: str) -> str:
    """The name behind an apostrophe, if a spreadsheet would not leave it as it is."""
    return f"'{name}" if _CHANGED_ON_OPENING.match(name) else name


def unescaped(cell: str) -> str:
    """The name that `escaped` was given, or that stands in single quotes."""
    if cell.startswith("'") and _CHANGED_ON_OPENING.match(cell[1:]):
        return cell[1:]
    return cell[1:-1] if len(cell) > 2 and cell[0] == cell[-1] == "'" else cell


def as_text(rows: Iterable[Sequence[object]], delimiter: str = ",") -> str:
    """A table's text. Floats keep every digit."""
    buffer = io.StringIO()
    cells = ([escaped(cell) if isinstance(cell, str) else cell for cell in row] for row in rows)
    csv.writer(buffer, delimiter=delimiter, lineterminator="\n").writerows(cells)
    return buffer.getvalue()


def write_rows(path: PathLike, rows: Iterable[Sequence[object]], delimiter: str = ",") -> None:
    """Write a table atomically."""
    text = as_text(rows, delimiter)
    with atomic_write(path) as stream:
        # Without a byte-order mark Excel takes UTF-8 for the local code page.
        stream.write(text.encode("ascii" if text.isascii() else "utf-8-sig", "backslashreplace"))

"""What a cell of a table is, and what a run of cells looks like."""

import re
import unicodedata
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from sparsels.io.decimals import is_number, value_with
from sparsels.io.spreadsheet import unescaped

_MISSING = re.compile(r"n/?a|<na>|null|none|#[a-z/0]+[!?]?|[-?.\u2013\u2014]", re.IGNORECASE)
_SPOILT_NUMBER = re.compile(r"[-+(<>~=$\u20ac\u00a3'\u2212\u2013]* ?[.,]?\d(?!.*[^\W\d_]{2}).*|[-+]?\d+[.,]\d+ ?\S*")
_DATE = re.compile(r"'|\d+([-/.:])\d+\1\d|\d{4}-\d\d$|\d+:\d\d|\d+[A-Za-z]$")
_UNIT = re.compile(r"[\[(].*[\])]|[-=]+")
_NOTES = re.compile(r"\W*(notes?|comments?|remarks?|descriptions?)\W*", re.IGNORECASE)


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        """Empty beyond the row's end."""
        return self.cells[column] if column < len(self.cells) else ""


def as_name(cell: str) -> str:
    """The name that a cell holds."""
    return unicodedata.normalize("NFC", unescaped(cell)).replace("\u00a0", " ")


def is_gap(cell: str) -> bool:
    """Whether the cell says that there is no value."""
    return not cell or cell.lower() == "nan" or _MISSING.fullmatch(cell) is not None


def is_word(cell: str) -> bool:
    """Whether the cell is neither a number, nor an attempt at one, nor a gap."""
    return bool(cell) and not (is_number(cell) or _MISSING.fullmatch(cell) or _SPOILT_NUMBER.fullmatch(cell))


def is_label(cell: str) -> bool:
    """A word or a date."""
    return is_word(cell) or _is_date(cell)


def is_text(cell: str) -> bool:
    """A label that cannot be a quantity with its unit, as '3 kg' can."""
    return (is_word(cell) and not re.match(r"\W*\d", cell)) or (_is_date(cell) and not re.fullmatch(r"'.*|\d+\w", cell))


def is_units(cells: Sequence[str]) -> bool:
    """Whether these cells are a line of units, or a rule, below a header."""
    return any(map(_UNIT.fullmatch, cells)) and not any(map(is_number, cells))


def heads_notes(heading: str) -> bool:
    """Whether a column is for remarks, whatever it holds."""
    return _NOTES.fullmatch(heading) is not None


def counts(cells: Sequence[str], firsts: Sequence[int] = (0, 1)) -> bool:
    """Whether the cells are 0, 1, 2, ... or 1, 2, 3, ..."""
    return any(all(cell == str(k) for k, cell in enumerate(cells, first)) for first in firsts)


def numbers_in(cells: Sequence[str]) -> list[float]:
    """The values of those cells that have one, by whichever decimal mark fits."""
    values = (value_with("," if "," in cell and "." not in cell else ".", cell) for cell in cells)
    return [value for value in values if value is not None and value == value]


def is_monotonic(cells: Sequence[str]) -> bool:
    """Whether the cells are numbers that strictly rise or strictly fall."""
    values = numbers_in(cells)
    steps = [after - before for before, after in pairwise(values)]
    return len(values) == len(cells) and (all(step > 0 for step in steps) or all(step < 0 for step in steps))


def _is_date(cell: str) -> bool:
    return _DATE.match(cell) is not None and not is_number(cell)

"""Split the lines of a text table into cells."""

import csv
import re
from collections.abc import Sequence

from sparsels.io.decimals import is_number
from sparsels.storage.faults import Malformed, quoted

BLANKS = " "

_TELLING_LENGTH = 1000  # characters of a line; they hold some fifty numbers
_QUOTED = re.compile(r'"[^"]*"')
_BLANK_SEPARATED = re.compile(r'"([^"]*)"|([^ \t]+)')
_ENDS_IN_A_NUMBER = re.compile(r"(\d\.?|\d ?%|inf|infinity|true|false)[\s\"',;|]*$", re.IGNORECASE)
_DECIMAL_COMMA = re.compile(r"[-+\u2212]?\d+(,\d+([eEdD][-+]?\d+)?)?")
_LEADING_ZERO = re.compile(r",0\d|^-0,")


def split(line: str, delimiter: str, number: int | None = None) -> list[str]:
    """The cells of a line, trimmed, without the empty ones at its end."""
    if delimiter == BLANKS:
        cells = [inside or bare for inside, bare in _BLANK_SEPARATED.findall(line)]
    elif '"' in line:
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error as error:
            raise Malformed(str(error), number) from None
    else:
        cells = line.split(delimiter)
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def find_delimiter(lines: Sequence[str], decimal: str | None) -> str:
    """What separates the cells in most of these lines."""
    lines = [line for line in lines if re.search(r"\d|inf|true|false", line, re.IGNORECASE)] or lines
    numeric = [line for line in lines if _ENDS_IN_A_NUMBER.search(line[-200:])]
    lines = numeric if numeric and numeric[-1] is lines[-1] else lines  # else notes may end the rows
    bare = [_shortened(_QUOTED.sub("q", line).strip()) for line in lines]

    def in_most(pattern: str) -> bool:
        return 2 * sum(re.search(pattern, line) is not None for line in bare) > len(bare)

    for rare in ";|":  # unless it stands only within notes
        if in_most(re.escape(rare)) and any(is_number(c.strip()) or c == "q" for s in bare for c in s.split(rare)):
            return rare
    if in_most(r"[^,\s] *\t") or (not in_most(",") and all("\t" in line for line in lines)):
        mixes_blanks = any(_is_blank_separated(cell, labelled=False) for line in bare for cell in line.split("\t"))
        return BLANKS if mixes_blanks else "\t"
    if not in_most(",") or all(_is_blank_separated(line, labelled=True) for line in bare):
        return BLANKS
    return BLANKS if decimal == "," and not in_most("q,|,q") else ","


def is_decimal_comma_column(lines: Sequence[str], first_line: int, *, vector: bool) -> bool:
    """Whether lines such as '1,5' are single numbers rather than pairs of whole numbers."""
    lines = [line.strip() for line in lines]
    if not lines or not all(_DECIMAL_COMMA.fullmatch(line) for line in lines):
        return False
    has_leading_zero = any(_LEADING_ZERO.search(line) for line in lines)
    if vector and (has_leading_zero or not all("," in line for line in lines)):
        return True
    if has_leading_zero or (vector and len(lines) > 1):
        cause = f"{quoted(lines[0])} may be one number or two columns; pass --decimal comma or --decimal point"
        raise Malformed(cause, first_line)
    return False


def _shortened(line: str) -> str:
    return line if len(line) <= _TELLING_LENGTH else line[:_TELLING_LENGTH].rstrip("eEdD+-,")


def _is_blank_separated(line: str, *, labelled: bool) -> bool:
    numeric = [is_number(cell) for cell in split(line, BLANKS)]
    grouped = "," in line and is_number(line.strip())  # as in 1 234,5
    return sum(numeric) > 1 and all(numeric[labelled:]) and not grouped

"""Find where a text table's numbers begin, and what the text above and beside them is."""

import re
from collections.abc import Sequence
from statistics import multimode
from typing import NamedTuple

from sparsels.io.decimals import is_number
from sparsels.io.table import TextOptions
from sparsels.storage.faults import Malformed, quoted

_COUNTER_NAMES = ("id", "index", "idx", "row", "#", "no", "no.", "nr", "nr.", "unnamed: 0")
_LABEL_NAMES = (*_COUNTER_NAMES, "name", "label", "sample", "variable")
_MISSING = re.compile(r"n/?a|null|none|#[a-z/0]+[!?]?|[-?.\u2013\u2014]", re.IGNORECASE)
_SPOILT_NUMBER = re.compile(r"[-+(<>~=$\u20ac\u00a3'\u2212\u2013]* ?[.,]?\d(?!.*[^\W\d_]{2}).*|[-+]?\d+[.,]\d+ ?\S*")
_REMARK_AND_NUMBER = re.compile(r"[^\W\d]+\.? (-\d+|-?\d+[.,]\d+)|-?\d+[.,]\d+ [^\W\d]+")
_UNIT = re.compile(r"[\[(].*[\])]|[-=]+")


class Row(NamedTuple):
    line: int
    cells: list[str]


class Layout(NamedTuple):
    first_line: int
    width: int  # cells in a row, the margin and the label included
    margin: int  # empty columns at the left
    labelled: bool
    column_names: tuple[str, ...] | None


def find_layout(rows: Sequence[Row], options: TextOptions, *, free_form: bool) -> Layout:
    """The layout shown by a table's first rows. With `free_form`, blanks separate cells, and so a title's words."""
    numeric = [row for row in rows if any(map(is_number, row.cells))]
    if not numeric:
        raise Malformed(f"no row of numbers was found; the text begins {quoted(' '.join(rows[0].cells))}", rows[0].line)
    # Titles may hold numbers too, so the later rows say what a row looks like.
    later = numeric[(len(numeric) - 1) // 2 :]
    width = max(multimode(len(row.cells) for row in later))
    typical = [row.cells for row in later if len(row.cells) == width]
    margin = min(next(k for k, cell in enumerate(cells) if cell) for cells in typical)
    rows = [Row(row.line, row.cells[margin:] if not any(row.cells[:margin]) else row.cells) for row in rows]
    has_text = 2 * sum(_is_word(cells[margin]) or _is_date(cells[margin]) for cells in typical) > len(typical)
    labelled = has_text and width - margin > 1 if options.row_labels is None else options.row_labels
    start = _first_data_row(rows, width - margin, labelled, options.header)
    header = None if free_form and _is_set_apart(rows, start) else _header(rows[:start], width - margin, free_form)
    if options.row_labels is None and header is not None and not labelled:
        labelled = _counts_rows(header, rows[start:])
    if labelled and width - margin == 1:
        raise Malformed("there are row labels but no numbers beside them", rows[start].line)
    return Layout(rows[start].line, width, margin, labelled, _column_names(header, width - margin - labelled))


def _is_word(cell: str) -> bool:
    return bool(cell) and not (is_number(cell) or _MISSING.fullmatch(cell) or _SPOILT_NUMBER.fullmatch(cell))


def _is_date(cell: str) -> bool:
    return re.match(r"'|\d+([-/.:])\d+\1\d|\d{4}-\d\d$|\d+:\d\d|\d+[A-Za-z]$", cell) is not None and not is_number(cell)


def _first_data_row(rows: Sequence[Row], width: int, labelled: bool, header: bool | None) -> int:
    below_names = False
    for index, row in enumerate(rows):
        if header:
            if len(row.cells) == width and index + 1 < len(rows):
                return index + 1
        elif not _is_above_data(rows[index:], width, labelled, below_names, may_be_header=header is None):
            return index
        below_names = len(row.cells) == width
    raise Malformed("no row of numbers follows the header", rows[-1].line)


def _is_above_data(rows: Sequence[Row], width: int, labelled: bool, below_names: bool, *, may_be_header: bool) -> bool:
    """Whether the first of `rows` is a title or header. A spoilt row of data must not pass for one."""
    (line, cells), below = rows[0], rows[1:]
    values = cells[labelled:]
    if len(cells) != width:
        if (labelled and below_names) or (width == 1 and _REMARK_AND_NUMBER.fullmatch(" ".join(cells))):
            return False
        return any(_is_word(cell) or _is_date(cell) for cell in (values or cells))
    if not cells[0]:
        return may_be_header and bool(below) and not _lacks_first_value(cells, below, labelled)
    if all(map(_is_word, values)) and not (len(values) == 1 and _REMARK_AND_NUMBER.fullmatch(values[0])):
        return True
    # Dashes alone may be missing values, unless their label says that they are units.
    if below_names and _is_units(values) and (any(map(_is_word, values)) or cells[0].lower() in ("unit", "units")):
        return True
    if may_be_header and labelled and below and cells[0].lower() in _LABEL_NAMES:
        return True
    if any(map(_is_word, values)):
        if _is_word(cells[0]) and below and all(map(_is_word, below[0].cells)):
            return True  # a title above the header
        word = next(filter(_is_word, values))
        advice = "" if below_names else "; if this line names the columns, pass --header"
        raise Malformed(f"{quoted(word)} is not a number{advice}", line)
    if may_be_header and _is_default_header(cells, below):
        raise Malformed("this line may be data or column numbers; pass --header or --no-header", line)
    return False


def _is_units(cells: list[str]) -> bool:
    return any(map(_UNIT.fullmatch, cells)) and not any(map(is_number, cells))


def _lacks_first_value(cells: list[str], below: Sequence[Row], labelled: bool) -> bool:
    """Whether a row that begins with an empty cell is data with a gap, rather than names over an index."""
    if labelled or any(map(_is_word, cells)):
        return False
    return not (cells[1:] == _counting(len(cells) - 1) or _is_counter(below))


def _is_default_header(cells: list[str], below: Sequence[Row]) -> bool:
    """pandas heads unnamed columns with 0, 1, 2, and writes every float with a point."""
    has_points = bool(below) and all("." in cell or "e" in cell for row in below[:20] for cell in row.cells)
    return len(cells) > 1 and cells == _counting(len(cells)) and has_points


def _counting(size: int, first: int = 0) -> list[str]:
    return [str(first + k) for k in range(size)]


def _is_counter(rows: Sequence[Row]) -> bool:
    return [row.cells[0] for row in rows] in (_counting(len(rows)), _counting(len(rows), 1))


def _is_set_apart(rows: Sequence[Row], start: int) -> bool:
    """Whether a gap stands above the data, though none follows its first row."""
    if not 0 < start < len(rows) - 1:
        return False
    return rows[start].line - rows[start - 1].line > rows[start + 1].line - rows[start].line


def _header(above: Sequence[Row], width: int, free_form: bool) -> list[str] | None:
    if len(above) > 1 and len(above[-2].cells) == width and _is_units(above[-1].cells):
        above = above[:-1]
    if not above:
        return None
    line, cells = above[-1]
    if len(cells) > width and not free_form:
        raise Malformed(f"this line names {len(cells)} columns, but the rows below fill {width}", line)
    return cells if len(cells) in (width, width - 1) else None


def _counts_rows(header: list[str], data: Sequence[Row]) -> bool:
    """Whether a first column of numbers is an index, as pandas, R and people write one."""
    width = len(data[0].cells)
    if len(header) < width or width == 1:
        return False
    whole = all(row.cells[0].isdigit() for row in data)
    return not header[0] or (header[0].lower() in _COUNTER_NAMES and whole)


def _column_names(header: list[str] | None, count: int) -> tuple[str, ...] | None:
    return None if header is None or len(header) < count else tuple(header[-count:])

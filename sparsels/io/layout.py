"""Find where a text table's numbers begin, and what the text above and beside them is."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from sparsels.io.decimals import is_number
from sparsels.io.faults import Malformed, quoted
from sparsels.io.table import TextOptions

_COUNTER_NAMES = ("id", "index", "idx", "row", "#", "no", "no.", "nr", "nr.", "unnamed: 0")
_LABEL_NAMES = (*_COUNTER_NAMES, "name", "label", "sample", "variable")
_MISSING = re.compile(r"n/?a|null|none|#[a-z/0]+[!?]?|[-?.\u2013\u2014]", re.IGNORECASE)
_SPOILT_NUMBER = re.compile(r"[-+(<>~=$\u20ac\u00a3'\u2212\u2013]* ?[.,]?\d(?!.*[^\W\d_]{2}).*|[-+]?\d+[.,]\d+ ?\S*")
_UNIT = re.compile(r"[\[(].*[\])]|")


class Row(NamedTuple):
    line: int
    cells: list[str]


class Layout(NamedTuple):
    first_line: int
    width: int  # cells in a row, the margin and the label included
    margin: int  # empty columns at the left
    labelled: bool
    column_names: tuple[str, ...] | None


def find_layout(rows: Sequence[Row], options: TextOptions) -> Layout:
    """The layout shown by a table's first rows."""
    numeric = [row for row in rows if any(map(is_number, row.cells))]
    if not numeric:
        raise Malformed(f"no row of numbers was found; the text begins {quoted(' '.join(rows[0].cells))}", rows[0].line)
    # Titles may hold numbers too, so the later rows say what a row looks like.
    later = numeric[(len(numeric) - 1) // 2 :]
    width = Counter(len(row.cells) for row in reversed(later)).most_common(1)[0][0]
    typical = [row.cells for row in later if len(row.cells) == width]
    margin = min(next(k for k, cell in enumerate(cells) if cell) for cells in typical)
    rows = [Row(row.line, row.cells[margin:] if not any(row.cells[:margin]) else row.cells) for row in rows]
    has_text = 2 * sum(_is_word(cells[margin]) or _is_date(cells[margin]) for cells in typical) > len(typical)
    labelled = has_text and width - margin > 1 if options.row_labels is None else options.row_labels
    start = _first_data_row(rows, width - margin, labelled, options.header)
    header = _header(rows[:start], width - margin)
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
    for index, (line, cells) in enumerate(rows):
        values = cells[labelled:]
        if len(cells) != width or not cells[0]:
            is_names = len(cells) == width and header is not False and (not labelled or index + 1 < len(rows))
            if is_names and index + 1 < len(rows) and not _lacks_first_value(cells, rows[index + 1 :], labelled):
                continue
            if any(map(_is_word, values if labelled and len(cells) > 1 else cells)) or (header and index == 0):
                continue
        elif header:
            return _following(rows, index)
        elif all(map(_is_word, values)) or (header is None and labelled and _heads_labels(cells[0], rows[index:])):
            continue
        elif any(map(_is_word, values)) and any(map(is_number, values)):
            if _is_word(cells[0]) and index + 1 < len(rows) and all(map(_is_word, rows[index + 1].cells)):
                continue  # a title above the header
            word = next(filter(_is_word, values))
            raise Malformed(f"{quoted(word)} is not a number; if this line names the columns, pass --header", line)
        elif header is None and _is_default_header(cells, rows[index + 1 :]):
            raise Malformed("this line may be data or column numbers; pass --header or --no-header", line)
        return index
    raise Malformed("no row of numbers follows the header", rows[-1].line)


def _following(rows: Sequence[Row], index: int) -> int:
    if index + 1 == len(rows):
        raise Malformed("no row of numbers follows the header", rows[index].line)
    return index + 1


def _heads_labels(corner: str, rows: Sequence[Row]) -> bool:
    return corner.lower() in _LABEL_NAMES and len(rows) > 1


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


def _header(above: Sequence[Row], width: int) -> list[str] | None:
    candidates = [row.cells for row in above if not all(map(_UNIT.fullmatch, row.cells))]
    return candidates[-1] if candidates and len(candidates[-1]) in (width, width - 1) else None


def _counts_rows(header: list[str], data: Sequence[Row]) -> bool:
    """Whether a first column of numbers is an index, as pandas, R and people write one."""
    width = len(data[0].cells)
    if len(header) < width or width == 1:
        return False
    whole = all(row.cells[0].isdigit() for row in data)
    return not header[0] or (header[0].lower() in _COUNTER_NAMES and whole)


def _column_names(header: list[str] | None, count: int) -> tuple[str, ...] | None:
    return None if header is None or len(header) < count else tuple(header[-count:])

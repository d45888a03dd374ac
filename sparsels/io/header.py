"""Find where a table's numbers begin, below its titles, header and units."""

import re
from collections.abc import Sequence

from sparsels.io.cells import Row, counts, is_label, is_monotonic, is_text, is_units, is_word
from sparsels.io.decimals import is_truth_value
from sparsels.io.numeric_labels import COUNTER_HEADINGS, INDEX_HEADINGS
from sparsels.storage.faults import Malformed, quoted

_LABEL_HEADINGS = (*COUNTER_HEADINGS, *INDEX_HEADINGS, "name", "label", "sample", "variable")
_REMARK_AND_NUMBER = re.compile(r"[^\W\d]+\.? (-\d+|-?\d+[.,]\d+)|-?\d+[.,]\d+ [^\W\d]+")


def first_data_row(rows: Sequence[Row], width: int, labelled: bool, header: bool | None) -> int:
    """Its index among `rows`, which hold a label, if the table is `labelled`, and the columns of numbers."""
    below_names = False
    for index, row in enumerate(rows):
        if header and len(rows) > 1:  # a lone row has none
            if index + 1 < len(rows) and (len(row.cells) == width or _is_short_header(rows[index:], width)):
                return index + 1
        elif not _is_above_data(rows[index:], width, labelled, below_names, may_be_header=header is None):
            return index
        below_names = len(row.cells) == width
    raise Malformed("no row of numbers follows the header", rows[-1].line)


def header_row(rows: Sequence[Row], start: int, *, free_form: bool) -> Row | None:
    """The last row above `start` that is not a line of units. With `free_form`, not one that a gap sets apart."""
    if free_form and 0 < start < len(rows) - 1:
        above, first, second = (row.line for row in rows[start - 1 : start + 2])
        if first - above > second - first:
            return None
    if start > 1 and is_units(rows[start - 1].cells) and len(rows[start - 2].cells) >= len(rows[start - 1].cells):
        start -= 1
    return rows[start - 1] if start else None


def _is_short_header(rows: Sequence[Row], width: int) -> bool:
    """R leaves out the heading over the row names. A title is followed by the names instead."""
    return len(rows[0].cells) == width - 1 > 1 and not any(map(is_word, rows[1].cells[1:]))


def _is_above_data(rows: Sequence[Row], width: int, labelled: bool, below_names: bool, *, may_be_header: bool) -> bool:
    """Whether the first of `rows` is a title or header. A spoilt row of data must not pass for one."""
    (line, cells), below = rows[0], rows[1:]
    values = cells[labelled:]
    if len(cells) != width:
        if (labelled and below_names) or (width == 1 and _REMARK_AND_NUMBER.fullmatch(" ".join(cells))):
            return False
        return any(map(is_label, values or cells))
    if not cells[0]:
        return may_be_header and bool(below) and not _lacks_first_value(cells, below, labelled)
    if _are_names(values, below, labelled) and not (len(values) == 1 and _REMARK_AND_NUMBER.fullmatch(values[0])):
        return True
    # Dashes alone may be missing values, unless their label says that they are units.
    if below_names and is_units(values) and (any(map(is_word, values)) or cells[0].lower() in ("unit", "units")):
        return True
    if may_be_header and labelled and below and cells[0].lower() in _LABEL_HEADINGS:
        return True
    if any(map(is_word, values)):
        if is_word(cells[0]) and below and all(map(is_word, below[0].cells)):
            return True  # a title above the header
        word = next(filter(is_word, values))
        advice = "" if below_names else "; if this line names the columns, pass --header"
        raise Malformed(f"{quoted(word)} is not a number{advice}", line)
    if may_be_header and not below_names and _is_default_header(cells, below):
        raise Malformed("this line may be data or column numbers; pass --header or --no-header", line)
    return False


def _are_names(cells: list[str], below: Sequence[Row], first: int) -> bool:
    """Words, dates, or True and False over other numbers, as they head a cross table."""
    return all(
        is_word(cell)
        or is_text(cell)
        or (is_truth_value(cell) and bool(below) and not is_truth_value(below[0].cell(k)))
        for k, cell in enumerate(cells, first)
    )


def _lacks_first_value(cells: list[str], below: Sequence[Row], labelled: bool) -> bool:
    """Whether a row that begins with an empty cell is data with a gap, rather than names over an index."""
    if labelled or any(map(is_label, cells)):
        return False
    index = [row.cells[0] for row in below]
    both_sorted = (
        all(map(str.isdigit, cells[1:])) and len(index) > 2 and is_monotonic(cells[1:]) and is_monotonic(index)
    )
    return not (counts(cells[1:], [0]) or counts(index) or both_sorted)


def _is_default_header(cells: list[str], below: Sequence[Row]) -> bool:
    """pandas heads unnamed columns with 0, 1, 2, and writes every float with a point."""
    has_points = bool(below) and all("." in cell or "e" in cell for row in below[:20] for cell in row.cells)
    return len(cells) > 1 and counts(cells, [0]) and has_points

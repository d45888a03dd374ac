"""Numbers that may be labels: years above the columns, wavelengths or row numbers beside the rows.

Nothing in a file settles these. They are read as data, with a remark, unless their heading cannot be a variable's or
an equation's name: then the user is asked.
"""

import math
import re
from collections.abc import Sequence
from itertools import pairwise

from sparsels.io.cells import Row, counts, is_monotonic, numbers_in
from sparsels.io.table import LabelColumn
from sparsels.storage.faults import Malformed, quoted

COUNTER_HEADINGS = ("id", "index", "idx", "row", "no", "nr")
INDEX_HEADINGS = ("", "#", "no.", "nr.", "unnamed: 0")  # no variable is called so

# Words that only ever say which row this is, perhaps with a unit. In the plural they would be counts.
_IDENTIFIER = re.compile(
    r"(wave ?(length|number)|nm|m/?z|channel|band|bin|pixel|gene|probe|marker|region|country|state|city|site|station"
    r"|species|element|compound|item|product|asset|sector|category|feature|sample|subject|patient|case|obs(ervation)?"
    r"|name|label|key|code|\w+(?=[ _.]id))([\W_]+(id|name|no|nm|um|cm-1)\W*| ?[(\[].*)?",
    re.IGNORECASE,
)
# Quantities along which rows often run, but which are just as well variables.
_COORDINATE = re.compile(
    r"(lambda|freq(uency)?|hz|ppm|angle|depth|position|time(stamp)?|date|year|month|week|day|period|group)s?([\W_].*)?",
    re.IGNORECASE,
)
_YEARS = (1800, 2200)  # whole numbers in this range may be labels
_SELDOM_SORTED = 4  # this many values are in order by chance once in 12 tables
_LARGER_ORDER = 3  # wavelengths from 400 nm beside percentages
_TELLING_CELLS = 50  # of each row
_MAY_BE_HEADER = "line {} is read as data, but may name the columns; pass --header or --no-header"


def question_first_row(first: Row, below: Sequence[Row], remarks: list[str]) -> None:
    """In a table with row labels and no header, a first row such as `region,2022,2023` may be the header."""
    corner, *cells = first.cells[:_TELLING_CELLS]
    values, labels = numbers_in(cells), [row.cells[0] for row in below]
    if not below or not cells or len(set(values)) < len(cells):
        return
    others = [cell for row in below for cell in row.cells[1:_TELLING_CELLS]]
    whole, several = all(map(str.isdigit, cells)), len(cells) > 1
    are_years = whole and all(map(_is_year, values))
    in_sequence = several and values == sorted(values) and (whole or _evenly_spaced(values))
    stands_out = (
        _are_larger(values, numbers_in(others))
        or (are_years and several and not any(map(_is_year, numbers_in(others))))
        or (whole and len(below) > 2 and not any(cell.lstrip("-").isdigit() for cell in others))
    )
    cure, odd_corner = "pass --header or --no-header", _is_unlike(corner, labels)
    like_names = are_years or counts(cells) or stands_out or odd_corner
    if like_names and _is_called(_IDENTIFIER, corner, labels):
        raise Malformed(f"{quoted(','.join(first.cells))} may be data or the columns' names; {cure}", first.line)
    if in_sequence or are_years or odd_corner or _names_the_rows(corner, labels):
        remarks.append(_MAY_BE_HEADER.format(first.line))


def remark_on_bare_first_row(first: Row, below: Sequence[Row], remarks: list[str]) -> None:
    """In a table of nothing but numbers, a first row such as `2022,2023` or pandas' `0,1,2` may be the header."""
    cells = first.cells[:_TELLING_CELLS]
    values = numbers_in(cells)
    if len(below) < 2 or len(cells) < 2 or not is_monotonic(cells):
        return
    is_default = len(cells) > 2 and counts(cells, [0])  # 0,1 is too common as data
    are_positions = all(map(_is_year, values)) or (len(cells) > 2 and _evenly_spaced(values))
    if is_default or (are_positions and _are_larger(values, _numbers_of(below, 0))):
        remarks.append(_MAY_BE_HEADER.format(first.line))


def remark_on_second_index(heading: str, others: Sequence[str], data: Sequence[Row], remarks: list[str]) -> None:
    """pandas and R write their row numbers before a column of positions, and an index may have two levels."""
    labels = [row.cells[0] for row in data]
    if others and _names_the_rows(heading, others) and (counts(labels) or len(set(labels)) < len(labels)):
        cure = "to leave it out, list the others as FILE:COLUMN,COLUMN"
        remarks.append(f"column {quoted(heading)} is read as data, but may label the rows; {cure}")


def first_column_is_labels(
    headings: Sequence[str] | None,
    data: Sequence[Row],
    remarks: list[str],
    *,
    spare: bool,
    known: LabelColumn | None = None,
    free_form: bool = False,
) -> bool:
    """Whether a first column of numbers labels the rows. If there is one heading too few, it is this column's.

    It is `spare` if no values are wanted from it. `known` labels the same rows in another file. With `free_form`,
    the headings may be the words of a title.
    """
    column = [row.cells[0] for row in data]
    whole, unheaded = all(map(str.isdigit, column)), headings is not None and len(headings) < len(data[0].cells)
    heading, *rest = [""] if headings is None or unheaded else headings
    if rest and heading.lower() in INDEX_HEADINGS and (whole or not heading):
        return True
    is_counter = whole and heading.lower() in COUNTER_HEADINGS
    is_gas = heading == "NO" and any(re.fullmatch(r"NO[2-5Xx]", other) for other in rest)
    numbers_rows, distinct = is_counter and not is_gas, len(set(column)) == len(column)
    if not (distinct or is_counter):
        return False
    # R leaves out the heading over the row names.
    is_short_header = unheaded and not free_form and len(data[0].cells) > 2
    no_variable = is_short_header or _is_called(_IDENTIFIER, heading, rest)
    named = unheaded or _names_the_rows(heading, rest)
    values, ordered = numbers_in(column), len(column) > 2 and is_monotonic(column)
    larger = _are_larger(values, _numbers_of(data, 1))
    in_design = not spare and _has_intercept(data)
    shared = known is not None and not in_design and 2 * len(set(values) & set(numbers_in(known.labels))) > len(column)
    if (spare and (named or numbers_rows)) or (shared and (no_variable or numbers_rows)):
        return True
    subject = f"column {quoted(heading)}" if heading else "the first column"
    cure = "pass --row-labels or --no-row-labels"
    # An index that pandas wrote beside b may be a variable of A. A column that both files begin with is hardly one.
    in_both = shared and known is not None and known.heading == (None if headings is None else heading) != ""
    if numbers_rows or in_both or (spare and (ordered or larger)):
        remarks.append(f"{subject} is read as row labels, but may be data; {cure}")
        return True
    if (headings is None and not shared) or len(data) == 1:
        return False
    if no_variable and (ordered or larger) and not in_design:
        raise Malformed(f"{subject} may hold row labels or a variable; {cure}", data[0].line)
    alone_regular = ordered and _evenly_spaced(values) and not is_monotonic([row.cell(1) for row in data])
    sorted_on_purpose = alone_regular or (ordered and len(data) >= _SELDOM_SORTED) or (larger and is_monotonic(column))
    if named or is_counter or sorted_on_purpose or shared:
        remarks.append(f"{subject} is read as a variable, but may hold row labels; {cure}")
    return False


def _names_the_rows(text: str, neighbours: Sequence[str]) -> bool:
    return _is_called(_IDENTIFIER, text, neighbours) or _is_called(_COORDINATE, text, neighbours)


def _is_called(nouns: re.Pattern[str], text: str, neighbours: Sequence[str]) -> bool:
    """Whether `text` is one of these `nouns`, and alone in that: not 'site (a)' beside 'site (b)'."""
    noun = nouns.fullmatch(text)
    return noun is not None and not any(other.lower().startswith(noun[1].lower()) for other in neighbours)


def _numbers_of(rows: Sequence[Row], start: int) -> list[float]:
    return numbers_in([cell for row in rows for cell in row.cells[start:_TELLING_CELLS]])


def _is_year(value: float) -> bool:
    return _YEARS[0] <= value <= _YEARS[1]


def _evenly_spaced(values: Sequence[float]) -> bool:
    steps = [after - before for before, after in pairwise(values)]
    return all(math.isclose(step, steps[0], rel_tol=0.01) for step in steps)  # printed positions are rounded


def _are_larger(values: Sequence[float], others: Sequence[float]) -> bool:
    """Whether `values` are of a larger order than all the `others`."""
    return bool(values and others) and min(values) > _LARGER_ORDER * max(1.0, *map(abs, others))


def _is_unlike(corner: str, labels: Sequence[str]) -> bool:
    """Whether the labels share a habit of spelling that `corner` lacks."""
    habits = (str.isupper, lambda label: label[:1].isupper(), lambda label: any(map(str.isdigit, label)))
    return len(labels) > 1 and any(all(map(habit, labels)) and not habit(corner) for habit in habits)


def _has_intercept(data: Sequence[Row]) -> bool:
    """A column of ones marks a design matrix, in which time may well be a variable."""
    return any(set(numbers_in(column)) == {1.0} for column in zip(*(row.cells for row in data), strict=False))

"""Numbers that may be labels: years above the columns, wavelengths or row numbers beside the rows.

Nothing in a file settles these. Where labels are the likelier reading the user is asked, and where they are merely
possible the reading taken is reported.
"""

import math
import re
from collections.abc import Sequence
from itertools import pairwise

from sparsels.io.cells import Row, counts, is_monotonic, numbers_in
from sparsels.storage.faults import Malformed, quoted

COUNTER_HEADINGS = ("id", "index", "idx", "row", "no", "nr")
INDEX_HEADINGS = ("", "#", "no.", "nr.", "unnamed: 0")  # no variable is called so

# Words for what the rows of a table are. They only ever raise a question.
_ROW_NOUN = re.compile(
    r"(wave ?(length|number)|lambda|nm|freq(uency)?|hz|m/?z|ppm|channel|band|bin|angle|depth|position|pixel"
    r"|time(stamp)?|date|year|month|week|day|period|gene|probe|marker|region|country|state|city|site|station|species"
    r"|element|compound|item|product|asset|sector|category|group|feature|sample|subject|patient|case|obs(ervation)?"
    r"|name|label|key|code|\w+[ _.]id)s?([\W_].*)?",
    re.IGNORECASE,
)
_YEARS = (1800, 2200)
_SELDOM_SORTED = 4  # this many values are in order by chance once in 12 tables
_LARGER_ORDER = 3  # wavelengths from 400 nm beside percentages
_TELLING_CELLS = 50  # of each row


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
    if _names_the_rows(corner, labels) or ((in_sequence or are_years) and (odd_corner or stands_out)):
        raise Malformed(f"{quoted(','.join(first.cells))} may be data or the columns' names; {cure}", first.line)
    if in_sequence or are_years or odd_corner:
        remarks.append(f"line {first.line} is read as data, but may name the columns; {cure}")


def first_column_is_labels(
    headings: Sequence[str] | None, data: Sequence[Row], remarks: list[str], *, spare: bool, known: Sequence[str]
) -> bool:
    """Whether a first column of numbers labels the rows. If there is one heading too few, it is this column's.

    It is `spare` if no values are wanted from it. `known` are the row labels of another file of the same problem.
    """
    column = [row.cells[0] for row in data]
    whole, unheaded = all(map(str.isdigit, column)), headings is not None and len(headings) < len(data[0].cells)
    heading, *rest = [""] if headings is None or unheaded else headings
    if rest and heading.lower() in INDEX_HEADINGS and (whole or not heading):
        return True
    if len(set(column)) < len(column):
        return False
    # NO is a gas, and ID beside IQ a current.
    kin = (
        rf"{re.escape(heading)}\d|{re.escape(heading[:1])}[A-Z]\w?" if heading.isupper() else rf"{re.escape(heading)}\d"
    )
    is_symbol = heading == "NO" or any(re.fullmatch(kin, other) for other in rest)
    is_counter = whole and heading.lower() in COUNTER_HEADINGS
    numbers_rows, named = is_counter and not is_symbol, unheaded or _names_the_rows(heading, rest)
    values, ordered = numbers_in(column), len(column) > 2 and is_monotonic(column)
    larger = _are_larger(values, numbers_in([cell for row in data for cell in row.cells[1:_TELLING_CELLS]]))
    regular = ordered and _evenly_spaced(values)
    like_positions = ordered and (counts(column) or not unheaded)  # a short header may be a title
    likely = (named and (like_positions or larger)) or (larger and regular)
    in_design = not spare and _has_intercept(data)
    confirmed = 2 * len(set(values) & set(numbers_in(known))) > len(column) and not in_design
    if (spare and (named or numbers_rows)) or (confirmed and (named or numbers_rows or not counts(known))):
        return True
    subject = f"column {quoted(heading)}" if heading else "the first column"
    cure = "pass --row-labels or --no-row-labels"
    if numbers_rows or (spare and (ordered or larger)):
        remarks.append(f"{subject} is read as row labels, but may be data; {cure}")
        return True
    if headings is None or len(data) == 1:
        return False
    if likely and not in_design:
        raise Malformed(f"{subject} may hold row labels or a variable; {cure}", data[0].line)
    alone_regular = regular and not is_monotonic([row.cell(1) for row in data])
    sorted_on_purpose = alone_regular or (ordered and len(data) >= _SELDOM_SORTED) or (larger and is_monotonic(column))
    if named or is_counter or sorted_on_purpose:
        remarks.append(f"{subject} is read as a variable, but may hold row labels; {cure}")
    return False


def _names_the_rows(text: str, neighbours: Sequence[str]) -> bool:
    """Whether `text` says what the rows are: 'site', but not 'site 1' beside 'site 2'."""
    noun = _ROW_NOUN.fullmatch(text)
    return noun is not None and not any(other.lower().startswith(noun[1].lower()) for other in neighbours)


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

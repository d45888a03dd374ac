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
    r"(wave ?(length|number)|lambda|nm|freq(uency)?|hz|m/?z|ppm|energy|channel|band|bin|angle|depth|position|pixel"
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
    if not below or not cells or not is_monotonic(cells):
        return
    values, others = numbers_in(cells), [cell for row in below for cell in row.cells[1:_TELLING_CELLS]]
    whole = all(cell.isdigit() for cell in cells)
    are_years = whole and _YEARS[0] <= min(values) <= max(values) <= _YEARS[1]
    in_sequence = (len(cells) > 1 and (whole or _evenly_spaced(values))) and values[0] < values[-1]
    odd_corner = _ROW_NOUN.fullmatch(corner) or _is_unlike(corner, [row.cells[0] for row in below])
    alone_whole = whole and len(below) > 2 and not any(cell.lstrip("-").isdigit() for cell in others)
    alone_years = are_years and len(cells) > 1 and not any(_YEARS[0] <= v <= _YEARS[1] for v in numbers_in(others))
    stands_out = alone_whole or alone_years or _lie_apart(values, numbers_in(others))
    cure = "pass --header or --no-header"
    if (odd_corner and (in_sequence or are_years or cells == ["0"])) or (stands_out and (in_sequence or are_years)):
        raise Malformed(f"{quoted(','.join(first.cells))} may be data or the columns' names; {cure}", first.line)
    if in_sequence or are_years or (odd_corner and len(cells) > 1):
        remarks.append(f"line {first.line} is read as data, but may name the columns; {cure}")


def first_column_is_labels(
    headings: Sequence[str] | None, data: Sequence[Row], remarks: list[str], *, spare: bool, known: Sequence[str]
) -> bool:
    """Whether a first column of numbers labels the rows. A heading is missing over it if there is one too few.

    It is `spare` if no values are wanted from it. `known` are the row labels of another file of the same problem.
    """
    column, heading = [row.cells[0] for row in data], "" if headings is None else headings[0]
    values, cure = numbers_in(column), "pass --row-labels or --no-row-labels"
    unheaded = headings is not None and len(headings) < len(data[0].cells)
    distinct, whole, ordered = len(set(column)) == len(column), all(map(str.isdigit, column)), is_monotonic(column)
    if headings is not None and not unheaded and heading.lower() in INDEX_HEADINGS and (whole or not heading):
        return True
    if not distinct or (headings is None and not spare):
        return False
    subject = "the first column" if unheaded or not heading else f"column {quoted(heading)}"
    confirmed = 2 * len(set(values) & set(numbers_in(known))) > len(column)
    # NO beside NO2 is a gas, and ID beside IQ a current.
    has_kin = headings is not None and any(re.fullmatch(rf"{re.escape(heading[:1])}[A-Z]\w?", h) for h in headings[1:])
    numbers_rows = whole and heading.lower() in COUNTER_HEADINGS and not (heading.isupper() and has_kin)
    named = not unheaded and _ROW_NOUN.fullmatch(heading) is not None and (ordered or whole or spare)
    apart = ordered and _lie_apart(values, numbers_in([c for row in data for c in row.cells[1:_TELLING_CELLS]]))
    likely = named or (unheaded and (ordered or whole)) or (apart and len(values) > 2 and _evenly_spaced(values))
    if (likely or numbers_rows) and confirmed:
        return True
    if numbers_rows or (spare and (likely or (ordered and len(column) > 2))):
        if not (spare and (named or numbers_rows or unheaded)):
            remarks.append(f"{subject} is read as row labels, but may be data; {cure}")
        return True
    if likely and len(data) > 1 and not _has_intercept(data):
        raise Malformed(f"{subject} may hold row labels or a variable; {cure}", data[0].line)
    if len(data) > 1 and (likely or apart or (ordered and len(data) >= _SELDOM_SORTED) or (has_kin and counts(column))):
        remarks.append(f"{subject} is read as a variable, but may hold row labels; {cure}")
    return False


def _evenly_spaced(values: Sequence[float]) -> bool:
    steps = [after - before for before, after in pairwise(values)]
    return all(math.isclose(step, steps[0], rel_tol=0.01) for step in steps)  # printed positions are rounded


def _lie_apart(values: Sequence[float], others: Sequence[float]) -> bool:
    """Whether `values` are of a larger order than all the `others`."""
    return bool(others) and min(values) > _LARGER_ORDER * max(1.0, *map(abs, others))


def _is_unlike(corner: str, labels: Sequence[str]) -> bool:
    """Whether the labels share a habit of spelling that `corner` lacks."""
    habits = (str.isupper, lambda label: label[:1].isupper(), lambda label: any(map(str.isdigit, label)))
    return len(labels) > 1 and any(all(map(habit, labels)) and not habit(corner) for habit in habits)


def _has_intercept(data: Sequence[Row]) -> bool:
    """A column of ones marks a design matrix, in which time may well be a variable."""
    return any(set(numbers_in(column)) == {1.0} for column in zip(*(row.cells for row in data), strict=False))

"""Numbers as people and spreadsheets write them: with a decimal point or comma, in groups of three, in percent."""

import re
from collections.abc import Iterable
from decimal import Decimal

from sparsels.io.numbers import as_float
from sparsels.storage.faults import Malformed, quoted

_OTHER_MARK = {".": ",", ",": "."}
_TRUTH_VALUES = {"true": 1.0, "false": 0.0}  # as R and pandas write indicators
_MARK_NAMES = {".": "point", ",": "comma"}
_GROUPED = {
    mark: re.compile(rf"[-+\u2212]?[1-9]\d{{0,2}}([{other} '\u2019\u00a0\u202f])\d{{3}}(\1\d{{3}})*([{mark}]\d*)?")
    for mark, other in _OTHER_MARK.items()
}


def value_with(mark: str, cell: str) -> float | None:
    """The cell's value if `mark` is the decimal mark, or None if it is then no number."""
    if _OTHER_MARK[mark] not in cell and (value := as_float(cell.replace(",", "."))) is not None:
        return value
    if cell.endswith("%") and not cell.endswith("%%"):
        percent = value_with(mark, cell[:-1].rstrip())
        return None if percent is None else float(Decimal(repr(percent)).scaleb(-2))  # 0.7 / 100 is not 0.007
    if is_truth_value(cell):
        return _TRUTH_VALUES[cell.lower()]
    grouped = _GROUPED[mark].fullmatch(cell)
    return None if grouped is None else as_float(cell.replace(grouped[1], "").replace(",", "."))


def is_number(cell: str) -> bool:
    """Whether the cell is a number by either convention."""
    return value_with(".", cell) is not None or value_with(",", cell) is not None


def is_truth_value(cell: str) -> bool:
    """Whether the cell is TRUE or FALSE, which may be a number or a name."""
    return cell.lower() in _TRUTH_VALUES


def decimal_mark(cells: Iterable[tuple[int, str]], *, point_is_usual: bool) -> str:
    """The mark shown by the first of these (line, cell) pairs that can be read one way only."""
    doubtful = None
    for line, cell in cells:
        if "." in cell or "," in cell:
            marks = [mark for mark in ".," if value_with(mark, cell) is not None]
            if len(marks) == 1:
                return marks[0]
            if marks and doubtful is None and ("," in cell or not point_is_usual):
                doubtful = line, cell
    if doubtful is None:
        return "."
    line, cell = doubtful
    readings = " or ".join(f"{value_with(mark, cell):g}" for mark in ".,")
    raise Malformed(f"{quoted(cell)} may mean {readings}; pass --decimal point or --decimal comma", line)


def why_not_a_number(mark: str, cell: str) -> str:
    """The complaint about a cell that has no value."""
    if not cell:
        return "the cell is empty; write a number, or inf or -inf for an absent limit"
    if value_with(mark, cell) is None and is_number(cell):
        return f"{quoted(cell)} does not fit the decimal {_MARK_NAMES[mark]} that this file is read with"
    return f"{quoted(cell)} is not a number"

"""CSV, TSV and blank-separated tables, as people and spreadsheets save them."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sparsels.io.decimals import decimal_mark, is_number, value_with, why_not_a_number
from sparsels.io.delimiters import BLANKS, find_delimiter, is_decimal_comma_column, split
from sparsels.io.layout import Layout, Row, find_layout
from sparsels.io.spreadsheet import unescaped
from sparsels.io.table import Table, TextOptions
from sparsels.linalg.arrays import Vector
from sparsels.storage.faults import Malformed, quoted

_Lines = list[tuple[int, str]]

_SAMPLE = 200
_NOTHING = ' \t,;|"\u00a0\f'
# '#N/A' and '#DIV/0!' are cells, and so is the '#' that heads a column of row numbers.
_COMMENT = re.compile(r"\s*(#(?![A-Z/0]+[!?]|N/A|NV\b|[,;\t]|#+\s*$)|%|//)")
_DECLARED_DELIMITER = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)
_TOTAL = re.compile(r"\b(totals?|sum|summe|gesamt|mean|average)\b", re.IGNORECASE)
_TRIPLET_HEADER = re.compile(r"(i|rows?),(j|cols?|columns?),(v|x|val|values?|data|entry)", re.IGNORECASE)


def parse_table(text: str, options: TextOptions, *, vector: bool = False) -> Table:
    """The numbers in a text. With `vector`, one row or column is expected."""
    lines, comments = _content_lines(text)
    declared = _DECLARED_DELIMITER.fullmatch(lines[0][1]) if lines else None
    lines = lines[declared is not None :]
    if not lines:
        raise Malformed("the file holds no numbers")
    delimiter = declared[1] if declared else _delimiter(lines, options.decimal, vector)
    head = [row for row in _rows(lines[:_SAMPLE], delimiter) if row.cells]
    if not head:
        raise Malformed("the file holds no numbers")
    if options.row_labels is None and _has_quoted_counter(lines, delimiter):
        options = replace(options, row_labels=True)
    layout = find_layout(head, options, free_form=delimiter == BLANKS)
    _refuse_triplets(head, layout)
    _refuse_hidden_rows(comments, delimiter, layout)
    lines = [entry for entry in lines if entry[0] >= layout.first_line]
    names = None if layout.column_names is None else tuple(map(_name, layout.column_names))
    if (values := _plain_values(lines, delimiter, layout, options.decimal)) is not None:
        return Table(values, names)
    rows = [_checked(row, layout) for row in _rows(lines, delimiter)]
    labels = tuple(_name(row.cells[layout.margin]) for row in rows) if layout.labelled else None
    values = _values(rows, delimiter, layout, options.decimal)
    if labels is not None and names != ("x",):  # in a solution, a variable may well be the total of the others
        _refuse_total(labels[-1], values, rows[-1].line)
    return Table(values, names, labels)


def _name(cell: str) -> str:
    return unicodedata.normalize("NFC", unescaped(cell)).replace("\u00a0", " ")


def _content_lines(text: str) -> tuple[_Lines, _Lines]:
    lines: _Lines = []
    comments: _Lines = []
    for entry in _records(text):
        if entry[1].strip(_NOTHING):
            (comments if _COMMENT.match(entry[1]) else lines).append(entry)
    return lines, comments


def _records(text: str) -> Iterator[tuple[int, str]]:
    """Numbered lines. A quoted name that a spreadsheet wrapped over a few lines is joined up again."""
    lines = text.split("\n")
    if '"' in text:
        for k, line in enumerate(lines):
            if line.count('"') % 2 and re.search(r'(^|[,;\t])"[^"]*$', line):
                end = next((j for j in range(k + 1, min(k + 5, len(lines))) if '"' in lines[j]), None)
                if end is None:
                    raise Malformed("a quotation mark is never closed", k + 1)
                lines[k : end + 1] = [" ".join(lines[k : end + 1])] + [""] * (end - k)
    return enumerate(lines, 1)


def _delimiter(lines: _Lines, decimal: str | None, vector: bool) -> str:
    delimiter = find_delimiter([line for _, line in lines[-_SAMPLE:]], decimal)
    if delimiter != "," or decimal is not None:
        return delimiter
    start = next((k for k, (_, line) in enumerate(lines[:_SAMPLE]) if is_number(line.split(",")[0])), len(lines))
    body = [line for _, line in lines[start:]]
    has_two_names = start > 0 and len(split(lines[start - 1][1], ",")) == 2
    if body and not has_two_names and is_decimal_comma_column(body, lines[start][0], vector=vector):
        return BLANKS
    return delimiter


def _rows(lines: _Lines, delimiter: str) -> Iterator[Row]:
    return (Row(number, split(line, delimiter, number)) for number, line in lines)


def _has_quoted_counter(lines: _Lines, delimiter: str) -> bool:
    """R writes row names as "1", "2", ... beside bare numbers."""
    body = [line for _, line in lines[1:_SAMPLE]]
    return bool(body) and all(
        line.startswith(f'"{k}"{delimiter}') and line.count('"') == 2 for k, line in enumerate(body, 1)
    )


def _refuse_triplets(head: list[Row], layout: Layout) -> None:
    for line, cells in head:
        if line < layout.first_line and _TRIPLET_HEADER.fullmatch(",".join(cells)):
            raise Malformed("this is a list of entries, not a table; save a sparse matrix as Matrix Market", line)


def _refuse_hidden_rows(comments: _Lines, delimiter: str, layout: Layout) -> None:
    if layout.labelled:
        for line, cells in _rows(comments, delimiter):
            if len(cells) == layout.width and all(map(is_number, cells[1:])):
                raise Malformed(f"{quoted(cells[0])} may start a comment or label a row; remove or quote it", line)


def _refuse_total(label: str, values: Vector, line: int) -> None:
    """A spreadsheet's closing row of sums or means is no equation."""
    if len(values) > 1 and _TOTAL.search(label):
        with np.errstate(all="ignore"):
            summaries = values[:-1].sum(axis=0), values[:-1].mean(axis=0)
            if any(np.allclose(values[-1], summary, rtol=1e-2, atol=0) for summary in summaries):
                raise Malformed(f"{quoted(label)} sums up the rows above; remove it, or rename it if it is data", line)


def _plain_values(lines: _Lines, delimiter: str, layout: Layout, decimal: str | None) -> Vector | None:
    """NumPy's quick reading, where the table is nothing but plain numbers."""
    if layout.labelled or layout.margin or decimal == "," or delimiter not in (",", "\t", BLANKS):
        return None
    if not all(line.isascii() for _, line in lines):  # NumPy would split a number at a no-break space
        return None
    separator = None if delimiter == BLANKS else delimiter
    try:
        values: Vector = np.loadtxt([line for _, line in lines], delimiter=separator, comments=None, ndmin=2)
    except ValueError:
        return None
    return values if values.shape == (len(lines), layout.width) and not np.isnan(values).any() else None


def _checked(row: Row, layout: Layout) -> Row:
    found = len(row.cells) - (0 if any(row.cells[: layout.margin]) else layout.margin)
    if found != layout.width - layout.margin or len(row.cells) != layout.width:
        shown = quoted(" ".join(row.cells).strip())
        raise Malformed(f"{shown} has {found} cell(s), but other rows have {layout.width - layout.margin}", row.line)
    return row


def _values(rows: list[Row], delimiter: str, layout: Layout, decimal: str | None) -> Vector:
    first = layout.margin + layout.labelled
    cells = ((line, cell) for line, row in rows for cell in row[first:])
    mark = decimal or decimal_mark(cells, point_is_usual=delimiter != ";")
    values = np.array([[value_with(mark, cell) for cell in row.cells[first:]] for row in rows], dtype=np.float64)
    if np.isnan(values).any():
        i, j = np.argwhere(np.isnan(values))[0]
        raise Malformed(f"column {first + j + 1}: {why_not_a_number(mark, rows[i].cells[first + j])}", rows[i].line)
    return values

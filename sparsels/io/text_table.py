"""CSV, TSV and blank-separated tables, as people and spreadsheets save them."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import IO, NamedTuple

import numpy as np

from sparsels.io import plain_table
from sparsels.io.cells import Row, as_name, heads_notes, is_gap, is_label
from sparsels.io.decimals import decimal_mark, is_number, value_with, why_not_a_number
from sparsels.io.delimiters import BLANKS, find_delimiter, is_decimal_comma_column, split
from sparsels.io.layout import Layout, find_layout
from sparsels.io.picked_columns import picked_layout
from sparsels.io.table import Table, TextOptions
from sparsels.linalg.arrays import Vector
from sparsels.storage.faults import Malformed, quoted, warn

_Lines = list[tuple[int, str]]

_SAMPLE = 200  # lines that show the layout
_NOTHING = ' \t,;|"\u00a0\f'
# '#N/A' and '#DIV/0!' are cells, and so is the '#' that heads a column of row numbers.
_COMMENT = re.compile(r"\s*(#(?![A-Z/0]+[!?]|N/A|NV\b|[,;\t]|#+\s*$)|%|//)")
_DECLARED_DELIMITER = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)
_TOTAL = re.compile(r"\b(totals?|sum|summe|gesamt|mean|average)\b", re.IGNORECASE)
_TRIPLET_HEADER = re.compile(r"(i|rows?),(j|cols?|columns?),(v|x|val|values?|data|entry)", re.IGNORECASE)
_QUOTED_LABEL = re.compile(r'\s*"[^"]*"[\s,;|]+[-+.\d]')


class _Text(NamedTuple):
    """A table's lines of data, and how to read them."""

    lines: _Lines
    delimiter: str
    layout: Layout
    sample: list[Row]


def parse_table(
    text: str, name: str, options: TextOptions, *, vector: bool = False, delimiter: str | None = None
) -> Table:
    """The numbers in the text of the file called `name`. With `vector`, one row or column is expected."""
    found = _examined(text, options, vector, delimiter)
    cells = None
    # NumPy would split a number at a no-break space.
    if (plan := _plain_plan(found, options)) and (found.delimiter != BLANKS or text.isascii()):
        cells = plain_table.read_lines((line for _, line in found.lines), *plan)
    if cells is None or not _is_sound(cells, found.layout, options) or len(cells[0]) != len(found.lines):
        cells = _cell_by_cell(found, options)
    return _finished(cells, found.layout, name, options, found.lines[-1][0])


def parse_large_table(head: str, stream: IO[bytes], name: str, options: TextOptions, *, vector: bool) -> Table | None:
    """The table in a stream whose first lines are `head`. None leaves it to `parse_table`, which names any fault."""
    try:
        found = _examined(head, options, vector)
        if (plan := _plain_plan(found, options)) is None or (found.delimiter == BLANKS and "\u00a0" in head):
            return None
        stream.seek(3 if stream.read(3) == b"\xef\xbb\xbf" else 0)
        for _ in range(found.layout.first_line - 1):
            stream.readline()
        cells = plain_table.read_stream(stream, *plan)
        if cells is None or not _is_sound(cells, found.layout, options):
            return None
        return _finished(cells, found.layout, name, options, None)
    except Malformed:
        return None


def _examined(text: str, options: TextOptions, vector: bool, delimiter: str | None = None) -> _Text:
    lines, comments = _content_lines(text, options.gaps)
    declared = _DECLARED_DELIMITER.fullmatch(lines[0][1]) if lines else None
    lines = lines[declared is not None :]
    if not lines:
        raise Malformed("the file holds no numbers")
    delimiter = delimiter or (declared[1] if declared else _delimiter(lines, options.decimal, vector))
    head = [row for row in _rows(lines[:_SAMPLE], delimiter) if row.cells]
    if not head:
        raise Malformed("the file holds no numbers")
    if options.row_labels is None and _has_quoted_labels(lines):
        options = replace(options, row_labels=True)
    above = _commented_names([entry for entry in comments if entry[0] < lines[0][0]], delimiter)
    if options.columns is None:
        layout = find_layout(head, options, free_form=delimiter == BLANKS, vector=vector, comments=above)
    else:
        layout = picked_layout(head, options, above)
    _refuse_triplets(head, layout, options)
    _refuse_hidden_rows(comments, delimiter, layout)
    data = [entry for entry in lines if entry[0] >= layout.first_line]
    return _Text(data, delimiter, layout, [row for row in head if row.line >= layout.first_line])


def _content_lines(text: str, gaps: bool) -> tuple[_Lines, _Lines]:
    lines: _Lines = []
    comments: _Lines = []
    for entry in _records(text):
        if entry[1].strip(_NOTHING) or (gaps and entry[1] == '""'):  # as pandas writes a lone gap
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


def _commented_names(comments: _Lines, delimiter: str) -> list[Row]:
    """The last comment as cells. Whoever wrote it may not have used the table's own delimiter."""
    if not comments:
        return []
    number, text = comments[-1][0], comments[-1][1].strip().lstrip("#%/ ")
    own = delimiter if delimiter != BLANKS and delimiter in text else next((d for d in ",;\t" if d in text), delimiter)
    return [] if text.count('"') % 2 else [Row(number, cells) for cells in [split(text, own, number)] if cells]


def _has_quoted_labels(lines: _Lines) -> bool:
    """R writes row names in quotes, numeric ones too, beside bare numbers."""
    body = [line for _, line in lines[1:_SAMPLE]]
    return bool(body) and all(_QUOTED_LABEL.match(line) and "," not in line.split('"')[1] for line in body)


def _refuse_triplets(head: list[Row], layout: Layout, options: TextOptions) -> None:
    for line, cells in head if options.columns is None else ():
        if line < layout.first_line and _TRIPLET_HEADER.fullmatch(",".join(cells)):
            raise Malformed("this is a list of entries, not a table; save a sparse matrix as Matrix Market", line)


def _refuse_hidden_rows(comments: _Lines, delimiter: str, layout: Layout) -> None:
    if layout.label == 0:
        for row in _rows(comments, delimiter):
            if len(row.cells) >= layout.width and all(is_number(row.cells[k]) for k in layout.values):
                cause = f"{quoted(row.cells[0])} may start a comment or label a row; remove or quote it"
                raise Malformed(cause, row.line)


def _mark(rows: Sequence[Row], found: _Text, options: TextOptions) -> str:
    marked = (row for row in rows if re.search("[.,]", "".join(row.cells)))
    cells = ((row.line, row.cell(k)) for row in marked for k in found.layout.values)
    return options.decimal or decimal_mark(cells, point_is_usual=found.delimiter != ";")


def _plain_plan(found: _Text, options: TextOptions) -> tuple[str, str, Layout, int] | None:
    """What a library needs to know; None if the first rows leave the decimal mark open."""
    try:
        mark = _mark(found.sample, found, options)
    except Malformed:
        return None
    if options.decimal is None and found.delimiter == ";" and not any("." in line for _, line in found.lines[:_SAMPLE]):
        mark = ","  # so that a later 1.234 is not taken on trust
    notes = [len(row.cells) for row in found.sample if options.columns is None]
    return found.delimiter, mark, found.layout, max([found.layout.width, *notes])


def _is_sound(cells: plain_table.Cells, layout: Layout, options: TextOptions) -> bool:
    """Whether the columns that a library took as text hide no comment and no number."""
    for column, texts in cells[1].items():
        if column == 0 and any(sign in "".join(texts) for sign in "#%/") and any(map(_COMMENT.match, texts)):
            return False
        if _must_be_text(column, layout, options) and any(map(_is_value, set(texts))):
            return False
    return True


def _must_be_text(column: int, layout: Layout, options: TextOptions) -> bool:
    is_index = column in (layout.label, layout.counter)
    return options.columns is None and not is_index and not heads_notes(layout.heading(column))


def _is_value(cell: str) -> bool:
    return is_number(cell.strip()) and not is_gap(cell.strip())


def _cell_by_cell(found: _Text, options: TextOptions) -> plain_table.Cells:
    layout, rows = found.layout, list(_rows(found.lines, found.delimiter))
    others = sorted(set(range(max(layout.width, *(len(row.cells) for row in rows)))) - set(layout.values))
    textual = [k for k in others if _must_be_text(k, layout, options)]
    for row in rows:
        _check_row(row, found, options, textual)
    mark = _mark(rows, found, options)
    values = np.array([[value_with(mark, row.cell(k)) for k in layout.values] for row in rows], dtype=np.float64)
    for i, j in np.argwhere(np.isnan(values)):
        cell = rows[i].cell(layout.values[j])
        if not (options.gaps and is_gap(cell)):
            may_be_header = i == j == 0 and not cell and layout.headings is None and options.header is None
            advice = "; if this line names the columns, pass --header" if may_be_header else ""
            raise Malformed(f"column {layout.values[j] + 1}: {why_not_a_number(mark, cell)}{advice}", rows[i].line)
    return values, {k: [row.cell(k) for row in rows] for k in others}


def _check_row(row: Row, found: _Text, options: TextOptions, textual: list[int]) -> None:
    layout, length = found.layout, len(row.cells)
    margin = layout.margin
    # Between blanks an empty cell cannot be seen, so the cells after it would move.
    may_be_short = (options.gaps or options.columns is not None) and (found.delimiter != BLANKS or length == 0)
    may_be_long = options.columns is None and (found.delimiter != BLANKS or len(found.sample[-1].cells) > layout.width)
    misplaced = [k for k in textual if _is_value(row.cell(k)) or (k < margin and row.cell(k))]
    if misplaced and margin <= misplaced[0] < layout.width:
        raise Malformed(
            f"column {misplaced[0] + 1} holds both text and numbers, such as {row.cell(misplaced[0])}", row.line
        )
    if misplaced or (length < layout.width and not may_be_short) or (length > layout.width and not may_be_long):
        shown, empty = quoted(" ".join(row.cells).strip()), 0 if any(row.cells[:margin]) else margin
        raise Malformed(f"{shown} has {length - empty} cell(s), but other rows have {layout.width - empty}", row.line)


def _finished(cells: plain_table.Cells, layout: Layout, name: str, options: TextOptions, last: int | None) -> Table:
    values, texts = cells
    levels = _levels(texts, layout)
    labels = _labels(_joined(texts, levels)) if levels else None
    names = layout.column_names
    if labels is not None and names != ("x",):  # in a solution, a variable may well be the total of the others
        _refuse_total(labels[-1], values, last)
    for remark in layout.remarks:
        warn(f"{name}: {remark}")
    for column, column_texts in texts.items() if options.columns is None else ():
        if column not in (*levels, layout.counter) and (example := next(filter(None, column_texts), "")):
            warn(f"{name}: column {layout.title(column)} holds text, such as {quoted(example)}, and is left out")
    heading = None if layout.label is None or layout.headings is None else layout.heading(layout.label)
    return Table(values, names, labels, options.columns is not None, heading, layout.header_is_comment)


def _levels(texts: dict[int, list[str]], layout: Layout) -> list[int]:
    """The columns that label the rows: several, as in a pandas MultiIndex, if only together they tell them apart."""
    if layout.label is None:
        return []
    leading = [k for k in sorted(texts) if layout.label <= k < min(layout.values) and is_label(texts[k][0])]
    rows = len(texts[layout.label])
    if (
        leading[1:]
        and layout.label in leading
        and len(set(texts[layout.label])) < rows == len(set(_joined(texts, leading)))
    ):
        return leading
    return [layout.label]


def _joined(texts: dict[int, list[str]], columns: list[int]) -> list[str]:
    return [" ".join(cells) for cells in zip(*(texts[k] for k in columns), strict=True)]


def _labels(cells: list[str]) -> tuple[str, ...]:
    joined = "".join(cells)
    plain = joined.isascii() and "'" not in joined
    return tuple(map(str.strip, cells)) if plain else tuple(as_name(cell.strip()) for cell in cells)


def _refuse_total(label: str, values: Vector, line: int | None) -> None:
    """A spreadsheet's closing row of sums or means is no equation."""
    if len(values) > 1 and _TOTAL.search(label):
        with np.errstate(all="ignore"):
            summaries = values[:-1].sum(axis=0), values[:-1].mean(axis=0)
            if any(np.allclose(values[-1], summary, rtol=1e-2, atol=0) for summary in summaries):
                raise Malformed(f"{quoted(label)} sums up the rows above; remove it, or rename it if it is data", line)

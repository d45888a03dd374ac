"""Find which columns of a text table hold numbers, labels and other text, and what they are called."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from statistics import multimode

from sparsels.io.cells import Row, as_name, counts, heads_notes, is_gap, is_label, is_text, is_word
from sparsels.io.decimals import is_number
from sparsels.io.header import first_data_row, header_row
from sparsels.io.numeric_labels import (
    first_column_is_labels,
    question_first_row,
    remark_on_bare_first_row,
    remark_on_second_index,
)
from sparsels.io.table import TextOptions
from sparsels.storage.faults import Malformed, quoted


@dataclass(frozen=True)
class Layout:
    """Columns are counted from the left edge, empty ones included."""

    first_line: int
    margin: int  # empty columns at the left
    width: int  # of a row, up to its last number
    label: int | None
    values: list[int]
    headings: list[str] | None  # one for each column
    remarks: list[str] = field(default_factory=list)  # on what was guessed
    counter: int | None = None  # a column of row numbers beside the labels
    header_is_comment: bool = False

    @property
    def column_names(self) -> tuple[str, ...] | None:
        return None if self.headings is None else tuple(as_name(self.headings[k]) for k in self.values)

    def title(self, column: int) -> str:
        """For a message."""
        return quoted(self.heading(column)) if self.heading(column) else str(column + 1)

    def heading(self, column: int) -> str:
        return self.headings[column] if self.headings is not None and column < len(self.headings) else ""


def find_layout(
    rows: Sequence[Row], options: TextOptions, *, free_form: bool, vector: bool, comments: Sequence[Row] = ()
) -> Layout:
    """The layout shown by a table's first rows. With `free_form`, blanks separate cells, and so a title's words.

    With `vector`, one row or column is expected. `comments` are the cells of comments, where a header may stand.
    """
    numeric = numeric_rows(rows)
    rows = _notes_as_text(rows, numeric)
    numeric = [row for row in rows if any(map(is_number, row.cells))] or numeric
    columns, has_text, has_notes = _columns(numeric, free_form)
    margin, width = columns[0], columns[-1] + 1
    labelled = (has_text if options.row_labels is None else options.row_labels) and len(columns) > 1
    if options.row_labels and not labelled and not vector:
        raise Malformed("there are row labels but no numbers beside them", numeric[-1].line)
    cores = [_core(row, columns, has_notes) for row in rows]
    start = first_data_row(cores, len(columns), labelled, options.header)
    data, remarks = rows[start:], list[str]()
    header = header_row(rows, start, free_form=free_form)
    may_be_comment = header is None and options.header is None
    if may_be_comment:
        header = next((row for row in comments if row.line == data[0].line - 1 and _fits(row, data[0], labelled)), None)
        if header is not None and free_form:
            remarks.append(f"the comment on line {header.line} is read as the header; --no-header leaves it out")
    headings = None if header is None else _headings(header, data, margin, width, free_form)
    if header is None and options.header is None and not vector:
        (question_first_row if labelled else remark_on_bare_first_row)(cores[start], cores[start + 1 :], remarks)
    if options.row_labels is None and not labelled and len(columns) > 1:
        named = None if headings is None else [name for k in columns if (name := headings[k]) is not None]
        spare = vector and len(columns) == 2 and len(data) > 1
        labelled = first_column_is_labels(
            named, cores[start:], remarks, spare=spare, known=options.known_labels, free_form=free_form
        )
    usable = headings is not None and (labelled or headings[margin] is not None)
    names = [name or "" for name in headings or ()] if usable else None
    if labelled and names is not None:
        remark_on_second_index(names[columns[1]], [names[k] for k in columns[2:]], cores[start:], remarks)
    label, is_comment = margin if labelled else None, may_be_comment and names is not None
    layout = Layout(
        data[0].line, margin, width, label, columns[labelled:], names, remarks, header_is_comment=is_comment
    )
    return layout if options.row_labels is False else with_best_labels(layout, data)


def numeric_rows(rows: Sequence[Row]) -> list[Row]:
    """Those that hold a number; there must be one."""
    numeric = [row for row in rows if any(map(is_number, row.cells))]
    if not numeric:
        raise Malformed(f"no row of numbers was found; the text begins {quoted(' '.join(rows[0].cells))}", rows[0].line)
    return numeric


def _notes_as_text(rows: Sequence[Row], numeric: Sequence[Row]) -> Sequence[Row]:
    """Under a heading such as `notes`, an occasional number is a note too."""
    above = [row for row in rows if row.line < numeric[0].line]
    headed = [k for row in above[-1:] for k, heading in enumerate(row.cells) if k and heads_notes(heading)]
    notes = {k for k in headed if not all(is_number(row.cell(k)) for row in numeric)}
    if not notes:
        return rows
    return [
        Row(line, ["note" if k in notes and is_number(c) else c for k, c in enumerate(cells)]) for line, cells in rows
    ]


def _columns(numeric: Sequence[Row], free_form: bool) -> tuple[list[int], bool, bool]:
    """The first column and those with numbers; whether the first holds labels; whether text may follow the last."""
    # Titles may hold numbers too, so the later rows say what a row looks like.
    later = numeric[(len(numeric) - 1) // 2 :]
    extents = [next(k for k in range(len(row.cells), 0, -1) if is_number(row.cells[k - 1])) for row in later]
    width = max(multimode(extents))
    typical = [row for row, extent in zip(later, extents, strict=True) if extent == width]
    body = [row for row in numeric if is_number(row.cell(width - 1))]

    def holds_text(column: int) -> bool:
        if any(is_number(cell := row.cell(column)) and not is_gap(cell) for row in typical):
            return False
        return any(is_text(row.cell(column)) for row in body)

    def most_reach(column: int) -> bool:
        return 2 * sum(len(row.cells) > column for row in typical) > len(typical)

    while most_reach(width) and not holds_text(width):  # gaps and spoilt numbers are no notes
        width += 1
    margin = min(next(k for k, cell in enumerate(row.cells) if cell) for row in typical)
    has_labels = 2 * sum(is_label(row.cells[margin]) for row in typical) > len(typical)
    has_labels |= sorted(row.cell(margin).lower() for row in body) == ["false", "true"]  # a table of two groups
    columns = [margin, *(k for k in range(margin + 1, width) if not holds_text(k))]
    return columns, has_labels, not free_form or most_reach(width)


def _core(row: Row, columns: list[int], has_notes: bool) -> Row:
    """The row without the columns that are empty or hold text."""
    cells, margin, width = row.cells, columns[0], columns[-1] + 1
    if any(cells[:margin]):
        return row
    if len(cells) > width and not (has_notes and not any(map(is_number, cells[width:]))):
        return Row(row.line, cells[margin:])
    return Row(row.line, [cells[k] for k in columns if k < len(cells)])


def _fits(comment: Row, first: Row, labelled: bool) -> bool:
    """Whether a comment names the columns, as `numpy.savetxt` writes a header."""
    names = comment.cells
    plain = all(is_word(name) and name[-1] not in ":.," for name in names) and len(set(names)) == len(names)
    return plain and len(names) in (len(first.cells), len(first.cells) - labelled)


def _headings(header: Row, data: Sequence[Row], margin: int, width: int, free_form: bool) -> list[str | None] | None:
    """One for each column. The first is None if the header is one short, as R writes it."""
    cells, lengths = header.cells, {len(row.cells) for row in data}
    if any(cells[:margin]):
        cells = [""] * margin + cells
    filled = max(width, *lengths)
    if len(cells) == width - 1 or (lengths == {len(cells) + 1} and (free_form or heads_notes(cells[-1]))):
        return [*cells[:margin], None, *cells[margin:]]
    if len(cells) > filled and not all(map(heads_notes, cells[filled:])):
        if free_form:
            return None
        cause = f"this line names {len(cells) - margin} columns, but the rows below fill {filled - margin}"
        raise Malformed(cause, header.line)
    return [*cells] if len(cells) >= width else None


def with_best_labels(layout: Layout, data: Sequence[Row]) -> Layout:
    """Labels that are missing, repeat or merely count yield to a column of distinct names, wherever it stands.

    pandas and R write their row numbers before such a column.
    """
    labels = [] if layout.label is None else [row.cell(layout.label) for row in data]
    if len(data) < 2 or (labels and len(set(labels)) == len(labels) and not counts(labels)):
        return layout
    for column in sorted(set(range(len(data[0].cells))) - {*layout.values, layout.label}):
        names, heading = [row.cell(column) for row in data], layout.heading(column)
        follows_labels = layout.label is not None and column < min(layout.values)
        is_prose = heads_notes(heading) or (not follows_labels and any(" " in name for name in names))
        if all(map(is_label, names)) and len(set(names)) == len(names) and not is_prose:
            if not follows_labels:
                layout.remarks.append(
                    f"column {layout.title(column)} is read as row labels; --no-row-labels leaves it out"
                )
            return replace(layout, label=column, counter=layout.label if counts(labels) else None)
    return layout

"""The layout of the columns that FILE:COLUMN names."""

from collections.abc import Sequence

from sparsels.io.cells import Row, as_name, is_label, is_text, is_units, is_word
from sparsels.io.decimals import is_number
from sparsels.io.layout import Layout, numeric_rows, with_best_labels
from sparsels.io.numeric_labels import first_column_is_labels
from sparsels.io.table import TextOptions
from sparsels.storage.faults import Malformed, quoted


def picked_layout(rows: Sequence[Row], options: TextOptions, comments: Sequence[Row]) -> Layout:
    """What the other columns hold does not matter. The names may stand in one of the `comments` above the rows."""
    numeric_rows(rows)
    rows = [*comments, *rows]
    start, wanted = _find_names(rows, options.columns or "")
    headings, data = rows[start].cells, rows[start + 1 :]
    if len(data) > 1 and is_units(data[0].cells):
        data = data[1:]
    if not data:
        raise Malformed("no row of numbers follows the header", rows[start].line)
    if all(len(row.cells) == len(headings) + 1 for row in data) and not is_text(data[0].cells[-1]):
        headings = ["", *headings]
    names = [as_name(heading).casefold() for heading in headings]
    if repeated := [name for name in wanted if names.count(name) > 1]:
        raise Malformed(f"several columns are named {quoted(repeated[0])}", rows[start].line)
    values = [names.index(name) for name in wanted]
    first = min(next(k for k, cell in enumerate(row.cells) if cell) for row in data)
    labelled = options.row_labels
    if labelled is None and first not in values:
        beside = [Row(row.line, [row.cell(k) for k in (first, *values)]) for row in data]
        labelled = 2 * sum(is_label(row.cell(first)) for row in data) > len(data) or first_column_is_labels(
            [headings[k] for k in (first, *values)], beside, [], spare=True
        )
    label = first if labelled and first not in values else None
    layout = Layout(data[0].line, first, len(headings), label, values, headings)
    return layout if options.row_labels is False else with_best_labels(layout, data)


def _find_names(rows: Sequence[Row], choice: str) -> tuple[int, list[str]]:
    """The row that holds the name `choice`, or all the names that it lists; and those names."""
    listed = [name.strip() for name in choice.casefold().split(",")]
    for index, row in enumerate(rows):
        names = {as_name(cell).casefold() for cell in row.cells}
        for wanted in ([choice.casefold()], listed):
            if names.issuperset(wanted):
                return index, wanted
        if len(row.cells) == len(rows[-1].cells) and index and is_number(row.cells[-1]):
            break
    widest = max(rows[: index + 1], key=lambda row: sum(map(is_word, row.cells)))
    found = ", ".join(map(quoted, list(filter(is_word, widest.cells))[:12]))
    raise Malformed(f"it has no column named {quoted(choice)}; " + (f"it has {found}" if found else "it has no header"))

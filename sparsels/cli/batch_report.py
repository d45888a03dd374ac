"""A batch's summary: as a table, as JSON and as a CSV file."""

from collections import Counter
from decimal import ROUND_FLOOR
from pathlib import Path

from rich.console import Console
from rich.table import Column, Table

from sparsels.batch import BatchResult
from sparsels.cli.report import RESULT_FIELDS, fields_of, finite_or_none, print_json, printable, rounded
from sparsels.io.spreadsheet import write_rows
from sparsels.result import Result, Status

_MOST_LISTED = 40
_COLUMNS = tuple(field for field in RESULT_FIELDS if field != "success")


def is_settled(result: Result) -> bool:
    """Whether the problem needs no more attention."""
    return result.status in (Status.optimal, Status.screened)


def write_summary(path: Path, names: list[str], targets: list[Path], results: BatchResult) -> None:
    """One row for each problem. A number that is not finite leaves its cell empty."""
    rows = [
        [name, *map(finite_or_none, fields_of(result, _COLUMNS).values()), target.name]
        for name, target, result in zip(names, targets, results, strict=True)
    ]
    write_rows(path, [["name", *_COLUMNS, "result"], *rows])


def show(names: list[str], results: BatchResult, json: bool, *, with_x: bool = False) -> None:
    """Print the outcome. Of a long batch, the table lists only what needs attention."""
    pairs = list(zip(names, results, strict=True))
    if json:
        rows = [{"name": name, **fields_of(result, RESULT_FIELDS)} for name, result in pairs]
        for row, result in zip(rows, results, strict=True) if with_x else ():
            x, variables = result.x.tolist(), result.variable_names
            row["x"] = x if variables is None else dict(zip(variables, x, strict=True))
        print_json({"counts": Counter(row["status"] for row in rows), "reused": results.reused, "results": rows})
        return
    if len(pairs) > _MOST_LISTED:
        pairs = [pair for pair in pairs if not is_settled(pair[1])][:_MOST_LISTED]
    if pairs:
        _print_table(pairs)
    print(results.summary())


def _print_table(pairs: list[tuple[str, Result]]) -> None:
    numbers = (Column(title, justify="right", no_wrap=True) for title in ("objective", "lower bound", "seconds"))
    table = Table(
        Column("problem", overflow="fold"), Column("status", no_wrap=True), *numbers, box=None, pad_edge=False
    )
    for name, result in pairs:
        figures = (f"{result.objective:.10g}", rounded(result.lower_bound, ROUND_FLOOR, 10), f"{result.seconds:.3f}")
        table.add_row(printable(name), result.status, *(() if result.status is Status.failed else figures))
    console = Console(markup=False, highlight=False, emoji=False)
    console.width = console.width if console.is_terminal else 1000
    console.print(table)

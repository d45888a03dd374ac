"""A progress bar on standard error."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress_bar(shown: bool, total: int | None) -> Iterator[Callable[[int], None]]:
    """Yields a function that counts finished problems. `total` is None where it is unknown."""
    if not shown:
        yield lambda count: None
        return
    from rich import progress
    from rich.console import Console

    columns = progress.BarColumn(), progress.MofNCompleteColumn(), progress.TimeElapsedColumn()
    display = progress.Progress(
        "solving", *columns, progress.TimeRemainingColumn(), console=Console(stderr=True), redirect_stdout=False
    )
    with display:
        task = display.add_task("", total=total)
        yield lambda count: display.advance(task, count)

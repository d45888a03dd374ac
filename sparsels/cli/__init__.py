"""The `sparsels` command. NumPy and the solver load inside the commands, so that --help is quick."""

import io
import sys
from collections.abc import Sequence

__all__ = ["main"]


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command and exit: with 0 if it is done, 1 if the problem is not solved, 2 at bad input."""
    from sparsels.cli.app import app

    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # names from files may not fit the console's code page
    app(args=None if arguments is None else list(arguments), prog_name="sparsels")

"""Check the files a command will write before it starts, and write them after."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from sparsels.errors import InvalidProblem
from sparsels.io.table import Names
from sparsels.io.vectors import STANDARD_OUTPUT, VECTOR_SUFFIXES, write_vector
from sparsels.result import Result
from sparsels.storage.atomic import atomic_write, require_writable

RESULT_SUFFIXES = (*VECTOR_SUFFIXES, ".npz")
FIGURE_SUFFIXES = (".png", ".svg", ".pdf", ".jpg", ".jpeg")


def require_output(path: str | None, suffixes: tuple[str, ...], sources: Iterable[str] = ()) -> None:
    """Refuse an unknown format, an unwritable place, or a file that is also an input."""
    if path is None or (path == STANDARD_OUTPUT and "" in suffixes):
        return
    if Path(path).suffix.lower() not in suffixes:
        raise InvalidProblem(f"{path}: this format is not written; use {', '.join(filter(None, suffixes))}")
    if os.path.isfile(path) and any(os.path.samefile(path, source) for source in sources):
        raise InvalidProblem(f"{path} is also an input and would be overwritten; choose another name")
    require_writable(path)


def write_result(path: str | Path, result: Result, names: Names) -> None:
    """The whole result to a .npz, or x under these `names` to any other format."""
    if Path(path).suffix.lower() == ".npz":
        result.save(path)
    else:
        write_vector(path, result.x, names)


def write_figure(path: str, figure: Any) -> None:
    """Save a Matplotlib figure atomically."""
    with atomic_write(path) as stream:
        figure.savefig(stream, format=Path(path).suffix[1:].lower())

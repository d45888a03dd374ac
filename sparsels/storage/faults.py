"""How readers say what is wrong with a file."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TypeAlias

from sparsels.errors import DataWarning, InvalidProblem, TooLarge
from sparsels.errors import warn as warn_caller
from sparsels.linalg.memory import require_memory

PathLike: TypeAlias = str | os.PathLike[str]

# A stored entry is held with two indices and then converted; a row or column brings a few vectors with it.
_BYTES_PER_ENTRY = 32
_BYTES_PER_LINE = 32


class Malformed(InvalidProblem):
    """A fault in a file's content. `reading` adds the file's name."""

    def __init__(self, cause: str, line: int | None = None) -> None:
        super().__init__(cause)
        self.line = line


class FileWarning(DataWarning):
    """A file was read by a convention that its author may not have meant."""


@contextmanager
def reading(path: PathLike) -> Iterator[None]:
    """Put the file's name, and the line where known, before any complaint about its content."""
    try:
        yield
    except InvalidProblem as error:
        line = error.line if isinstance(error, Malformed) else None
        place = os.fspath(path) if line is None else f"{os.fspath(path)}, line {line}"
        raise (TooLarge if isinstance(error, TooLarge) else InvalidProblem)(f"{place}: {error}") from None
    except MemoryError:
        raise TooLarge(f"{os.fspath(path)}: its content does not fit in memory") from None


@contextmanager
def about(part: str) -> Iterator[None]:
    """Say which array or sheet a complaint is about."""
    try:
        yield
    except Malformed as error:
        raise Malformed(f"{part}: {error}", error.line) from None


@contextmanager
def damaged(kind: str) -> Iterator[None]:
    """Around a library's reader, which may raise anything at a damaged file."""
    try:
        yield
    except (InvalidProblem, MemoryError):
        raise
    except Exception as error:
        raise Malformed(f"it is cut short, damaged or not {kind} ({error or type(error).__name__})") from None


def warn(message: str) -> None:
    """Tell the user of a convention that was applied."""
    warn_caller(message, FileWarning)


def require_room(size: float, what: str) -> None:
    """Refuse content of `size` bytes that would not fit."""
    require_memory(size, what, "a file may take half of the free memory; check its header, or use a larger machine")


def require_sparse_room(rows: int, columns: int, entries: int) -> None:
    """Refuse a sparse matrix whose stated size would not fit."""
    size = _BYTES_PER_ENTRY * entries + _BYTES_PER_LINE * (rows + columns)
    require_room(min(size, 10**300), f"a {rows} x {columns} matrix with {entries} entries")


def quoted(text: str) -> str:
    """A piece of a file, safe and short enough for a message."""
    return repr(text if len(text) <= 40 else text[:37] + "...")

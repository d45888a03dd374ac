"""Write a file whole or not at all."""

import errno
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from sparsels.storage.faults import PathLike


@contextmanager
def atomic_write(path: PathLike) -> Iterator[BinaryIO]:
    """A stream whose content replaces `path` if the block ends normally; until then the old file stays as it was."""
    if (live := _live_stream(path)) is not None:
        with open(live, "wb", closefd=not isinstance(live, int)) as stream:
            yield stream
        return
    target, draft = _target_and_draft(path)
    try:
        with _named(path), open(draft, "xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        with suppress(OSError):
            shutil.copymode(target, draft)
        with _named(path):
            os.replace(draft, target)
    finally:
        with suppress(OSError):
            draft.unlink()


def require_writable(path: PathLike) -> None:
    """Raise now the OSError that writing `path` would raise after the work is done."""
    if _live_stream(path) is None:
        _, draft = _target_and_draft(path)
        with _named(path):
            draft.touch(exist_ok=False)
        draft.unlink()


def _live_stream(path: PathLike) -> PathLike | int | None:
    """What to open for a device, a pipe or this process's own output: these must not be replaced by a new file."""
    for descriptor in (1, 2):
        with suppress(OSError):
            if os.path.samestat(os.stat(path), os.fstat(descriptor)):
                return descriptor
    return path if os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path) else None


def _target_and_draft(path: PathLike) -> tuple[Path, Path]:
    target = Path(os.path.realpath(path))
    if target.is_dir():
        raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), os.fspath(path))
    # A rename would replace a protected file without complaint.
    if target.exists() and not os.access(target, os.W_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), os.fspath(path))
    return target, target.with_name(f".{target.name[:40]}.{secrets.token_hex(6)}.tmp")


@contextmanager
def _named(path: PathLike) -> Iterator[None]:
    """Have errors name the caller's file, not the draft."""
    try:
        yield
    except OSError as error:
        if error.errno is None:
            raise
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None

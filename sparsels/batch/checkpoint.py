"""A folder of finished answers, each named by the fingerprint of its problem and options."""

import os
from pathlib import Path

from sparsels.batch.jobs import Answer
from sparsels.batch.serialization import Shared
from sparsels.batch.table import Table
from sparsels.errors import InvalidProblem
from sparsels.result import Result, Status, restore_result
from sparsels.storage.atomic import require_writable
from sparsels.storage.faults import damaged, reading
from sparsels.storage.fields import fields_of, kind_of, save_fields
from sparsels.storage.numpy_files import parse_npz
from sparsels.storage.source import read_bytes

_TABLE = "Table"
_NOT_WORTH_KEEPING = (Status.failed, Status.stopped)  # a callback has no fingerprint


class Keys(frozenset[str], Shared):
    """The fingerprints that have a file."""


class Checkpoint:
    """Only the caller's process touches the folder, so the workers need not see it."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        if not isinstance(folder, str | os.PathLike) or not os.fspath(folder):
            raise InvalidProblem(f"checkpoint is {folder!r}; pass the path of a folder")
        self._folder = Path(folder).absolute()
        if self._folder.exists() and not self._folder.is_dir():
            raise InvalidProblem(f"checkpoint is the file {os.fspath(folder)}; pass a folder")
        self._folder.mkdir(parents=True, exist_ok=True)
        require_writable(self._path("result"))
        self.keys = Keys(path.stem for path in self._folder.glob("*.npz"))

    def load(self, key: str) -> Answer | None:
        """The stored answer; None if there is none, or the file is torn."""
        path = self._path(key)
        try:
            with reading(path), damaged("a checkpoint"):
                arrays = parse_npz(read_bytes(path))
                return Table(**fields_of(arrays)) if kind_of(arrays) == _TABLE else restore_result(arrays)
        except (InvalidProblem, OSError):
            return None

    def store(self, key: str, answer: Answer) -> None:
        """Write the answer whole or not at all."""
        if isinstance(answer, Table):
            save_fields(self._path(key), _TABLE, vars(answer))
        elif isinstance(answer, Result) and answer.status not in _NOT_WORTH_KEEPING:
            answer.save(self._path(key))

    def _path(self, key: str) -> Path:
        return self._folder / f"{key}.npz"

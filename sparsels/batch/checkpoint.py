"""A folder of finished answers, each named by the fingerprint of its problem and options."""

import os
from pathlib import Path

from sparsels.batch.jobs import Answer
from sparsels.batch.parcels import Shared
from sparsels.batch.table import Table
from sparsels.errors import InvalidProblem
from sparsels.io.archive import fields_from, restore, save_fields, save_result
from sparsels.io.atomic import require_writable
from sparsels.io.faults import damaged, reading
from sparsels.io.numpy_files import parse_npz
from sparsels.io.source import read_bytes
from sparsels.result import Result, Status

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
                kind, fields = fields_from(arrays)
                stored = Table(**fields) if kind == _TABLE else restore(arrays)
        except (InvalidProblem, OSError):
            return None
        return stored if isinstance(stored, Table | Result) else None

    def store(self, key: str, answer: Answer) -> None:
        """Write the answer whole or not at all."""
        if isinstance(answer, Table):
            save_fields(self._path(key), _TABLE, vars(answer))
        elif answer.status not in _NOT_WORTH_KEEPING:
            save_result(self._path(key), answer)

    def _path(self, key: str) -> Path:
        return self._folder / f"{key}.npz"

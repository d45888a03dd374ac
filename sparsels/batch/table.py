"""The results of the compiled loop, kept as arrays with one problem in each row."""

from dataclasses import dataclass, fields

import numpy as np

from sparsels.judge.columns import Verdicts
from sparsels.linalg.arrays import Indices, Mask, Vector


@dataclass(frozen=True, eq=False)
class Table(Verdicts):
    """The verdicts, and what else a `Result` needs. The field names are part of the checkpoint format."""

    iterations: Indices
    seconds: Vector
    missing: Indices  # the first entry of b that is NaN or infinite, or -1

    def __len__(self) -> int:
        return len(self.optimal)

    @property
    def settled(self) -> Mask:
        """The problems that need no other solver."""
        return self.optimal | (self.missing >= 0)

    @staticmethod
    def unsettled(count: int, size: int, rows: int) -> "Table":
        """A table that decides nothing."""
        shapes = {"x": (count, size), "gradient": (count, size), "rows": (count, rows)}
        arrays = {field.name: np.zeros(shapes.get(field.name, count)) for field in fields(Table)}
        marks = {"optimal": np.zeros(count, bool), "iterations": np.zeros(count, int), "missing": np.full(count, -1)}
        return Table(**{**arrays, **marks})

    @staticmethod
    def joined(parts: list["Table"]) -> "Table":
        """The rows of all `parts`."""
        if len(parts) == 1:
            return parts[0]
        return Table(**{name: np.concatenate([getattr(part, name) for part in parts]) for name in vars(parts[0])})

    def write(self, start: int, part: "Table") -> None:
        """Copy `part` in, from row `start` on."""
        for name, values in vars(part).items():
            getattr(self, name)[start : start + len(part)] = values

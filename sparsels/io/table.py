"""A matrix or vector from a file, with the names the file gave it."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import scipy.sparse as sp

from sparsels.linalg.arrays import Vector
from sparsels.problems.containers import Labelled
from sparsels.problems.validation import as_real_array
from sparsels.storage.faults import Malformed, require_room

Names = tuple[str, ...] | None


class LabelColumn(NamedTuple):
    heading: str | None
    labels: tuple[str, ...]


@dataclass(frozen=True)
class TextOptions:
    """Answers to what a text file may leave open. None means: tell from the file, or refuse."""

    encoding: str | None = None
    decimal: str | None = None
    header: bool | None = None
    row_labels: bool | None = None
    columns: str | None = None  # a name, or several with commas between
    gaps: bool = False  # read a missing value as NaN
    known_labels: LabelColumn | None = None  # of the same rows in another file


@dataclass(frozen=True, eq=False)
class Table:
    """A dense or sparse array."""

    values: Any
    column_names: Names = None
    row_names: Names = None
    is_chosen: bool = False  # by FILE:NAME
    label_heading: str | None = None
    names_are_comment: bool = False  # the column names stood in a comment, which may be mere prose

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.values.shape)

    @property
    def is_vector(self) -> bool:
        return len(self.shape) < 2 or (len(self.shape) == 2 and 1 in self.shape)

    def vector(self) -> tuple[Vector, Names]:
        """The entries of a single row or column, and their names."""
        shape = self.shape
        if not self.is_vector:
            raise Malformed(f"it holds a {' x '.join(map(str, shape))} array where one row or column is needed")
        if sp.issparse(self.values):
            require_room(8.0 * max(shape), "the vector")
        names = self.row_names if shape[-1:] == (1,) else self.column_names
        return as_real_array("the vector", self.values).ravel(), names

    def labelled(self, *, vector: bool = False) -> Labelled:
        """For matching by name."""
        if vector:
            values, names = self.vector()
            return Labelled(values, (names,))
        return Labelled(self.values, (self.row_names, self.column_names)[: len(self.shape)])

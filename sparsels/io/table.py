"""A matrix or vector from a file, with the names the file gave it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsels.linalg.arrays import Vector
from sparsels.problems.validation import as_real_array
from sparsels.storage.faults import Malformed, quoted, require_room

Names = tuple[str, ...] | None


@dataclass(frozen=True)
class TextOptions:
    """Answers to what a text file may leave open. None means: tell from the file, or refuse."""

    encoding: str | None = None
    decimal: str | None = None
    header: bool | None = None
    row_labels: bool | None = None


@dataclass(frozen=True, eq=False)
class Table:
    """A dense or sparse array."""

    values: Any
    column_names: Names = None
    row_names: Names = None

    @property
    def is_vector(self) -> bool:
        shape = self.values.shape
        return len(shape) < 2 or (len(shape) == 2 and 1 in shape)

    def vector(self) -> tuple[Vector, Names]:
        """The entries of a single row or column, and their names."""
        shape = self.values.shape
        if not self.is_vector:
            raise Malformed(f"it holds a {' x '.join(map(str, shape))} array where one row or column is needed")
        if sp.issparse(self.values):
            require_room(8.0 * max(shape), "the vector")
        names = self.row_names if shape[-1:] == (1,) else self.column_names
        return as_real_array("the vector", self.values).ravel(), names


def in_order_of(wanted: Sequence[str] | None, names: Names, values: Any, *, axis: int = 0) -> Any:
    """`values`, labelled by `names` along `axis`, put in the order of `wanted`. Unrelated labels go by position."""
    if wanted is None or names is None:
        return values
    if set(wanted) != set(names):
        wanted, names = (tuple(name.casefold() for name in some) for some in (wanted, names))
    if tuple(wanted) == names or set(wanted).isdisjoint(names):
        return values
    position = {name: index for index, name in enumerate(names)}
    if missing := [name for name in wanted if name not in position]:
        raise Malformed(f"it has no entry named {quoted(missing[0])}; use the same names in every file")
    if extra := sorted(position.keys() - set(wanted)):
        raise Malformed(f"it has an entry named {quoted(extra[0])}, which the problem lacks")
    if not len(position) == len(names) == len(wanted):
        raise Malformed("its names repeat and come in another order than the problem's; make them unique")
    order = np.array([position[name] for name in wanted])
    return values[order] if axis == 0 else values[:, order]

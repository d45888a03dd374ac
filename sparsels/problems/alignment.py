"""Put all the inputs of one problem in the same order, by their labels."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import scipy.sparse as sp

from sparsels.errors import warn
from sparsels.problems.containers import Labelled, Names, is_a, is_labelled, taken_apart
from sparsels.problems.labels import Axis, Labels

VARIABLES = "variables"

# What runs along each axis of an argument: the variables, or the rows of the matrix named.
_AXES = {
    **{matrix: (matrix, VARIABLES) for matrix in ("A", "A_ub", "A_eq", "G", "constraints")},
    **dict.fromkeys(("b", "B", "weights"), ("A",)),
    **dict.fromkeys(("c", "lb", "ub", "x", "x0"), (VARIABLES,)),
    **dict.fromkeys(("row_lower", "row_upper"), ("constraints",)),
    "H": (VARIABLES, VARIABLES),
    "b_ub": ("A_ub",),
    "b_eq": ("A_eq",),
    "h": ("G",),
}


class Alignment:
    """The axes of one problem. `strict` is as for `Axis`."""

    def __init__(self, known: Mapping[str, list[tuple[str, Labels]]] | None = None, *, strict: bool = False) -> None:
        self._axes: dict[str, Axis] = {}
        self._strict = strict
        self._column_dimension: Hashable = None
        for key, labels in (known or {}).items():
            self.axis(key).known += labels

    def axis(self, key: str) -> Axis:
        if key not in self._axes:
            self._axes[key] = Axis(strict=self._strict)
        return self._axes[key]

    def tolerate_mismatch(self, role: str) -> None:
        """The labels along the last axis of `role` are a guess, and so no ground for refusing anything."""
        self.axis(_AXES[role][-1]).strict = False

    def labels(self, key: str) -> Labels | None:
        """Of the variables, or of the rows of the matrix called `key`."""
        return self._axes[key].labels if key in self._axes else None

    def known(self) -> dict[str, list[tuple[str, Labels]]]:
        """What a later `Alignment` needs to go on from this one."""
        return {key: axis.known for key, axis in self._axes.items() if axis.known}

    def ordered(self, role: str, value: Any, source: str | None = None, *, block: str = "") -> Any:
        """The argument `role` without labels, in the problem's order. What has none comes back as it is.

        `source` names it in messages, and `block` tells several sets of `constraints` apart.
        """
        if type(value) is list and value and is_labelled(value[0]) and _AXES[role] == (role, VARIABLES):
            return [self.ordered(role, row, f"{source or role}[{k}]") for k, row in enumerate(value)]
        if not is_labelled(value):
            return value
        source = source or role
        if is_a(value, "xarray", "DataArray"):
            self._check_dimensions(role, source, value.dims)
        table = taken_apart(source, value)
        values = table.values
        for dimension, key, labels in _labelled_axes(role, table):
            part = source if role != "H" else f"the {('rows', 'columns')[dimension]} of {source}"
            order = self.axis(key if key == VARIABLES else key + block).order(part, labels)
            if order is not None:
                values = (sp.csr_array(values) if sp.issparse(values) else values)[
                    (slice(None),) * dimension + (order,)
                ]
        return values

    def labelled(self, role: str, values: Any) -> Any:
        """`values`, which are in the problem's order, with the labels of the argument `role` if it had any."""
        labels = tuple(map(self.labels, _AXES[role]))
        return values if all(some is None for some in labels) else Labelled(values, labels)

    def keep_shared(self, inputs: Iterable[tuple[str, str, Labelled]]) -> None:
        """Narrow each axis to the labels that all these (role, source, table) have. A known axis stays whole."""
        found: dict[str, list[tuple[str, Labels]]] = {}
        for role, source, table in inputs:
            for _, key, labels in _labelled_axes(role, table):
                found.setdefault(key, []).append((source, labels))
        for key, labelled in found.items():
            if self.axis(key).known:
                self.axis(key).drops_others = True
            else:
                self.axis(key).keep_shared(labelled)

    def row_names(self, blocks: Iterable[tuple[str, int]]) -> tuple[str, ...] | None:
        """Names that count through these (matrix, number of rows); None if no block has labels."""
        named = [(key, rows, self.labels(key)) for key, rows in blocks if rows]
        if all(labels is None for _, _, labels in named):
            return None
        parts = [[f"{key}[{i}]" for i in range(rows)] if labels is None else labels for key, rows, labels in named]
        return Names.of(parts[0] if len(parts) == 1 else [label for part in parts for label in part])

    def _check_dimensions(self, role: str, source: str, dimensions: tuple[Hashable, ...]) -> None:
        """Nothing else shows that a square DataArray without coordinates is transposed."""
        if role == "A" and len(dimensions) == 2:
            self._column_dimension = dimensions[1]
        elif role in ("b", "weights") and dimensions[:1] == (self._column_dimension,):
            warn(f"{source} runs along {dimensions[0]!r}, like the columns of A, but goes with its rows; is A.T meant?")


def _labelled_axes(role: str, table: Labelled) -> list[tuple[int, str, Labels]]:
    """(dimension, axis, labels), the columns first: those of H set the order of its rows."""
    keys, labels = _AXES[role], table.labels
    if len(labels) == 1:  # a matrix given as a vector is one row
        keys = keys[-1:]
    elif role == "H" and len(labels) == 2 and table.values.shape[0] == table.values.shape[1]:
        rows, columns = labels
        labels = (columns if rows is None else rows, rows if columns is None else columns)
    pairs = enumerate(zip(keys, labels, strict=False))
    return [(dimension, key, some) for dimension, (key, some) in pairs if some is not None][::-1]

"""Take the numbers, labels and masks out of what users hold, and hand labels back, without importing pandas."""

import numbers
import sys
from collections.abc import Hashable, Iterable
from typing import Any, NamedTuple

import numpy as np

from sparsels.errors import InvalidProblem, import_extra
from sparsels.problems.labels import Labels

_SCALARS = (float, int, type(None), np.generic, numbers.Number, str)


class Labelled(NamedTuple):
    """An array, and the labels along each of its axes."""

    values: Any
    labels: tuple[Labels | None, ...]


class Names(tuple[str, ...]):
    """Labels as text. They remember what they were (numbers, dates, levels), for `to_index`."""

    original: list[Any]
    titles: list[Any]

    @staticmethod
    def of(labels: Iterable[Any]) -> tuple[str, ...]:
        if isinstance(labels, Names):
            return labels
        original, titles = list(labels), list(getattr(labels, "names", [None]))
        if titles == [None] and set(map(type, original)) <= {str}:
            return tuple(original)
        names = Names(map(str, original))
        names.original, names.titles = original, titles
        return names


def to_index(names: tuple[str, ...] | None) -> Any:
    """The pandas Index that `names` came from; None if there are none."""
    pandas = import_extra("pandas", "pandas", "to_pandas")
    if not isinstance(names, Names):
        return None if names is None else pandas.Index(names)
    index = pandas.Index(names.original)
    return index.set_names(names.titles) if index.nlevels == len(names.titles) else index


def is_labelled(value: Any) -> bool:
    """Whether `value` is of a kind that carries labels. Its attributes may then be entries: `series.x`."""
    if value is None or type(value) is np.ndarray:
        return False
    return (
        isinstance(value, Labelled)
        or is_a(value, "pandas", "Series", "DataFrame")
        or is_a(value, "xarray", "DataArray")
    )


def taken_apart(name: str, value: Any) -> Labelled:
    """The numbers and labels of a value that `is_labelled`. A default index is no label."""
    if isinstance(value, Labelled):
        return value
    if is_a(value, "xarray", "DataArray"):
        values, indexes = with_mask(value.data), [value.indexes.get(dimension) for dimension in value.dims]
    else:
        values, indexes = _pandas_values(name, value), value.axes
    return Labelled(values, tuple(map(_as_labels, indexes)))


def labels_along(value: Any, axis: Any) -> Labels | None:
    """Those of a pandas or xarray object along one axis, by its number or name. Its values are not touched."""
    if isinstance(value, Labelled):
        return value.labels[axis]
    if is_a(value, "xarray", "DataArray"):
        names, indexes = value.dims, [value.indexes.get(dimension) for dimension in value.dims]
    else:
        names, indexes = ("index", "columns"), value.axes if is_labelled(value) else []
    by_axis = {key: index for k, index in enumerate(indexes) for key in (k, k - len(indexes), names[k])}
    return _as_labels(by_axis.get(axis)) if isinstance(axis, Hashable) else None


def with_mask(value: Any) -> Any:
    """`value` as a NumPy array: a masked one if any part of it has a mask, which `numpy.asarray` would drop."""
    if isinstance(value, list | tuple):
        if all(issubclass(kind, _SCALARS) for kind in set(map(type, value))):
            return np.asarray(value)
        parts = [with_mask(part) for part in value]
        return np.ma.stack(parts) if any(map(np.ma.isMaskedArray, parts)) else np.asarray(parts)
    if is_labelled(value):
        return taken_apart("the table", value).values
    return np.asanyarray(value.compute() if is_a(value, "dask.array", "Array") else value)


def is_a(value: Any, module: str, *classes: str) -> bool:
    """`isinstance` for a library that is not imported unless the caller has done so."""
    library = sys.modules.get(module)
    return library is not None and isinstance(value, tuple(getattr(library, name, ()) for name in classes))


def _as_labels(index: Any) -> Labels | None:
    if index is None or (is_a(index, "pandas", "RangeIndex") and (index.start, index.step) == (0, 1)):
        return None
    if index.dtype == np.float32:  # widened as it is, 400.1 would not meet 400.1
        return type(index)(index.to_numpy().astype(str).astype(float), name=index.name)
    return index


def _pandas_values(name: str, table: Any) -> Any:
    pandas = sys.modules["pandas"]
    if table.ndim == 2 and table.size:
        kinds = set(table.dtypes)
        if all(isinstance(kind, pandas.SparseDtype) and kind.fill_value == 0 for kind in kinds):
            return table.sparse.to_coo().tocsr()
        if len(kinds) > 1 and all(kind.kind in "biuf" for kind in kinds):
            return table.to_numpy(np.float64, na_value=np.nan)
    values = table.to_numpy()
    if values.dtype != object:
        return values
    values = np.where(pandas.isna(values), np.array(None), values)
    for label, column in zip(table.columns, values.T, strict=True) if table.ndim == 2 else ():
        try:
            column.astype(np.float64)
        except (TypeError, ValueError):
            raise InvalidProblem(f"{name}: column {label!r} is not numeric; drop it, or make it the index") from None
    return values

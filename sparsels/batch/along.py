"""`solve_along`: one problem for each slice of an array, such as each pixel of an image cube."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields
from itertools import product
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import scipy.sparse as sp

from sparsels.api.settings import Settings
from sparsels.batch.columns import Columns, as_columns
from sparsels.batch.family import Family
from sparsels.batch.many import starts
from sparsels.batch.options import Options
from sparsels.batch.progress import progress_bar
from sparsels.batch.runner import Runner
from sparsels.errors import InvalidProblem
from sparsels.linalg.arrays import Indices, MatrixLike, Vector
from sparsels.linalg.threads import limited_threads
from sparsels.problems.containers import is_a, to_index
from sparsels.problems.later_inputs import in_problem_order
from sparsels.problems.validation import as_real_array
from sparsels.result import Status

if TYPE_CHECKING:
    from sparsels.api.shortcuts import _LeastSquaresKeywords

_SLAB_ENTRIES = 1 << 23  # of B, or of x, in memory at a time: 64 MB, and enough blocks for a dozen cores
_STATUSES = np.array([str(status) for status in Status])
_SCALARS = 3  # objective, lower bound and status follow x along the last axis of a packed array


@dataclass(frozen=True, eq=False)
class Solutions:
    """What `solve_along` returns: arrays of the kind of B.

    Attributes
    ----------
    x
        Of B's shape, with the variables in place of `axis`. NaN for a slice that has failed.
    objective, lower_bound
        Of B's shape without `axis`.
    status
        Likewise, as text: ``solutions.status == "optimal"``.
    """

    x: Any
    objective: Any
    lower_bound: Any
    status: Any


def solve_along(A: MatrixLike, B: Any, axis: int | str, **keywords: Unpack["_LeastSquaresKeywords"]) -> Solutions:
    """Solve ``lsq(A, b, ...)`` for each one-dimensional slice b of `B` along `axis`.

    A slice that holds NaN or a masked entry is `failed` alone.

    Parameters
    ----------
    A : sparse matrix, dense array or operator, shape (m, n)
        The labels of a DataFrame or a DataArray are matched to those along `axis`, and name the variables.
    B : NumPy array, Dask array, xarray DataArray or pandas DataFrame
        A memory-mapped array is read a part at a time. A Dask array, bare or in a DataArray, gives lazy results with
        its chunks; compute those that you want together, with `dask.compute`, or each solves the problems anew.
    axis : int or str
        It has length m. For a DataArray, the name of a dimension.
    **keywords
        As for `lsq`; they hold for every slice.

    Returns
    -------
    Solutions

    Examples
    --------
    >>> cube = [[[2, -1, 1], [1, 1, 2]]]
    >>> solve_along([[1, 0], [0, 1], [1, 1]], cube, -1, bounds=(0, None)).x.round(6)
    array([[[1.5, 0. ],
            [1. , 1. ]]])
    """
    given: dict[str, Any] = dict(keywords)
    x0, progress = given.pop("x0", None), given.pop("progress", False)
    settings = Settings(**{field.name: given.pop(field.name) for field in fields(Settings) if field.name in given})
    if is_a(A, "xarray", "DataArray") and A.ndim == 2 and A.dims[1] == axis:
        A = A.T
    solver = _SliceSolver(Family.of(A, B, axis, Options(settings, None), **given), x0)
    if is_a(B, "xarray", "DataArray"):
        name = A.dims[1] if is_a(A, "xarray", "DataArray") else None
        return _of_xarray(solver, B, axis, name, progress)
    if is_a(B, "pandas", "DataFrame"):
        return _of_frame(solver, B, axis, progress)
    return _of_array(solver, B, axis, progress)


class _SliceSolver:
    """All but the slices. On a Dask cluster each worker gets one copy, and keeps its work on the matrix."""

    def __init__(self, family: Family, x0: Any) -> None:
        self.family, self._x0 = family, starts(x0, family.problem, 1)(0)
        self._order: Indices | slice = slice(None)

    def match(self, labels: Any) -> None:
        """Take the entries of each slice by these labels, if the matrix has labels too."""
        if labels is not None:
            import pandas

            places = np.arange(len(labels))
            order = in_problem_order("B", pandas.Series(places, labels), self.family.problem).astype(np.intp)
            self._order = slice(None) if np.array_equal(order, places) else order

    def packed(self, B: Any, axis: int, advance: Callable[[int], None] = lambda count: None) -> Vector:
        """The results for an array that can be sliced, with the `_SCALARS` after each x along the last axis."""
        problem, others = self.family.problem, B.shape[:axis] + B.shape[axis + 1 :]
        packed = np.empty((*others, problem.size + _SCALARS))
        for slab in _slabs(others, _SLAB_ENTRIES // max(1, problem.size, B.shape[axis])):
            part, out = np.moveaxis(B[(*slab[:axis], slice(None), *slab[axis:])], axis, 0), packed[slab]
            matrix = as_columns(part.reshape(len(part), math.prod(part.shape[1:]))[self._order], problem)
            columns = Columns(self.family, matrix, lambda index: self._x0, advance)
            columns.solve(Runner(None), None)
            batch = columns.batch(0.0)
            codes = np.fromiter(map(list(Status).index, batch.status), np.float64)
            out[...] = np.column_stack([batch.x.T, batch.objective, batch.lower_bound, codes]).reshape(out.shape)
        return packed


def _slabs(shape: tuple[int, ...], most: int) -> Iterator[tuple[slice, ...]]:
    """Cut an array of this shape into runs of at most `most` entries, or of one."""
    steps = [max(1, most // max(1, math.prod(shape[axis + 1 :]))) for axis in range(len(shape))]
    return product(
        *([slice(k, k + step) for k in range(0, size, step)] for size, step in zip(shape, steps, strict=True))
    )


def _of_array(solver: _SliceSolver, B: Any, axis: Any, progress: bool) -> Solutions:
    if sp.issparse(B):
        raise InvalidProblem("B is a sparse matrix; pass it to solve_many, with a right-hand side in each column")
    if not (hasattr(B, "shape") and hasattr(B, "dtype")) or B.dtype == object:
        B = as_real_array("B", B, masked_as_nan=True)
    as_real_array("B", np.zeros(0, B.dtype))
    axis, rows = _as_axis(axis, len(B.shape)), solver.family.problem.b.size
    if B.shape[axis] != rows:
        raise InvalidProblem(
            f"B has shape {B.shape}, but needs {rows} entries along axis {axis}: one for each row of A"
        )
    if is_a(B, "dask.array", "Array"):
        packed = _lazily(solver, B, axis)
        status = packed[..., -1].map_blocks(_as_text, dtype=_STATUSES.dtype)
    else:
        with progress_bar(progress, math.prod(B.shape[:axis] + B.shape[axis + 1 :])) as advance:
            packed = solver.packed(np.asarray(B) if isinstance(B, np.matrix) else B, axis, advance)
        status = _as_text(packed[..., -1])
    return Solutions(np.moveaxis(packed[..., :-_SCALARS], -1, axis), packed[..., -3], packed[..., -2], status)


def _as_text(codes: Vector) -> Any:
    return np.asarray(_STATUSES[np.asarray(codes).astype(np.intp)], _STATUSES.dtype)


def _as_axis(axis: Any, dimensions: int) -> int:
    if isinstance(axis, bool) or not isinstance(axis, int | np.integer) or not -dimensions <= axis < dimensions:
        raise InvalidProblem(f"axis is {axis!r}, but must be the number of one of B's {dimensions} axes")
    return int(axis) % dimensions


def _lazily(solver: _SliceSolver, B: Any, axis: int) -> Any:
    import dask
    from dask.delayed import delayed
    from dask.utils import parse_bytes

    if B.numblocks[axis] > 1:  # joining the chunks along the axis must not make them huge
        joined = B.rechunk({axis: -1})
        is_large = math.prod(joined.chunksize) * B.itemsize > parse_bytes(dask.config.get("array.chunk-size"))
        B = B.rechunk({**dict.fromkeys(range(B.ndim), "auto"), axis: -1}) if is_large else joined
    B = np.moveaxis(B, axis, -1)
    chunks = (*B.chunks[:-1], (solver.family.problem.size + _SCALARS,))
    shared = delayed(solver, traverse=False)
    return B.map_blocks(_solve_chunk, shared, chunks=chunks, meta=np.empty((0,) * B.ndim), token="solve_along")


def _solve_chunk(chunk: Any, solver: _SliceSolver) -> Vector:
    with limited_threads(solver.family.options.settings.threads or 1):  # Dask runs a chunk on each core
        return solver.packed(chunk, chunk.ndim - 1)


def _of_xarray(solver: _SliceSolver, B: Any, axis: Any, name: Any, progress: bool) -> Solutions:
    import xarray

    if axis not in B.dims and not isinstance(axis, int | np.integer):
        raise InvalidProblem(f"axis is {axis!r}, but the dimensions of B are {', '.join(map(repr, B.dims))}")
    place = B.dims.index(axis) if axis in B.dims else _as_axis(axis, B.ndim)
    axis, names = B.dims[place], solver.family.problem.variable_names
    solver.match(B.indexes.get(axis))
    plain = _of_array(solver, B.data, place, progress)
    kept = B.drop_vars([key for key, coordinate in B.coords.items() if axis in coordinate.dims]).coords
    others, labels = B.dims[:place] + B.dims[place + 1 :], None if names is None else to_index(names)
    name = name or getattr(labels, "name", None) or "variable"
    if name in others or name in kept:
        raise InvalidProblem(f"B already has a dimension or coordinate {name!r}, which is that of x; rename one")
    x = xarray.DataArray(plain.x, kept, (*others[:place], name, *others[place:]), "x")
    scalars = (xarray.DataArray(array, kept, others, key) for key, array in vars(plain).items() if key != "x")
    return Solutions(x if labels is None else x.assign_coords({name: (name, labels.to_flat_index())}), *scalars)


def _of_frame(solver: _SliceSolver, B: Any, axis: Any, progress: bool) -> Solutions:
    import pandas

    place = ("index", "columns").index(axis) if axis in ("index", "columns") else _as_axis(axis, 2)
    solver.match(B.axes[place])
    plain = _of_array(solver, as_real_array("B", B, masked_as_nan=True), place, progress)
    problems, variables = B.axes[1 - place], to_index(solver.family.problem.variable_names)
    scalars = (pandas.Series(array, problems, name=key) for key, array in vars(plain).items() if key != "x")
    return Solutions(pandas.DataFrame(plain.x, *((problems, variables) if place else (variables, problems))), *scalars)

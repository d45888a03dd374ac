"""What a batch returns."""

import operator
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, overload

import numpy as np
from numpy.typing import NDArray

from sparsels.batch.family import column_name
from sparsels.batch.tabled import TabledResults
from sparsels.errors import import_extra
from sparsels.linalg.arrays import Vector
from sparsels.problems.containers import to_index
from sparsels.result import Result, Status

_FAILURES_SHOWN = 5


class BatchResult(Sequence[Result]):
    """The results of a batch, in the order of its input.

    Attributes
    ----------
    objective, lower_bound, upper_bound : array, shape (k,)
        The objective of a failed problem is NaN.
    status : array of Status, shape (k,)
        It compares with text: ``batch.status == "optimal"``.
    x : array, shape (n, k)
        NaN for a failed problem. It exists only if the problems agree in size.
    names : list of str
        The path of each file or the label of each column of B, or else the place of each problem or column.
    reused : int
        How many results came from the checkpoint.
    seconds : float
        The wall time of the batch.

    Examples
    --------
    >>> from sparsels import solve_many
    >>> batch = solve_many([[1, 0], [0, 1]], [[1, -1], [2, 3]], bounds=(0, None))
    >>> batch
    BatchResult(2 problems: 2 optimal)
    >>> batch[1].x
    array([0., 3.])
    """

    def __init__(
        self,
        results: Mapping[int, Result],
        *,
        reused: int,
        seconds: float,
        names: Sequence[str] | None = None,
        size: int | None = None,
        tabled: TabledResults | None = None,
    ) -> None:
        self.reused, self.seconds = reused, seconds
        self._results, self._names, self._size, self._tabled = results, names, size, tabled

    def __len__(self) -> int:
        return len(self._results if self._tabled is None else self._tabled.table)

    @overload
    def __getitem__(self, index: int) -> Result: ...

    @overload
    def __getitem__(self, index: slice) -> list[Result]: ...

    def __getitem__(self, index: int | slice) -> Result | list[Result]:
        if isinstance(index, slice):
            return [self[place] for place in range(len(self))[index]]
        if not -len(self) <= operator.index(index) < len(self):
            raise IndexError(f"there is no result {index} in a batch of {len(self)}")
        place = operator.index(index) % len(self)
        if self._tabled is None or place in self._results:
            return self._results[place]
        return self._tabled.result(place, self.status[place])

    def __repr__(self) -> str:
        return f"BatchResult({self._counts()})"

    @cached_property
    def names(self) -> list[str]:
        return list(map(column_name, range(len(self)))) if self._names is None else list(self._names)

    @cached_property
    def status(self) -> NDArray[Any]:
        statuses = np.empty(len(self), dtype=object)
        for status, where in ({} if self._tabled is None else self._tabled.where()).items():
            statuses[where] = np.array(status, dtype=object)
        for index, result in self._results.items():
            statuses[index] = result.status
        statuses.flags.writeable = False
        return statuses

    @cached_property
    def objective(self) -> Vector:
        return self._gathered("objective", ())

    @cached_property
    def lower_bound(self) -> Vector:
        return self._gathered("lower_bound", ())

    @cached_property
    def upper_bound(self) -> Vector:
        return self._gathered("upper_bound", ())

    @cached_property
    def x(self) -> Vector:
        sizes = {result.x.size for result in self._results.values() if result.status is not Status.failed}
        if len(sizes) > 1:
            raise ValueError(f"the problems have from {min(sizes)} to {max(sizes)} variables; use batch[i].x for each")
        return self._gathered("x", (max(sizes, default=self._size or 0),)).T

    def to_pandas(self) -> Any:
        """x as a DataFrame with a row for each problem and a column for each variable, labelled as they went in.

        Problems that differ in their variables share the columns of equal name. A failed problem's row is NaN.
        """
        pandas = import_extra("pandas", "pandas", "to_pandas")
        index = to_index(tuple(self._names) if isinstance(self._names, list) else self._names)  # type: ignore[arg-type]
        if self._tabled is not None:
            kinds = {(self._tabled.family.problem.variable_names, self._size)}
        else:
            kinds = {(result.variable_names, result.x.size) for result in self if result.status is not Status.failed}
        if len(kinds) <= 1:
            return pandas.DataFrame(self.x.T.copy(), index, to_index(kinds.pop()[0] if kinds else None))
        rows: list[Any] = [{} if result.status is Status.failed else result.to_pandas().to_dict() for result in self]
        return pandas.DataFrame(rows, index)

    def summary(self) -> str:
        """A few lines of text: the count of each status, the range of the optima, and the first failures."""
        reused = f"; {self.reused} from the checkpoint" if self.reused else ""
        lines = [f"{self._counts()} ({self.seconds:.3g} s{reused})"]
        optima = self.objective[self.status == Status.optimal]
        if optima.size:
            lines.append(f"optima: least {optima.min():.7g}, median {np.median(optima):.7g}, most {optima.max():.7g}")
        failed = np.flatnonzero(self.status == Status.failed)
        lines += [self[index].message for index in failed[:_FAILURES_SHOWN]]
        if failed.size > _FAILURES_SHOWN:
            lines.append(f"and {failed.size - _FAILURES_SHOWN} more failures")
        return "\n".join(lines)

    def _counts(self) -> str:
        counts = Counter(self.status)
        listed = ", ".join(f"{counts[status]} {status}" for status in Status if counts[status])
        return f"{len(self)} problem{'' if len(self) == 1 else 's'}{': ' if listed else ''}{listed}"

    def _gathered(self, field: str, shape: tuple[int, ...]) -> Vector:
        """One field of every result, as a new array."""
        values = np.empty((len(self), *shape)) if self._tabled is None else getattr(self._tabled.table, field).copy()
        for index, result in self._results.items():
            values[index] = np.nan if shape and result.status is Status.failed else getattr(result, field)
        return np.asarray(values)

"""`distribute`: one matrix, held as blocks of rows on the workers of a Dask cluster."""

import os
import pickle
import threading
import weakref
from collections import Counter
from collections.abc import Callable, Iterable
from concurrent.futures import CancelledError
from dataclasses import dataclass
from typing import Any, NamedTuple, NoReturn, Self

import cloudpickle
import numpy as np

from sparsels.batch.fingerprint import fingerprint
from sparsels.batch.unsolved import described
from sparsels.batch.workers import Call, WorkerLost, Workers, connect
from sparsels.errors import InvalidProblem
from sparsels.io.formats import read_table
from sparsels.linalg import matrix
from sparsels.linalg.arrays import MatrixLike, Vector, is_operator
from sparsels.linalg.operator_matrix import as_linear_map
from sparsels.linalg.threads import limited_threads
from sparsels.operators.real import RealOperator
from sparsels.problems.validation import as_matrix

_MOST_ROUNDS = 6  # of one operation; each but the first follows the loss of a worker


def distribute(blocks: Iterable[Any], client: Any) -> "RowBlocks":
    """Hold one matrix as blocks of rows on a cluster, for use as A in `solve` and `estimate_bounds`.

    Each product sends a vector to the workers and fetches one back. The blocks of a lost worker are rebuilt on others.

    Parameters
    ----------
    blocks : iterable
        From top to bottom: matrices, paths of matrix files, or functions of no argument that return a matrix. Files
        are read and functions are called on the workers, and must give the same block every time.
    client : distributed.Client or str
        A client, or the address of a scheduler.

    Returns
    -------
    LinearOperator
        Its `close` method, a ``with`` block or garbage collection frees the workers' memory.

    Examples
    --------
    >>> from distributed import Client
    >>> from sparsels import nnls
    >>> with Client(host="127.0.0.1", protocol="tcp", processes=False, dashboard_address=None) as client:
    ...     A = distribute([[[1, 0], [0, 1]], [[1, 1]]], client)
    ...     nnls(A, [2, -1, 1]).x.round(6)
    array([1.5, 0. ])
    """
    if isinstance(blocks, str | bytes) or len(getattr(blocks, "shape", ())) == 2 or not isinstance(blocks, Iterable):
        raise InvalidProblem(f"blocks is a {type(blocks).__name__}; pass a list of matrices, paths or functions")
    listed = [_Block(f"blocks[{index}]", _portable(f"blocks[{index}]", source)) for index, source in enumerate(blocks)]
    if not listed:
        raise InvalidProblem("blocks is empty; pass at least one block of rows")
    workers = connect(client)
    try:
        return RowBlocks(listed, workers)
    except BaseException:
        _release(listed, workers)
        raise


class _Facts(NamedTuple):
    shape: tuple[int, int]
    longest_line: tuple[int, int]
    digest: str


@dataclass(eq=False)
class _Block:
    name: str
    source: Any  # kept, to rebuild from
    worker: str | None = None
    future: Any = None
    facts: _Facts | None = None
    rows: slice | None = None


class RowBlocks(RealOperator):
    """The operator that `distribute` returns."""

    def __init__(self, blocks: list[_Block], workers: Workers) -> None:
        self._blocks, self._workers = blocks, workers
        self._lock = threading.Lock()
        self._finalizer = weakref.finalize(self, _release, blocks, workers)
        self._on_every_worker(_count, lambda held: None)
        self._facts = [block.facts for block in blocks if block.facts]
        height, width = 0, self._facts[0].shape[1]
        for block, ((rows, columns), _, _) in zip(blocks, self._facts, strict=True):
            if columns != width:
                raise InvalidProblem(f"{block.name} has {columns} columns, but blocks[0] has {width}")
            block.rows, height = slice(height, height + rows), height + rows
        super().__init__((height, width))

    def close(self) -> None:
        """Free the blocks."""
        self._finalizer()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __reduce__(self) -> NoReturn:
        raise TypeError("a distributed matrix belongs to the process that made it; solve with it there")

    def _forward(self, x: Vector) -> Vector:
        product = np.empty(self.shape[0])
        for held, parts in self._on_every_worker(_times, lambda held: x):
            for block, part in zip(held, parts, strict=True):
                product[block.rows] = part
        return product

    def _backward(self, y: Vector) -> Vector:
        return self._summed(_transposed_times, lambda held: np.concatenate([y[block.rows] for block in held]))

    def _column_squares(self) -> Vector:
        return self._summed(_column_squares, lambda held: None)

    def _longest_line(self) -> tuple[int, int]:
        return max(f.longest_line[0] for f in self._facts), sum(f.longest_line[1] for f in self._facts)

    def _summed(self, function: Callable[..., Vector], argument: Callable[[list[_Block]], Any]) -> Vector:
        return sum((part for _, part in self._on_every_worker(function, argument)), np.zeros(self.shape[1]))

    def _on_every_worker(
        self, function: Callable[..., Any], argument: Callable[[list[_Block]], Any]
    ) -> list[tuple[list[_Block], Any]]:
        """Each worker's blocks, with ``function(argument(blocks), *matrices)``."""
        if not self._finalizer.alive:
            raise InvalidProblem("the distributed matrix is closed; call distribute again")
        with self._lock:
            for _ in range(_MOST_ROUNDS):
                try:
                    self._build_missing()
                    groups: dict[Any, list[_Block]] = {}
                    for block in self._blocks:
                        groups.setdefault(block.worker, []).append(block)
                    calls = {
                        self._workers.call(worker, function, argument(held), *(block.future for block in held)): held
                        for worker, held in groups.items()
                    }
                    return list(zip(calls.values(), self._replies(calls), strict=True))
                except WorkerLost:
                    continue
        raise ConnectionError(
            f"workers were lost {_MOST_ROUNDS} times in a row; the blocks may not fit in their memory"
        )

    def _build_missing(self) -> None:
        threads = self._workers.live()
        missing = [block for block in self._blocks if block.worker not in threads]
        load = Counter(block.worker for block in self._blocks)
        calls, places = {}, []
        for block in missing:
            worker = min(threads, key=lambda address: load[address])
            load[worker] += 1
            block.worker, block.future = None, self._workers.submit(worker, _built, block.name, block.source)
            calls[self._workers.call(worker, _facts, block.future)] = [block]
            places.append(worker)
        for block, worker, facts in zip(missing, places, self._replies(calls), strict=True):
            if block.facts not in (None, facts):
                raise InvalidProblem(f"{block.name} differs now that it is rebuilt; it must be the same every time")
            block.worker, block.facts = worker, facts

    def _replies(self, calls: dict[Call, list[_Block]]) -> list[Any]:
        waiting = set(calls)
        try:
            while waiting:
                for call in self._workers.ended(waiting):
                    waiting.remove(call)
                    if isinstance(call.error, WorkerLost | CancelledError):
                        for block in calls[call]:
                            block.worker = None
                        raise WorkerLost
            return [call.reply.result() for call in calls]
        finally:
            for call in calls:
                call.abandon()


def _release(blocks: list[_Block], workers: Workers) -> None:
    for block in blocks:
        block.future = block.source = None
    workers.close()


def _portable(name: str, source: Any) -> Any:
    """A path, a pickled function or a checked matrix."""
    if isinstance(source, str | os.PathLike):
        return os.path.abspath(os.fsdecode(source))
    if not callable(source) or is_operator(source):
        return _checked(name, source)
    try:
        return cloudpickle.dumps(source)
    except Exception as error:
        raise InvalidProblem(f"{name} cannot be sent to a worker: {described(error)}") from error


def _checked(name: str, value: Any) -> MatrixLike:
    if is_operator(value):
        raise InvalidProblem(f"{name} is an operator; a block must be a sparse or a dense matrix")
    return as_matrix(name, value)


# The rest runs on the workers.


def _built(name: str, source: Any) -> MatrixLike:
    try:
        if isinstance(source, str):
            source = read_table(source, "A").values
        elif isinstance(source, bytes):
            source = pickle.loads(source)()
    except Exception as error:
        raise InvalidProblem(f"{name}: {described(error)}") from None
    return _checked(name, source)


def _facts(block: MatrixLike) -> _Facts:
    return _Facts(block.shape, _as_map(block).longest_line, fingerprint(block))


def _count(_: None, *blocks: MatrixLike) -> int:
    return len(blocks)


def _times(x: Vector, *blocks: MatrixLike) -> list[Vector]:
    with limited_threads(1):
        return [block @ x for block in blocks]


def _transposed_times(y: Vector, *blocks: MatrixLike) -> Vector:
    parts = np.split(y, np.cumsum([block.shape[0] for block in blocks[:-1]], dtype=int))
    with limited_threads(1):
        return np.asarray(sum(block.T @ part for block, part in zip(blocks, parts, strict=True)))


def _column_squares(_: None, *blocks: MatrixLike) -> Vector:
    with limited_threads(1):
        return np.asarray(sum(_as_map(block).column_norms ** 2 for block in blocks))


def _as_map(block: MatrixLike) -> matrix.Matrix:
    return as_linear_map("a block", block, matrix.Counter())

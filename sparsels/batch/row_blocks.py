"""`distribute`: one matrix, held as blocks of rows on the workers of a Dask cluster."""

import concurrent.futures
import os
import threading
import weakref
from collections import Counter
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field
from typing import Any, NoReturn, Self

import cloudpickle
import numpy as np

from sparsels.batch import block_products
from sparsels.batch.block_products import Facts, Part, Piece, Request, Share
from sparsels.batch.cluster import POLL_SECONDS, Cluster, InputLost, connect, new_key
from sparsels.batch.unsolved import described
from sparsels.errors import InvalidProblem
from sparsels.linalg.arrays import Vector, is_operator
from sparsels.linalg.structured import Fit
from sparsels.operators.real import RealOperator

_MOST_ROUNDS = 6  # of one operation; each but the first follows the loss of a worker


def distribute(blocks: Iterable[Any], client: Any) -> "RowBlocks":
    """Hold one matrix as blocks of rows on a cluster, for use as A in `solve` and `estimate_bounds`.

    An iteration of `solve` sends one vector of length n to the cluster and fetches one back. The blocks of a lost
    worker are rebuilt on others, and spread again when a worker joins.

    Parameters
    ----------
    blocks : iterable or Dask array
        From top to bottom: matrices, paths of matrix files, functions of no argument that return a matrix, or
        Dask's delayed values, arrays or futures. All but matrices are made on the workers, and must give the same
        block every time. A Dask array gives a block for each chunk of its rows.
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
    sources = enumerate(_as_sources(blocks))
    listed = [_Block(f"blocks[{index}]", _portable(f"blocks[{index}]", source)) for index, source in sources]
    if not listed:
        raise InvalidProblem("blocks is empty; pass at least one block of rows")
    cluster = connect(client)
    try:
        return RowBlocks(listed, cluster)
    except BaseException:
        _release(listed, cluster)
        raise


@dataclass(eq=False)
class _Block:
    name: str
    source: Any  # kept, to rebuild from
    worker: str | None = None
    future: Any = None
    facts: Facts | None = None
    rows: slice = field(default_factory=lambda: slice(0))


class _Kept:
    """A vector of length m, whose pieces stay with their blocks."""

    def __init__(self, values: Vector) -> None:
        self._key, self._values = new_key("vector"), values
        self.sent: set[str] = set()  # the keys of the blocks whose worker has their piece

    def piece(self, block: _Block) -> Piece:
        is_there = block.future.key in self.sent
        return Piece(self._key, None if is_there else np.ascontiguousarray(self._values[block.rows]))


class _ScaledRows:
    """The `RemoteRows` of a distributed matrix."""

    def __init__(self, matrix: "RowBlocks", scale: Vector | None) -> None:
        self._matrix, self._scale = matrix, None if scale is None else _Kept(scale)

    def column_squares(self) -> Vector:
        return self._matrix._summed(block_products.column_squares, None, self._scale)

    def fit(self, b: Vector | None, hinged: int) -> Fit:
        target = None if b is None else _Kept(b)

        def evaluate(x: Vector) -> tuple[float, Vector]:
            total = self._matrix._summed(block_products.fit, x, self._scale, target, hinged)
            return float(total[-1]), total[:-1]

        return evaluate


class RowBlocks(RealOperator):
    """The operator that `distribute` returns."""

    def __init__(self, blocks: list[_Block], cluster: Cluster) -> None:
        self._blocks, self._cluster = blocks, cluster
        self._lock = threading.Lock()
        self._finalizer = weakref.finalize(self, _release, blocks, cluster)
        self._with_blocks(lambda: None)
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
        for held, part in self._from_each_worker(block_products.times, lambda held: x):
            ends = np.cumsum([product[block.rows].size for block in held])
            for block, values in zip(held, np.split(part, ends[:-1]), strict=True):
                product[block.rows] = values
        return product

    def _backward(self, y: Vector) -> Vector:
        parts = self._from_each_worker(block_products.transposed_times, lambda held: [y[block.rows] for block in held])
        return sum((part for _, part in parts), np.zeros(self.shape[1]))

    def _remote_rows(self, row_scale: Vector | None) -> _ScaledRows:
        return _ScaledRows(self, row_scale)

    def _column_squares(self) -> Vector:
        return self._summed(block_products.column_squares, None)

    def _longest_line(self) -> tuple[int, int]:
        return max(f.longest_line[0] for f in self._facts), sum(f.longest_line[1] for f in self._facts)

    def _from_each_worker(
        self, function: Callable[..., Vector], argument: Callable[[list[_Block]], Any]
    ) -> list[tuple[list[_Block], Vector]]:
        """Each worker's blocks, with ``function(argument(blocks), matrices)``."""

        def operation() -> list[tuple[list[_Block], Vector]]:
            groups = self._by_worker()
            requests = [
                Request(function, argument(held), [Share(worker, [Part(block.future.key) for block in held])])
                for worker, held in groups.items()
            ]
            return list(zip(groups.values(), self._replies(requests), strict=True))

        return list(self._with_blocks(operation))

    def _summed(
        self,
        function: Callable[..., Vector],
        x: Vector | None,
        scale: _Kept | None = None,
        b: _Kept | None = None,
        hinged: int = 0,
    ) -> Vector:
        """The sum of ``function(x, parts)`` over all blocks, made on the cluster."""

        vectors = [kept for kept in (scale, b) if kept]

        def part(block: _Block) -> Part:
            scale_piece, b_piece = (kept and kept.piece(block) for kept in (scale, b))
            return Part(block.future.key, scale_piece, b_piece, max(0, hinged - block.rows.start))

        def shares() -> list[Share]:
            return [Share(worker, [*map(part, held)]) for worker, held in self._by_worker().items()]

        def operation() -> Vector:
            keys = {block.future.key for block in self._blocks}
            try:
                if any(kept.sent != keys for kept in vectors):  # to each worker by itself, and not down the tree
                    self._replies([Request(block_products.nothing, None, [share]) for share in shares()])
                    for kept in vectors:
                        kept.sent = keys
                return self._replies([Request(function, x, shares())])[0]
            except InputLost:  # other solves may have displaced a piece
                for kept in vectors:
                    kept.sent = set()
                raise

        return np.array(self._with_blocks(operation))

    def _by_worker(self) -> dict[Any, list[_Block]]:
        groups: dict[Any, list[_Block]] = {}
        for block in self._blocks:
            groups.setdefault(block.worker, []).append(block)
        return groups

    def _with_blocks(self, operation: Callable[[], Any]) -> Any:
        """Carry out `operation` once every block is in place, and again if one is lost meanwhile."""
        if not self._finalizer.alive:
            raise InvalidProblem("the distributed matrix is closed; call distribute again")
        with self._lock:
            for attempt in range(_MOST_ROUNDS):
                try:
                    self._spread(after_loss=attempt > 0)
                    return operation()
                except InputLost:
                    continue
        raise ConnectionError(
            f"workers were lost {_MOST_ROUNDS} times in a row; the blocks may not fit in their memory"
        )

    def _spread(self, *, after_loss: bool) -> None:
        """Build the blocks that no worker has, and those that a worker has too many of, where there are fewest."""
        running, paused = self._cluster.workers(now=after_loss)
        held = self._cluster.ask_scheduler("has_what") if after_loss else None
        for block in self._blocks:
            is_there = block.worker in running or block.worker in paused
            if not is_there or (held is not None and block.future.key not in held.get(block.worker, ())):
                block.worker = block.future = None
        load, places = Counter(block.worker for block in self._blocks), {}
        if load[None]:
            running = self._cluster.wait_for_worker().running
        for block in sorted(self._blocks, key=lambda block: block.worker is not None) if running else ():
            idlest = min(running, key=load.__getitem__)
            if block.worker is None or load[block.worker] > load[idlest] + 1:
                load[block.worker] -= 1
                load[idlest] += 1
                places[block] = idlest
        if places:
            self._build(places)

    def _build(self, places: dict[_Block, str]) -> None:
        cluster, built, surveys = self._cluster, [], []
        try:
            for block, worker in places.items():
                source = block.source
                if _is_lazy(source):
                    source = cluster.client.compute(source, workers=[worker], allow_other_workers=True)
                built.append(
                    cluster.submit(block_products.built, block.name, source, key=new_key("block"), workers=[worker])
                )
                surveys.append(
                    cluster.submit(block_products.survey, built[-1], key=new_key("survey"), workers=[worker])
                )
            [found] = self._awaited([_gathered(cluster.client, surveys)], set(places.values()), or_paused=False)
        except BaseException:
            for future in built + surveys:  # a traceback would keep them
                future.release()
            raise
        for (block, worker), future, facts in zip(places.items(), built, found, strict=True):
            if block.facts not in (None, facts):
                raise InvalidProblem(f"{block.name} differs now that it is rebuilt; it must be the same every time")
            block.worker, block.future, block.facts = worker, future, facts

    def _replies(self, requests: list[Request]) -> list[Vector]:
        workers = {share.worker for request in requests for share in request.shares}
        calls = [block_products.send(self._cluster.client, request) for request in requests]
        return self._awaited(calls, workers, or_paused=True)

    def _awaited(self, calls: list[Any], workers: Collection[str], *, or_paused: bool) -> list[Any]:
        """The values of coroutines that need `workers`. A paused worker still multiplies, but starts no task."""
        replies = [self._cluster.in_background(call) for call in calls]
        try:
            while concurrent.futures.wait(replies, POLL_SECONDS).not_done:
                running, paused = self._cluster.workers()
                if not {*running, *(paused if or_paused else ())}.issuperset(workers):
                    raise InputLost
            return [reply.result() for reply in replies]
        finally:
            for reply in replies:
                reply.cancel()


async def _gathered(client: Any, futures: list[Any]) -> Any:
    from distributed import KilledWorker

    try:
        return await client.gather(futures, asynchronous=True)
    except (KilledWorker, concurrent.futures.CancelledError) as error:
        raise InputLost from error


def _release(blocks: list[_Block], cluster: Cluster) -> None:
    for block in blocks:
        block.future = block.source = None
    cluster.close()


def _is_lazy(value: Any) -> bool:
    from dask.base import is_dask_collection

    return is_dask_collection(value)


def _as_sources(blocks: Any) -> Iterable[Any]:
    if _is_lazy(blocks):
        if isinstance(getattr(blocks, "chunks", None), tuple) and blocks.ndim == 2:
            return list((blocks if blocks.numblocks[1] == 1 else blocks.rechunk({1: -1})).to_delayed()[:, 0])
    elif (
        isinstance(blocks, Iterable) and not isinstance(blocks, str | bytes) and len(getattr(blocks, "shape", ())) != 2
    ):
        return blocks
    raise InvalidProblem(
        f"blocks is a {type(blocks).__name__}; pass a list of matrices, paths or functions, or a 2-D Dask array"
    )


def _portable(name: str, source: Any) -> Any:
    """A path, a pickled function, one of Dask's values or a checked matrix."""
    from distributed import Future

    if isinstance(source, str | os.PathLike):
        return os.path.abspath(os.fsdecode(source))
    if isinstance(source, Future) or _is_lazy(source):
        return source
    if not callable(source) or is_operator(source):
        return block_products.checked(name, source)
    try:
        return cloudpickle.dumps(source)
    except Exception as error:
        raise InvalidProblem(f"{name} cannot be sent to a worker: {described(error)}") from error

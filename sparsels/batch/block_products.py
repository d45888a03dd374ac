"""What the workers do with the blocks of a distributed matrix.

Blocks are the results of ordinary tasks. A product is no task: the scheduler's batched messages would add some 20 ms
to each. It is one request to a worker, which passes it on to others and adds their replies to its own.
"""

import asyncio
import pickle
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from sparsels.batch.cluster import InputLost
from sparsels.batch.fingerprint import fingerprint
from sparsels.batch.unsolved import described
from sparsels.errors import InvalidProblem
from sparsels.io.formats import read_table
from sparsels.linalg.arrays import MatrixLike, Vector, is_operator, read_only
from sparsels.linalg.jit import FEWEST_COMPILED_ENTRIES, kernel
from sparsels.linalg.matrix import Counter, Matrix
from sparsels.linalg.operator_matrix import as_linear_map
from sparsels.linalg.threads import limited_threads
from sparsels.problems.validation import as_matrix

_HANDLER = "sparsels_product"
_BRANCHES = 4  # workers that each one passes a request to; 100 workers are then four deep
_MOST_PIECES = 4  # for each block: the weights and b of two solves at once
_SWEEP_SECONDS = 0.5  # as Dask's heartbeat


class Facts(NamedTuple):
    shape: tuple[int, int]
    longest_line: tuple[int, int]
    digest: str


class Piece(NamedTuple):
    """A block's share of a vector of length m. The worker keeps it under its key, so the values come only once."""

    key: str
    values: Vector | None = None


class Part(NamedTuple):
    """A block and what goes with its rows. In a request the block is its key in Dask, and a vector is a `Piece`."""

    matrix: Any
    scale: Any = None
    b: Any = None
    hinged: int = 0  # its leading rows that count only while they are violated


class Share(NamedTuple):
    worker: str
    parts: list[Part]


class Request:
    """The sum over `shares` of ``function(argument, parts)``. Dask would take a dataclass apart."""

    def __init__(self, function: Callable[..., Vector], argument: Any, shares: list[Share]) -> None:
        self.function, self.argument, self.shares = function, argument, shares


async def send(client: Any, request: Request) -> Vector:
    """Ask the first worker of the request: through the scheduler, unless the client is set to reach workers itself."""
    address = request.shares[0].worker
    if client.direct_to_workers:
        return await _reply(getattr(client.rpc(address), _HANDLER), request)
    return await _reply(
        lambda **message: client.scheduler.proxy(worker=address, msg={"op": _HANDLER, **message}), request
    )


async def _reply(call: Callable[..., Any], request: Request) -> Vector:
    from distributed.protocol.serialize import to_serialize

    try:
        return np.asarray((await call(request=to_serialize(request)))["value"])
    except (OSError, KeyError) as error:
        raise InputLost(str(error)) from None


class _Server:
    """Answers a worker's requests, and keeps its blocks' latest pieces: Dask would send no data to a paused worker."""

    def __init__(self, worker: Any) -> None:
        self._worker, self._pieces = worker, dict[str, dict[str, Vector]]()

    async def serve(self, request: Request) -> dict[str, Any]:
        """The reply has no value if an input is lost. The scheduler would pass on an error without its type."""
        from distributed.protocol.serialize import to_serialize

        try:
            return {"value": to_serialize(await self._sum(request))}
        except (KeyError, InputLost):
            return {}

    async def _sum(self, request: Request) -> Any:
        worker, (own, *others) = self._worker, request.shares
        parts = [self._resolved(part) for part in own.parts]

        def compute() -> Vector:
            with limited_threads(worker.state.nthreads):
                return request.function(request.argument, parts)

        branches = [others[first::_BRANCHES] for first in range(min(_BRANCHES, len(others)))]
        replies = [
            _reply(getattr(worker.rpc(shares[0].worker), _HANDLER), Request(request.function, request.argument, shares))
            for shares in branches
        ]
        return sum(await asyncio.gather(*replies, asyncio.to_thread(compute)))

    def _resolved(self, part: Part) -> Part:
        """Raises `KeyError` if something is no longer here."""
        scale, b = (None if piece is None else self._values(part.matrix, piece) for piece in (part.scale, part.b))
        return Part(self._worker.data[part.matrix], scale, b, part.hinged)

    def _values(self, block: str, piece: Piece) -> Vector:
        if not self._pieces:
            self._worker.loop.call_later(_SWEEP_SECONDS, self._sweep)
        kept = self._pieces.setdefault(block, {})
        values = kept[piece.key] = kept.pop(piece.key) if piece.values is None else piece.values
        if len(kept) > _MOST_PIECES:
            del kept[next(iter(kept))]
        return values

    def _sweep(self) -> None:
        self._pieces = {block: kept for block, kept in self._pieces.items() if block in self._worker.data}
        if self._pieces:
            self._worker.loop.call_later(_SWEEP_SECONDS, self._sweep)


def checked(name: str, value: Any) -> MatrixLike:
    if is_operator(value):
        raise InvalidProblem(f"{name} is an operator; a block must be a sparse or a dense matrix")
    return as_matrix(name, value)


def built(name: str, source: Any) -> MatrixLike:
    """The block that a path or a pickled function gives; anything else is the block."""
    try:
        if isinstance(source, str):
            source = read_table(source, "A").values
        elif isinstance(source, bytes):
            source = pickle.loads(source)()
    except Exception as error:
        raise InvalidProblem(f"{name}: {described(error)}") from None
    return checked(name, source)


def survey(block: MatrixLike) -> Facts:
    """Measure a new block, and have its worker answer requests."""
    from distributed import get_worker

    worker = get_worker()
    worker.handlers.setdefault(_HANDLER, _Server(worker).serve)
    return Facts(block.shape, _as_map(block).longest_line, fingerprint(block))


def nothing(_: None, parts: list[Part]) -> Vector:
    """For a request that only brings pieces."""
    return np.zeros(0)


def times(x: Vector, parts: list[Part]) -> Vector:
    return np.concatenate([part.matrix @ x for part in parts])


def transposed_times(pieces: list[Vector], parts: list[Part]) -> Vector:
    return np.asarray(sum(part.matrix.T @ piece for part, piece in zip(parts, pieces, strict=True)))


def fit(x: Vector, parts: list[Part]) -> Vector:
    """A'r, and r'r as one more entry."""
    total = np.zeros(x.size + 1)
    for A, scale, b, hinged in parts:
        scale, b = (np.broadcast_to(blank if v is None else v, A.shape[0]) for v, blank in ((scale, 1.0), (b, 0.0)))
        if sp.issparse(A) and A.nnz >= FEWEST_COMPILED_ENTRIES:
            # Unsigned indices spare the compiled loop a test for negative ones.
            pattern = (read_only(indices).view(f"u{indices.itemsize}") for indices in (A.indptr, A.indices))
            _add_rows(*pattern, read_only(A.data), scale, b, hinged, read_only(np.ascontiguousarray(x)), total)
        else:
            residual = scale * (A @ x) - b
            np.maximum(residual[:hinged], 0.0, out=residual[:hinged])
            total += np.append(A.T @ (scale * residual), residual @ residual)
    return total


def column_squares(_: None, parts: list[Part]) -> Vector:
    weights = (np.ones(part.matrix.shape[0]) if part.scale is None else part.scale**2 for part in parts)
    return np.asarray(sum(_as_map(part.matrix).column_squares(w) for part, w in zip(parts, weights, strict=True)))


def _as_map(block: MatrixLike) -> Matrix:
    return as_linear_map("a block", block, Counter())


@kernel()
def _add_rows(pointers: Any, indices: Any, values: Any, scale: Any, b: Any, hinged: int, x: Any, total: Any) -> None:
    """`fit` in one pass over the entries."""
    square = 0.0
    for row in range(pointers.size - 1):
        product = 0.0
        for k in range(pointers[row], pointers[row + 1]):
            product += values[k] * x[indices[k]]
        residual = scale[row] * product - b[row]
        if row >= hinged or not residual <= 0:
            square += residual * residual
            residual *= scale[row]
            for k in range(pointers[row], pointers[row + 1]):
                total[indices[k]] += residual * values[k]
    total[-1] += square

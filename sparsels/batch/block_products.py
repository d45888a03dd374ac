"""What the workers do with the blocks of a distributed matrix.

Blocks are the results of ordinary tasks. A product is no task: the scheduler's batched messages would add some 20 ms
to each. It is one request to a worker, which passes it on to others and adds their replies to its own.
"""

import asyncio
import pickle
from collections.abc import Callable
from types import MethodType
from typing import Any, NamedTuple

import numpy as np

from sparsels.batch.cluster import InputLost
from sparsels.batch.fingerprint import fingerprint
from sparsels.batch.unsolved import described
from sparsels.errors import InvalidProblem
from sparsels.io.formats import read_table
from sparsels.linalg.arrays import MatrixLike, Vector, is_operator
from sparsels.linalg.matrix import Counter, Matrix
from sparsels.linalg.operator_matrix import as_linear_map
from sparsels.linalg.products.normal import normal_product
from sparsels.linalg.threads import limited_threads
from sparsels.problems.validation import as_matrix

_HANDLER = "sparsels_product"
_BRANCHES = 4  # workers that each one passes a request to; 100 workers are then four deep


class Facts(NamedTuple):
    shape: tuple[int, int]
    longest_line: tuple[int, int]
    digest: str


class Share(NamedTuple):
    """The keys of a worker's blocks, and those of their rows' weights if they have any."""

    worker: str
    blocks: list[str]
    weights: list[str]


class Request:
    """The sum over `shares` of ``function(argument, blocks, *weights)``. Dask would take a dataclass apart."""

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


async def _serve(worker: Any, request: Request) -> dict[str, Any]:
    from distributed.protocol.serialize import to_serialize

    own, *others = request.shares
    blocks, weights = ([worker.data[key] for key in keys] for keys in (own.blocks, own.weights))

    def compute() -> Vector:
        with limited_threads(worker.state.nthreads):
            return request.function(request.argument, blocks, *weights)

    branches = [others[first::_BRANCHES] for first in range(min(_BRANCHES, len(others)))]
    replies = [
        _reply(getattr(worker.rpc(shares[0].worker), _HANDLER), Request(request.function, request.argument, shares))
        for shares in branches
    ]
    return {"value": to_serialize(sum(await asyncio.gather(*replies, asyncio.to_thread(compute))))}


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
    worker.handlers[_HANDLER] = MethodType(_serve, worker)
    return Facts(block.shape, _as_map(block).longest_line, fingerprint(block))


def times(x: Vector, blocks: list[MatrixLike]) -> Vector:
    return np.concatenate([block @ x for block in blocks])


def transposed_times(parts: list[Vector], blocks: list[MatrixLike]) -> Vector:
    return np.asarray(sum(block.T @ part for block, part in zip(blocks, parts, strict=True)))


def normal_times(x: Vector, blocks: list[MatrixLike], *weights: Vector) -> Vector:
    pairs = zip(blocks, weights or [None] * len(blocks), strict=True)
    return np.asarray(sum(normal_product(block, x, some) for block, some in pairs))


def column_squares(_: None, blocks: list[MatrixLike]) -> Vector:
    return np.asarray(sum(_as_map(block).column_norms ** 2 for block in blocks))


def _as_map(block: MatrixLike) -> Matrix:
    return as_linear_map("a block", block, Counter())

"""Pickle jobs so that a large matrix travels apart from them, and once however many of them hold it."""

import hashlib
import io
import pickle
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

import cloudpickle
import numpy as np
import scipy.sparse as sp

_SMALLEST_MATRIX = 1 << 15  # bytes; anything less is cheaper to send again than to keep track of
_SMALLEST_VECTOR = 1 << 20  # bytes; vectors are seldom shared, so only a long one goes apart
_RECENT = 8  # payloads kept although no waiting job needs them, so that a generator may alternate among matrices
_LARGEST_RECENT = 1 << 25  # bytes of each, which keeps them all within 256 MB


class Shared:
    """Marks an object that does not change and that many jobs hold. A worker keeps one copy, caches included."""


class Payload:
    """A pickled value, opened at most once in each process. Its arrays are read-only views of the pickle."""

    def __init__(self, header: bytes, buffers: list[bytes]) -> None:
        self._header, self._buffers = header, buffers

    @cached_property
    def value(self) -> Any:
        return pickle.loads(self._header, buffers=self._buffers)

    def __reduce__(self) -> tuple[Any, ...]:
        return Payload, (self._header, self._buffers)

    def __sizeof__(self) -> int:
        return len(self._header) + sum(map(len, self._buffers))


@dataclass(eq=False)
class Dependency:
    """A payload, and Dask's future for it once it is sent. The workers drop it when this is collected."""

    digest: str
    payload: Payload
    future: Any = None


class Packed(NamedTuple):
    """A pickle, with the payloads that it refers to by digest."""

    data: bytes
    dependencies: list[Dependency]


class Packer:
    """Recognises equal matrices by content, be they in a problem or in the closure of a function."""

    def __init__(self) -> None:
        self.dependencies: WeakValueDictionary[str, Dependency] = WeakValueDictionary()
        self._marked: dict[int, tuple[Shared, Dependency]] = {}
        self._recent: deque[Dependency] = deque(maxlen=_RECENT)

    def pack(self, value: Any) -> Packed:
        stream = io.BytesIO()
        pickler = _Pickler(stream, self)
        pickler.dump(value)
        return Packed(stream.getvalue(), list(pickler.needed.values()))

    def dependency_on(self, value: Any) -> Dependency:
        if not isinstance(value, Shared):
            return self._by_content(value)
        if id(value) not in self._marked:
            self._marked[id(value)] = value, self._by_content(value)
        return self._marked[id(value)][1]

    def _by_content(self, value: Any) -> Dependency:
        buffers: list[pickle.PickleBuffer] = []
        header = cloudpickle.dumps(value, protocol=5, buffer_callback=buffers.append)
        content = hashlib.sha256(header)
        for buffer in buffers:
            content.update(buffer.raw())
        digest = content.hexdigest()
        dependency = self.dependencies.get(digest)
        if dependency is None:
            dependency = self.dependencies[digest] = Dependency(
                digest, Payload(header, [bytes(b.raw()) for b in buffers])
            )
        if dependency.payload.__sizeof__() <= _LARGEST_RECENT and dependency not in self._recent:
            self._recent.append(dependency)
        return dependency


def unpack(data: bytes, payloads: Mapping[str, Payload]) -> Any:
    """The value that `Packer.pack` was given."""
    return _Unpickler(data, payloads).load()


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def __init__(self, stream: io.BytesIO, packer: Packer) -> None:
        super().__init__(stream, protocol=5)
        self._packer = packer
        self.needed: dict[str, Dependency] = {}

    def persistent_id(self, value: Any) -> str | None:
        if not _travels_apart(value):
            return None
        dependency = self._packer.dependency_on(value)
        self.needed[dependency.digest] = dependency
        return dependency.digest


class _Unpickler(pickle.Unpickler):
    def __init__(self, data: bytes, payloads: Mapping[str, Payload]) -> None:
        super().__init__(io.BytesIO(data))
        self._payloads = payloads

    def persistent_load(self, digest: str) -> Any:
        return self._payloads[digest].value


def _travels_apart(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.nbytes >= (_SMALLEST_MATRIX if value.ndim == 2 else _SMALLEST_VECTOR)
    return isinstance(value, Shared) or (sp.issparse(value) and 12 * value.nnz >= _SMALLEST_MATRIX)

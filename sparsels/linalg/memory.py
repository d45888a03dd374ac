"""Foresee what will not fit, and place arrays where vector loads are quickest."""

import math
import sys
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from sparsels.errors import TooLarge
from sparsels.linalg import cgroup

LINE_BYTES = 64  # of the cache
_ALWAYS_FITS = 64 << 20  # bytes; less than the interpreter and its libraries hold, and not worth the asking
_WORKER_SHARE = 0.8  # of its memory limit, at which a Dask worker pauses by default


def memory_budget() -> float:
    """The bytes that one factor or dense array may take: half of what the tightest limit leaves now."""
    return max(0.0, min(_spare_memory())) / 2


def _spare_memory() -> Iterator[float]:
    """What is left of the machine, and under a cgroup, `ulimit -v` or `-d`, and a Dask worker's limit."""
    import psutil

    yield psutil.virtual_memory().available
    yield cgroup.spare_memory()
    process = psutil.Process()
    used = process.memory_info()
    if sys.platform == "linux":
        for resource, taken in ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data)):
            if (limit := process.rlimit(resource)[0]) != psutil.RLIM_INFINITY:
                yield limit - taken
    if get_worker := getattr(sys.modules.get("distributed"), "get_worker", None):
        with suppress(ValueError):  # this is no task of a worker
            worker = get_worker()
            if limit := worker.memory_manager.memory_limit:
                yield (_WORKER_SHARE * limit - used.rss) / worker.state.nthreads


def fits(size: float) -> bool:
    """Whether `size` bytes are within the budget."""
    return size <= _ALWAYS_FITS or size <= memory_budget()


def require_memory(size: float, what: str, cure: str) -> None:
    """Refuse at once if `what` needs more than the budget."""
    if not fits(size):
        raise TooLarge(
            f"{what} would need about {size / 1e9:.3g} GB of memory, "
            f"but only {memory_budget() / 1e9:.3g} GB can be spared; {cure}"
        )


def aligned_empty(shape: tuple[int, ...], dtype: type = np.float64) -> Any:
    """An array that starts a cache line. In NumPy's own, each of the widest loads may straddle two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    room = np.empty(size + LINE_BYTES, np.uint8)
    start = -room.ctypes.data % LINE_BYTES
    return room[start : start + size].view(dtype).reshape(shape)

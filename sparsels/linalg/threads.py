"""Run kernels that release the GIL on several cores.

Numba's own `parallel=True` aborts under concurrent callers or after a fork, so a plain thread pool does the work.
"""

import math
import os
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar

from sparsels.linalg import cgroup

T = TypeVar("T")

_limit: ContextVar[int | None] = ContextVar("sparsels_threads", default=None)


@cache
def available_cores() -> int:
    """The cores this process may use: those that it may run on, or fewer if its cgroup has a CPU quota."""
    return max(1, math.ceil(min(_visible_cores(), cgroup.cpu_quota())))


@cache
def _visible_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def thread_count() -> int:
    """How many threads a kernel called from here may use."""
    return _limit.get() or available_cores()


def limited_threads(count: int | None) -> AbstractContextManager[None]:
    """Hold kernels, BLAS and OpenMP to `count` threads; None keeps the present limit."""
    is_unchanged = count is None and available_cores() == _visible_cores()  # BLAS knows nothing of a quota
    return nullcontext() if is_unchanged else _limited(count)


@contextmanager
def _limited(count: int | None) -> Iterator[None]:
    token = _limit.set(min(count or thread_count(), available_cores()))
    try:
        with _native_limit.held(thread_count()):
            yield
    finally:
        _limit.reset(token)


def one_thread_if(is_wanted: bool) -> AbstractContextManager[None]:
    """NumPy and SciPy each bring a BLAS, and short calls to both leave their threads fighting for the cores."""
    return limited_threads(1) if is_wanted else nullcontext()


def in_parallel(task: Callable[[int], T], parts: int) -> list[T]:
    """``[task(0), ..., task(parts - 1)]``, the first on this thread. A task must not call `in_parallel` itself."""
    if parts == 1 or thread_count() == 1:
        return [task(part) for part in range(parts)]
    others = [_pool().submit(task, part) for part in range(1, parts)]
    try:
        return [task(0), *(future.result() for future in others)]
    except BaseException:
        wait(others)  # they still write to the caller's arrays
        raise


def over_ranges(task: Callable[[int, int], T], size: int, least: int = 1) -> list[T]:
    """``task(start, stop)`` over one range of ``0..size`` for each thread, none shorter than `least`."""
    parts = max(1, min(thread_count(), size // least))
    return in_parallel(lambda part: task(size * part // parts, size * (part + 1) // parts), parts)


class _NativeLimit:
    """BLAS limits are process-wide, so overlapping solves share the lowest, and the last one out restores them."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._counts: list[int] = []
        self._controller: Any = None
        self._modules_seen = 0
        self._limiter: Any = None

    @contextmanager
    def held(self, count: int) -> Iterator[None]:
        self._change(lambda: self._counts.append(count))
        try:
            yield
        finally:
            self._change(lambda: self._counts.remove(count))

    def _change(self, update: Callable[[], None]) -> None:
        with self._lock:
            before = min(self._counts, default=None)
            update()
            after = min(self._counts, default=None)
            if after != before:
                if before is not None:
                    self._limiter.restore_original_limits()
                if after is not None:
                    self._limiter = self._libraries().limit(limits=after)
                self._release_control()

    def _release_control(self) -> None:
        """threadpoolctl ignores all threads but the one that last set a limit, until that one leaves a `with`."""
        with self._controller.select(prefix=[]).limit():
            pass

    def _libraries(self) -> Any:
        """Finding them takes milliseconds, so look again only after an import, which may have loaded another."""
        from threadpoolctl import ThreadpoolController

        if len(sys.modules) != self._modules_seen:
            self._controller, self._modules_seen = ThreadpoolController(), len(sys.modules)
        return self._controller


_native_limit = _NativeLimit()


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(max(1, available_cores() - 1), thread_name_prefix="sparsels")


def _forget_threads() -> None:
    global _native_limit
    _native_limit = _NativeLimit()
    _pool.cache_clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_threads)

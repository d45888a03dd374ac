"""Compile loops with Numba on first use, so that small problems never pay for its import or the compiler."""

import contextlib
import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from functools import cache, update_wrapper
from types import FunctionType
from typing import Any

from sparsels.linalg.lazy import cached_property
from sparsels.linalg.warm_up import is_warming_up, warm_up

# These let sums vectorise and multiply-adds fuse, and keep the meaning of infinity and NaN.
_REORDER = {"reassoc", "contract", "nsz"}
_lock = threading.RLock()

DISABLED = os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("", "0")  # Numba's switch for debugging
SHORTEST_COMPILED, _SHORTEST_ONCE_LOADED = 30_000, 1000  # entries of a vector
FEWEST_COMPILED_ENTRIES = 200_000  # of a matrix; below this a whole solve takes less time than loading the compiler
_SHORTEST_HEAVY = 20_000  # outputs of a stencil; for fewer, loading the compiler outlasts the solve here too
_shortest = ContextVar("sparsels_shortest_compiled", default=SHORTEST_COMPILED)


def is_in_solve() -> bool:
    """Whether `compiler_loaded` has been entered, as it is wherever methods run, with NumPy's warnings off."""
    return _shortest.get(None) is not None


def worth_fusing(size: int) -> bool:
    """Whether a fused step of this length should run as one loop, rather than through NumPy."""
    return size >= _shortest.get() and not DISABLED


def worth_compiling(size: int) -> bool:
    """Whether a kernel over this many entries should run, rather than NumPy or SciPy in its place."""
    return size >= _shortest.get() and kernels_at_hand()


def kernels_at_hand() -> bool:
    """False while NumPy and SciPy are to do whatever they can in place of kernels."""
    return not (DISABLED or is_warming_up())


def is_heavy(size: int, row_length: float) -> bool:
    """Whether the products of a stencil operator with this many outputs run compiled."""
    return size * row_length >= FEWEST_COMPILED_ENTRIES and size >= _SHORTEST_HEAVY


@contextlib.contextmanager
def compiler_loaded(is_loaded: bool = True) -> Iterator[None]:
    """Compile shorter loops too. For a problem whose matrix needs the compiler anyway, so that bits never vary."""
    if is_loaded and not DISABLED:
        warm_up("signal")
    token = _shortest.set(_SHORTEST_ONCE_LOADED if is_loaded else _shortest.get())
    try:
        yield
    finally:
        _shortest.reset(token)


class Kernel:
    """A function in Numba's subset of Python. Calling it runs it compiled, without the GIL.

    It may call other kernels. Numba's cache watches only the caller's file: after editing a kernel that one in
    another file calls, delete `__pycache__`.
    """

    def __init__(self, function: Callable[..., Any], reorder: bool, inline: bool, allocates: bool = True) -> None:
        update_wrapper(self, function)
        self._function, self._inline = function, inline
        self._options = {"fastmath": _REORDER if reorder else False, "error_model": "numpy", "no_cfunc_wrapper": True}
        if not allocates:
            self._options["_nrt"] = False
        self._compiled: Any = None

    def __call__(self, *arguments: Any) -> Any:
        return (self._compiled or self.compiled())(*arguments)

    @cached_property
    def interpreted(self) -> Any:
        """The plain function, which calls other kernels as plain functions too."""
        return _with_callees(self._function, lambda callee: callee.interpreted)

    def compiled(self) -> Any:
        """Numba's dispatcher, cached on disk where a cache can be written."""
        with _lock:
            if self._compiled is None:
                self._compiled = self.interpreted if DISABLED else _dispatcher(self._linked(), self._options)
        return self._compiled

    @cached_property
    def callee(self) -> Any:
        """What another kernel calls. Unlike a dispatcher, it has no Python wrapper and no version for each literal."""
        from numba.extending import register_jitable

        return register_jitable(forceinline=self._inline, **self._options)(self._linked())

    def _linked(self) -> Any:
        return _with_callees(self._function, lambda callee: callee.callee)


def kernel(
    *, reorder: bool = True, inline: bool = False, allocates: bool = True
) -> Callable[[Callable[..., Any]], Kernel]:
    """Mark a `Kernel`. With ``reorder=False`` it gives the same bits compiled as interpreted.

    One that makes no array may say ``allocates=False``: it then counts no references, and compiles sooner.
    """
    return lambda function: Kernel(function, reorder, inline, allocates)


def _with_callees(function: Any, version: Callable[[Kernel], Any]) -> Any:
    scope = dict(function.__globals__)
    for name in function.__code__.co_names:
        if isinstance(scope.get(name), Kernel):
            scope[name] = version(scope[name])
    copy = FunctionType(function.__code__, scope, function.__name__, function.__defaults__)
    copy.__qualname__ = function.__qualname__
    return copy


def _dispatcher(function: Any, options: dict[str, Any]) -> Any:
    import numba
    from numba.core.caching import FunctionCache

    class Cache(FunctionCache):  # type: ignore[misc]
        """A cache that is damaged, or cannot be written, costs time and nothing else."""

        def load_overload(self, signature: Any, context: Any) -> Any:
            try:
                found = super().load_overload(signature, context)
            except Exception:
                found = None
                with contextlib.suppress(OSError):
                    self.flush()
            # Two processes that save at once can leave the index pointing at the other's version.
            if found is not None and found.signature.args == tuple(signature):
                return found
            _announce_wait()
            return None

        def save_overload(self, *arguments: Any) -> None:
            with contextlib.suppress(OSError):
                super().save_overload(*arguments)

    dispatcher = numba.njit(nogil=True, **options)(function)
    try:
        dispatcher._cache = Cache(function)
    except RuntimeError:  # no folder can be written
        _announce_wait()
    return dispatcher


@cache
def _announce_wait() -> None:
    if sys.stderr is not None and sys.stderr.isatty():
        print("sparsels: compiling for this machine, once; `sparsels compile` does it all ahead", file=sys.stderr)

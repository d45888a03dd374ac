"""Compile loops with Numba on first use, so that small problems never pay for its import or the compiler."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import update_wrapper
from types import FunctionType
from typing import Any

# These let sums vectorise and multiply-adds fuse, and keep the meaning of infinity and NaN.
_REORDER = {"reassoc", "contract", "nsz"}
_lock = threading.RLock()

SHORTEST_COMPILED, _SHORTEST_ONCE_LOADED = 30_000, 1000
FEWEST_COMPILED_ENTRIES = 200_000  # of a matrix; below this a whole solve takes less time than loading the compiler
_SHORTEST_HEAVY = 20_000
_shortest = ContextVar("sparsels_shortest_compiled", default=SHORTEST_COMPILED)


def worth_compiling(size: int) -> bool:
    """Whether a loop over this many entries should run compiled, rather than through NumPy."""
    return size >= _shortest.get()


def is_heavy(size: int, row_length: float) -> bool:
    """Whether the products of a stencil operator with this many outputs run compiled."""
    return size * row_length >= FEWEST_COMPILED_ENTRIES and size >= _SHORTEST_HEAVY


@contextmanager
def compiler_loaded(is_loaded: bool = True) -> Iterator[None]:
    """Compile shorter loops too. For a problem whose matrix needs the compiler anyway, so that bits never vary."""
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

    def __init__(self, function: Callable[..., Any], reorder: bool, inline: bool) -> None:
        update_wrapper(self, function)
        self.interpreted = function
        self._options = {"fastmath": _REORDER if reorder else False, "inline": "always" if inline else "never"}
        self._compiled: Any = None

    def __call__(self, *arguments: Any) -> Any:
        return (self._compiled or self.compiled())(*arguments)

    def compiled(self) -> Any:
        """Numba's dispatcher, cached on disk where a cache can be written."""
        with _lock:
            if self._compiled is None:
                import numba

                function = _with_compiled_callees(self.interpreted)
                options = {"nogil": True, "error_model": "numpy", **self._options}
                try:
                    self._compiled = numba.njit(cache=True, **options)(function)
                except RuntimeError:  # no writable cache folder
                    self._compiled = numba.njit(**options)(function)
        return self._compiled


def kernel(*, reorder: bool = True, inline: bool = False) -> Callable[[Callable[..., Any]], Kernel]:
    """Mark a `Kernel`. With ``reorder=False`` it gives the same bits compiled as interpreted."""
    return lambda function: Kernel(function, reorder, inline)


def _with_compiled_callees(function: Any) -> Any:
    scope = dict(function.__globals__)
    for name in function.__code__.co_names:
        if isinstance(scope.get(name), Kernel):
            scope[name] = scope[name].compiled()
    copy = FunctionType(function.__code__, scope, function.__name__, function.__defaults__)
    copy.__qualname__ = function.__qualname__
    return copy

"""Compile loops with Numba on first use, so that small problems never pay for its import or the compiler."""

import threading
from collections.abc import Callable
from functools import update_wrapper
from types import FunctionType
from typing import Any

# These let sums vectorise and multiply-adds fuse, and keep the meaning of infinity and NaN.
_REORDER = {"reassoc", "contract", "nsz"}
_lock = threading.RLock()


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

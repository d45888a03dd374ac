"""The process that `linalg.warm_up` starts. It solves one sample problem, for the kernels that this compiles."""

import contextlib
import os
import sys
import threading
import time

import sparsels

# Until then the solve that started this has every core. It is about as long as compiling one sample takes.
_DELAY_SECONDS = 5.0


def _signal() -> None:
    """Sparse products, and a band."""
    sparsels.solve(sparsels.datasets.signal(0.05), tol=1e-6)


def _unmixing() -> None:
    """The loop over many right-hand sides."""
    sparsels.solve_many(*sparsels.datasets.unmixing(0.01), bounds=(0, None))


def _end_with_parent() -> None:
    os.read(0, 1)
    os._exit(0)


if __name__ == "__main__":
    threading.Thread(target=_end_with_parent, daemon=True).start()
    with contextlib.suppress(AttributeError, OSError):
        os.nice(10)
    time.sleep(_DELAY_SECONDS)
    {"signal": _signal, "unmixing": _unmixing}[sys.argv[1]]()

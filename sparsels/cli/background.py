"""The process that `linalg.warm_up` starts. It solves one sample problem, for the kernels that this compiles."""

import contextlib
import os
import sys
import threading
import time

# Until then the solve that started this has every core. It is about as long as compiling one sample takes.
_DELAY_SECONDS = 5.0


def _end_with_parent() -> None:
    os.read(0, 1)
    os._exit(0)


if __name__ == "__main__":
    threading.Thread(target=_end_with_parent, daemon=True).start()
    with contextlib.suppress(AttributeError, OSError):
        os.nice(10)
    if sys.argv[1] != "interior":  # small problems leave the other cores idle
        time.sleep(_DELAY_SECONDS)
    from sparsels.cli.samples import FIRST_CALLS

    FIRST_CALLS[sys.argv[1]]()

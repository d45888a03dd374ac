"""`sparsels compile`."""

import os
import time
from typing import get_args

from sparsels.cli.report import tell


def compile() -> bool:
    """Compile the kernels for this machine, so that no later solve waits for the compiler.

    It takes a few minutes the first time, and writes to Numba's cache: beside the package, or in NUMBA_CACHE_DIR.
    Run it when building an image, or once for each kind of processor in a cluster.
    """
    from sparsels.cli.samples import all_samples
    from sparsels.linalg import warm_up

    started = time.perf_counter()
    warm_up.require_writable_cache()
    os.environ[warm_up.WAIT] = "1"
    for sample in get_args(warm_up.Sample):
        warm_up.mark_tried(sample)
    samples = list(all_samples())
    for number, (name, solve) in enumerate(samples, 1):
        tell(f"{number:3} of {len(samples)}: {name}")
        solve()
    print(f"the kernels are ready, after {time.perf_counter() - started:.0f} s")
    return True

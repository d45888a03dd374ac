"""Problems and clusters for the batch tests. Workers import this module."""

import os
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
from scipy.optimize import nnls

from sparsels import LeastSquares

ROOT = Path(__file__).parents[2]


@contextmanager
def loopback_cluster(workers, **options):
    import dask
    from distributed import Client, LocalCluster

    places = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    options = {"protocol": "tcp", "threads_per_worker": 1, "silence_logs": 50, "memory_limit": 0, **places, **options}
    with (
        # Or a worker that dies twice in 15 s may not be replaced.
        dask.config.set({"distributed.deploy.lost-worker-timeout": "1h"}),
        LocalCluster(n_workers=workers, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def problem(seed, rows=12, columns=5):
    rng = np.random.default_rng(seed)
    return LeastSquares(rng.standard_normal((rows, columns)), rng.standard_normal(rows), bounds=(0, None))


def optimum(problem):
    return 0.5 * np.sum((problem.A @ nnls(problem.A, problem.b)[0] - problem.b) ** 2)


def optima(seeds):
    return [optimum(problem(seed)) for seed in seeds]


def slowly(seed, seconds):
    time.sleep(seconds)
    return problem(seed)


def is_among_first(count, prefix):
    """True for the first `count` callers in any process; Dask does not start tasks in the order of their submission."""
    for ticket in range(count):
        with suppress(FileExistsError):
            os.mkdir(f"{prefix}.{ticket}")
            return True
    return False


def fatal():
    os._exit(1)


def fatal_once(marker, seed):
    if not marker.exists():
        marker.touch()
        os._exit(1)
    return problem(seed)


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "the condition never came to hold"
        time.sleep(0.05)

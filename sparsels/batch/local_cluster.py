"""A Dask cluster for one batch on this machine, on the loopback interface.

Dask's own `LocalCluster` starts workers with `multiprocessing`, which runs the caller's script again in each unless it
has a main guard. These workers are plain subprocesses.
"""

import logging
import os
import subprocess
import sys
from contextlib import ExitStack
from itertools import count
from typing import Any

import dask
from distributed import Client, LocalCluster, Security

from sparsels.batch.cluster import Cluster, Workers
from sparsels.batch.local_worker import LOOPBACK

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


class LocalProcesses(Cluster):
    """`processes` one-task workers, each with `threads` cores. One that dies is replaced."""

    def __init__(self, processes: int, threads: int) -> None:
        self._processes: dict[str, subprocess.Popen[bytes]] = {}
        self._joined: set[str] = set()
        self._numbers = count()
        self._environment = {
            **os.environ,
            **dict.fromkeys(_THREAD_VARIABLES, str(threads)),
            "PYTHONPATH": os.pathsep.join(os.path.abspath(folder) for folder in sys.path),
            "DASK_INTERNAL_INHERIT_CONFIG": dask.config.serialize({"distributed": {"comm": _comm_settings()}}),
        }
        with ExitStack() as stack:
            self._cluster = stack.enter_context(_scheduler_alone())
            stack.callback(self._end_processes)
            for _ in range(processes):
                self._start_process()
            client = Client(self._cluster.scheduler_address, set_as_default=False)
            stack.callback(client.close)
            self._cleanup = stack.pop_all()
        super().__init__(client, owned=False)

    def close(self) -> None:
        self._cleanup.close()

    def _ask(self) -> Workers:
        workers = super()._ask()
        self._joined.update(worker.name for worker in list(self._cluster.scheduler.workers.values()))
        for name in [name for name, process in self._processes.items() if process.poll() is not None]:
            self._processes.pop(name).communicate()
            if name in self._joined:  # one that could not start would not start the next time
                self._start_process()
        if not self._processes:
            raise ConnectionError("the worker processes could not start; their errors are on standard error")
        return workers

    def _start_process(self) -> None:
        name = f"sparsels-{next(self._numbers)}"
        # -P keeps files in the working folder from hiding modules. In a session of its own, a worker is spared Ctrl-C.
        command = [sys.executable, "-P", "-m", "sparsels.batch.local_worker", self._cluster.scheduler_address, name]
        self._processes[name] = subprocess.Popen(
            command, stdin=subprocess.PIPE, env=self._environment, start_new_session=True
        )

    def _end_processes(self) -> None:
        for process in self._processes.values():
            process.kill()
            process.communicate()


def lacks_certificates() -> bool:
    """Whether Dask's configuration forbids plain connections, and allows no encrypted ones either."""
    security: Any = Security()
    files = (security.tls_ca_file, security.tls_scheduler_cert, security.tls_worker_cert, security.tls_client_cert)
    return bool(security.require_encryption) and not all(files)


def _comm_settings() -> dict[str, Any]:
    """What a worker must know of Dask's configuration here, which the caller may have set in Python."""
    return {key: dask.config.get(f"distributed.comm.{key}") for key in ("require-encryption", "tls")}


def _scheduler_alone() -> LocalCluster:
    return LocalCluster(
        n_workers=0,
        host=LOOPBACK,
        protocol="tls://" if Security().require_encryption else "tcp://",
        dashboard_address=f"{LOOPBACK}:0",  # the scheduler serves HTTP even without a dashboard
        silence_logs=logging.CRITICAL,
        # A factorisation can hold the GIL, and with it the heartbeat, for longer than the usual five minutes.
        scheduler_kwargs={"dashboard": False, "worker_ttl": "365d"},
    )

"""The program of a worker process: ``python -m sparsels.batch.local_worker SCHEDULER NAME``."""

import asyncio
import logging
import os
import sys
import threading
from typing import Any

LOOPBACK = "127.0.0.1"


async def _serve(scheduler: str, name: str) -> None:
    from distributed import Worker

    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    places: dict[str, Any] = {"host": LOOPBACK, "dashboard": False, "dashboard_address": f"{LOOPBACK}:0"}
    async with Worker(scheduler, name=name, nthreads=1, memory_limit=0, **places) as worker:
        await worker.finished()


def _end_with_parent() -> None:
    """The parent holds the other end of standard input, which closes however the parent ends."""
    os.read(0, 1)
    os._exit(0)


if __name__ == "__main__":
    sys.stdout.reconfigure(line_buffering=True)  # type: ignore[union-attr]
    threading.Thread(target=_end_with_parent, daemon=True).start()
    asyncio.run(_serve(*sys.argv[1:]))

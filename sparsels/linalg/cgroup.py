"""The limits that Linux control groups, as in a container or a batch job, put on this process."""

import math
import os
from functools import cache
from pathlib import Path

_ROOT = Path("/sys/fs/cgroup")
_MEMBERSHIP = Path("/proc/self/cgroup")
# For versions 2 and 1: the limit, the use, and the line of memory.stat for the file cache that can be dropped.
_MEMORY_FILES = (
    ("memory.max", "memory.current", "inactive_file"),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
)


def cpu_quota() -> float:
    """How many cores' worth of time the process may use; infinite without a quota."""
    quota = math.inf
    for folder in _folders("cpu"):
        words = _words(folder / "cpu.max") or _words(folder / "cpu.cfs_quota_us") + _words(folder / "cpu.cfs_period_us")
        if len(words) == 2 and all(map(str.isdigit, words)):  # no quota reads "max" or -1
            quota = min(quota, int(words[0]) / int(words[1]))
    return quota


def spare_memory() -> float:
    """The bytes that the process may still take; infinite without a limit."""
    spare = math.inf
    for folder in _folders("memory"):
        for limit_file, use_file, cache_line in _MEMORY_FILES:
            limit = "".join(_words(folder / limit_file))
            if limit.isdigit():
                use, statistics = _words(folder / use_file) or ["0"], _words(folder / "memory.stat")
                droppable = dict(zip(statistics[::2], statistics[1::2], strict=False)).get(cache_line, 0)
                spare = min(spare, int(limit) - int(use[0]) + int(droppable))
    return spare


@cache
def _folders(controller: str) -> list[Path]:
    """The process's group and those above it, since their limits hold too. A container sees only the top one."""
    folders: list[Path] = []
    for line in _words(_MEMBERSHIP):
        controllers, _, group = line.partition(":")[2].partition(":")
        if not controllers or controller in controllers.split(","):
            top, path = _ROOT / controller if controllers else _ROOT, Path(group.lstrip("/"))
            folders += filter(os.path.isdir, (top / part for part in (path, *path.parents)))
    return folders


def _words(path: Path) -> list[str]:
    try:
        return path.read_text().split()
    except OSError:
        return []

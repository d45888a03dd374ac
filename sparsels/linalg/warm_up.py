"""Spare the first large solve after installation its wait for the compiler.

While another process solves a sample problem, and so fills Numba's cache, this one uses NumPy and SciPy in place of
the kernels. That happens once for each sample and cache: a script too short for the other process to finish would
otherwise never get its kernels. Small problems do without theirs instead, so for them each program may try again.
"""

import atexit
import contextlib
import os
import subprocess
import sys
import tempfile
import threading
from pathlib import Path
from typing import Literal, TypeAlias

import sparsels

# For sparse products and bands; for many right-hand sides in a box; for many under inequality rows; for small
# problems with rows.
Sample: TypeAlias = Literal["signal", "unmixing", "shapes", "interior"]

WAIT = "SPARSELS_WAIT_FOR_COMPILER"  # set, it rules out the other process, and with it any change in the last bits

_lock = threading.Lock()
_processes: dict[Sample, subprocess.Popen[bytes] | None] = {}
_compiled: set[Sample] = set()


def waits_for_compiler() -> bool:
    return bool(os.environ.get(WAIT))


def warm_up(sample: Sample) -> None:
    """Start filling the cache with the kernels of `sample`, unless that has been tried before."""
    if sample not in _processes:
        with _lock:
            if sample not in _processes:
                can_start = sys.executable and not getattr(sys, "frozen", False) and not waits_for_compiler()
                _processes[sample] = _start(sample) if can_start and mark_tried(sample) else None


def is_warming_up(sample: Sample = "signal") -> bool:
    """Whether the kernels of `sample` are still being compiled."""
    process = _processes.get(sample)
    return process is not None and process.poll() is None


def mark_tried(sample: Sample) -> bool:
    """Leave a mark in the cache. Returns whether it is new, and the cache can be written."""
    try:
        with _mark(sample).open("x") as mark:
            mark.write("tried\n")
    except (OSError, RuntimeError):
        return False
    return True


def mark_compiled(sample: Sample) -> None:
    """Tell later programs that the cache holds the kernels of `sample`."""
    if sample not in _compiled:
        _compiled.add(sample)
        with contextlib.suppress(OSError, RuntimeError):
            _mark(f"{sample}.done").write_text("compiled\n")


def is_compiled(sample: Sample) -> bool:
    """Whether this program or another has called `mark_compiled`."""
    with contextlib.suppress(OSError, RuntimeError):
        if sample not in _compiled and _mark(f"{sample}.done").exists():
            _compiled.add(sample)
    return sample in _compiled


def require_writable_cache() -> None:
    """Raise `OSError` unless compiled kernels can be kept."""
    try:
        with tempfile.TemporaryFile(dir=_cache_folder(), buffering=0) as probe:
            probe.write(b"\n")
    except (OSError, RuntimeError) as error:
        raise OSError(f"the cache cannot be written ({error}); set NUMBA_CACHE_DIR to a folder that can") from None


def _mark(name: str) -> Path:
    return _cache_folder() / f"warm_up.{name}-{sparsels.__version__}.{sys.implementation.cache_tag}.nbi"


def _cache_folder() -> Path:
    """Numba is asked only in the rare case, because its import takes a tenth of the time there is to save."""
    chosen, here = os.environ.get("NUMBA_CACHE_DIR"), Path(__file__).parent
    if chosen or os.access(here, os.W_OK):
        folder = Path(chosen or here / "__pycache__")
        folder.mkdir(parents=True, exist_ok=True)
        return folder
    from numba.core.caching import FunctionCache

    return Path(FunctionCache(_cache_folder).cache_path)


def _start(sample: Sample) -> subprocess.Popen[bytes] | None:
    """The process ends when its standard input closes, which it does however this one ends."""
    command = [sys.executable, "-P", "-m", "sparsels.cli.background", sample]
    environment = {**os.environ, WAIT: "1", "PYTHONPATH": os.pathsep.join(os.path.abspath(path) for path in sys.path)}
    quiet = subprocess.DEVNULL
    with contextlib.suppress(OSError):
        process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet, env=environment)
        atexit.register(_stop, process, sample)
        return process
    return None


def _stop(process: subprocess.Popen[bytes], sample: Sample) -> None:
    if sample == "interior" and process.poll() is None:
        with contextlib.suppress(OSError, RuntimeError):
            _mark(sample).unlink()
    process.kill()
    process.communicate()

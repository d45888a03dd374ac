"""Time one solver on one problem, in a process of its own that is ended at a time cap."""

import ctypes
import gc
import multiprocessing
import os
import pickle
import time
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import psutil

from benchmarks import solvers
from benchmarks.audit import audit

_SET_UP_SECONDS = 900  # for loading, compiling and the warm-up
_REPEAT_WITHIN = 3.0  # seconds; a run is repeated, and the best time kept, while the total stays below this
_MOST_REPEATS = 3
_LEAST_FREE_MEMORY = 1e9


@dataclass
class Trial:
    """`failure` says why there is no x; a run that was ended at its cap has that cap as `over`.

    `memory` is the peak in bytes beyond the interpreter and the input, up to the end or the cap.
    """

    seconds: float | None = None
    memory: float | None = None
    objective: float | None = None
    violation: float | None = None
    failure: str | None = None
    over: float | None = None
    details: dict = field(default_factory=dict)


def store(problem, folder):
    """Write the problem where the trials' processes can read it."""
    path = Path(folder, f"{len(os.listdir(folder))}.pickle")
    with path.open("wb") as file:
        pickle.dump(problem, file, protocol=5)
    return path


def run_trial(solver: partial, path, *, cap, warm_up=None, cholmod=True, repeat=True):
    """Run `solver` on the stored problem, after an untimed run on the problem stored at `warm_up`."""
    context = multiprocessing.get_context("spawn")
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=_work, args=(sender, solver, path, warm_up, cholmod, repeat), daemon=True)
    process.start()
    sender.close()
    try:
        if isinstance(before := _receive(receiver, _SET_UP_SECONDS + cap), Trial):
            return before
        if not isinstance(early := _receive(receiver, cap), Trial):
            return _receive(receiver, _SET_UP_SECONDS)  # the audit and the repeats
        if early.over and before is not None:
            early.memory = _peak_memory(process.pid) - before
        return early
    finally:
        process.kill()
        process.join()
        receiver.close()


def _receive(receiver, seconds):
    deadline = time.perf_counter() + seconds
    while not receiver.poll(0.1):
        if time.perf_counter() > deadline:
            return Trial(failure=f"over {seconds:.3g} s", over=seconds)
        if psutil.virtual_memory().available < _LEAST_FREE_MEMORY:
            return Trial(failure="out of memory")
    try:
        return receiver.recv()
    except EOFError:
        return Trial(failure="crashed")


def _work(sender, solver, path, warm_up, cholmod, repeat):
    if solver.keywords.get("name") == "blls":
        os.environ.update(OMP_CANCELLATION="TRUE", OMP_PROC_BIND="TRUE")
    if not cholmod:
        solvers.hide_cholmod()
    try:
        problem = _load(path)
        if warm_up is not None:
            solvers.warm_up(solver, problem if warm_up == path else _load(warm_up))
        sender.send(_measure(sender, solver, problem, repeat))
    except Exception as error:
        sender.send(Trial(failure=f"{type(error).__name__}: {error}"))


def _measure(sender, solver, problem, repeat):
    before = _reset_peak_memory()
    sender.send(before)
    seconds, (x, details) = _timed(solver, problem)
    sender.send("finished")
    memory = None if before is None else _peak_memory() - before
    trial = Trial(seconds, memory, *audit(problem, x), details=solvers.plain_details(details))
    for _ in range(min(_MOST_REPEATS, int(_REPEAT_WITHIN / seconds)) - 1 if repeat else 0):
        trial.seconds = min(trial.seconds, _timed(solver, problem)[0])
    return trial


def _timed(solver, problem):
    started = time.perf_counter()
    answer = solver(problem)
    return time.perf_counter() - started, answer


def _load(path):
    with open(path, "rb") as file:
        return pickle.load(file)


def _reset_peak_memory():
    """The resident bytes once freed memory has been given back; None except on Linux."""
    gc.collect()
    with suppress(OSError, AttributeError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)
        Path("/proc/self/clear_refs").write_text("5")
        return _peak_memory()
    return None


def _peak_memory(process="self"):
    return 1024 * int(Path(f"/proc/{process}/status").read_text().split("VmHWM:")[1].split()[0])

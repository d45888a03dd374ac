"""Batches on real worker processes: scaling, the cost of a task, the traffic of `distribute`, and the Samson scene."""

import logging
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
import psutil
import scipy.io
import scipy.sparse as sp
from distributed import Client, LocalCluster
from scipy.optimize import nnls

from benchmarks import report
from benchmarks.options import new_parser, parse
from benchmarks.timing import best_seconds
from sparsels import LeastSquares, datasets, distribute, solve, solve_batch, solve_many

_PROJECTED_WORKERS = 100
_PROJECTED_BYTES_PER_SECOND = 1.25e9  # 10 Gbit/s into the machine of the driver and the scheduler
_PAUSE = 0.25  # long enough to keep problems from being grouped


def loopback_cluster():
    places = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    return LocalCluster(n_workers=1, threads_per_worker=1, silence_logs=logging.CRITICAL, memory_limit=0, **places)


def calibrated_scale(seconds, seed):
    """The scale at which building and solving `scattered` takes about `seconds` on one thread."""
    scale = 0.05
    for _ in range(2):
        scale *= seconds / best_seconds(lambda s=scale: solve(datasets.scattered(s, seed), threads=1), 1)
    return scale


def timed_batch(problems, client):
    solve_batch(problems[:1] * len(client.nthreads()), client=client)  # imports and kernels, on every worker
    return solve_batch(problems, client=client)


def task_cost(client, count):
    """What a task adds to a problem's time on one worker, and what it takes of the driver and the scheduler."""

    def paused():
        time.sleep(_PAUSE)
        return LeastSquares([[1.0]], [1.0])

    solve_batch([paused], client=client)
    started = time.process_time()
    time.sleep(2.0)
    idle_share = (time.process_time() - started) / 2.0
    started = time.process_time()
    batch = solve_batch([paused] * count, client=client)
    central = time.process_time() - started - idle_share * batch.seconds
    tiny = timed_batch([LeastSquares([[1.0]], [float(k)]) for k in range(30 * count)], client)
    return {
        "task_seconds": (batch.seconds - sum(result.seconds for result in batch)) / count - _PAUSE,
        "central_seconds": central / count,
        "grouped_seconds": (tiny.seconds - sum(result.seconds for result in tiny)) / len(tiny),
    }


def traffic(client, scale, seed, pairs=10):
    """A product with A and one with A' make an iteration of the matrix-free methods."""
    whole = sp.csr_array(datasets.scattered(scale, seed).A)
    (rows, columns), workers = whole.shape, len(client.nthreads())
    x, edges = np.ones(columns), np.linspace(0, rows, 2 * workers + 1).astype(int)
    with distribute([whole[edges[k] : edges[k + 1]] for k in range(2 * workers)], client) as A:
        A.rmatvec(A.matvec(x))
        sent, started = _loopback_bytes(), time.perf_counter()
        for _ in range(pairs):
            A.rmatvec(A.matvec(x))
        seconds, sent = time.perf_counter() - started, _loopback_bytes() - sent
    return {
        "rows": rows,
        "columns": columns,
        "vector_bytes": 16 * (rows + workers * columns),
        "wire_bytes": sent / pairs,
        "pair_seconds": seconds / pairs,
        "local_pair_seconds": best_seconds(lambda: whole.T @ (whole @ x), 3),
    }


def _loopback_bytes():
    return sum(nic.bytes_sent for name, nic in psutil.net_io_counters(pernic=True).items() if name.startswith("lo"))


def on_cluster(count, seconds, seed):
    scale = calibrated_scale(seconds, seed)
    problems = [partial(datasets.scattered, scale, seed + k) for k in range(count)]
    with loopback_cluster() as cluster, Client(cluster) as client:
        one, figures = timed_batch(problems, client), task_cost(client, max(8, count // 2))
        cluster.scale(2)
        client.wait_for_workers(2)
        two = timed_batch(problems, client)
        figures |= traffic(client, scale, seed)
    serial = np.column_stack([solve(build(), threads=1).x for build in problems])
    right = (two.status == "optimal").all() and np.array_equal(one.x, serial) and np.array_equal(two.x, serial)
    return {"problems": count, "one_worker": one.seconds, "two_workers": two.seconds, "right": bool(right), **figures}


def samson(folder):
    A = scipy.io.loadmat(folder / "spectra" / "spectral_library_samson.mat")["A"]
    B = scipy.io.loadmat(folder / "spectra" / "samson_1.mat")["V"]
    started = time.perf_counter()
    X = np.column_stack([nnls(A, b)[0] for b in B.T])
    yield ["Samson, loop over SciPy's nnls", f"{time.perf_counter() - started:.3g} s, sum {_total(A, X, B):.10g}"]
    for label, rows in [("solve_many", {}), ("shares that sum to one", {"A_eq": np.ones((1, len(X))), "b_eq": [1]})]:
        run = partial(solve_many, A, B, bounds=(0, None), **rows)
        batch = run()
        yield [f"Samson, {label}", f"{best_seconds(run, 3):.3g} s, sum {_total(A, batch.x, B):.10g}, {batch}"]


def _total(A, X, B):
    return 0.5 * np.sum((A @ X - B) ** 2)


def measured(f):
    return [
        [f"{f['problems']} problems, one worker", f"{f['one_worker']:.3g} s"],
        ["The same, two workers", f"{f['two_workers']:.3g} s, {f['one_worker'] / f['two_workers']:.2f} times faster"],
        ["Optimal, with the bits of a serial solve", "yes" if f["right"] else "NO"],
        ["Time added to a problem with a task of its own", f"{1e3 * f['task_seconds']:.1f} ms"],
        ["Time added to a tiny problem in a group", f"{1e3 * f['grouped_seconds']:.2f} ms"],
        ["CPU of the driver and the scheduler for a task", f"{1e3 * f['central_seconds']:.1f} ms"],
        [f"distribute, {f['rows']} x {f['columns']}: vectors in an iteration", f"{f['vector_bytes'] / 1e6:.3g} MB"],
        ["The same on the wire, through the scheduler", f"{f['wire_bytes'] / 1e6:.3g} MB"],
        ["Time of that iteration", f"{1e3 * f['pair_seconds']:.3g} ms; {1e3 * f['local_pair_seconds']:.3g} ms locally"],
    ]


def projected(f):
    workers, each = _PROJECTED_WORKERS, f["one_worker"] / f["problems"]
    for seconds in (each, 10 * each):
        # The driver and the scheduler are taken to share one core, as they do here.
        gain = min(workers * seconds / (seconds + f["task_seconds"]), seconds / f["central_seconds"])
        yield [f"Speed-up over a serial loop, for many problems of {seconds:.2g} s", f"{gain:.0f}"]
    size = 16 * (f["rows"] + workers * f["columns"])
    floor = size / _PROJECTED_BYTES_PER_SECOND + 2 * workers * f["central_seconds"]
    yield ["distribute, the same shape: an iteration at 10 Gbit/s", f"{size / 1e6:.3g} MB, at least {floor:.2g} s"]


def main(arguments=None):
    parser = new_parser("benchmarks.cluster", __doc__)
    parser.add_argument("--problems", type=int, default=64)
    parser.add_argument("--seconds", type=float, default=1.0, help="about how long each problem takes")
    parser.add_argument("--data", type=Path, metavar="FOLDER", help="the public sets; adds the Samson scene")
    options = parse(parser, arguments)
    scene = list(samson(options.data)) if options.data else []
    figures = on_cluster(options.problems, options.seconds, options.seed)
    report.save(options.json, [{**figures, **dict(scene)}])
    report.print_table(["Measured", ""], [*measured(figures), *scene])
    report.print_table([f"Projection for {_PROJECTED_WORKERS} workers, not measured", ""], projected(figures))
    return 0 if figures["right"] else 1


if __name__ == "__main__":
    sys.exit(main())

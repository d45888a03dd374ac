"""Batches: many right-hand sides beside loops, a lazy cube, scaling on real worker processes, and `distribute`."""

import logging
import os
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import psutil
import scipy.sparse as sp
from distributed import Client, LocalCluster

import sparsels
from benchmarks import many_columns, report
from benchmarks.options import new_parser, parse
from benchmarks.timing import best_seconds
from sparsels import LeastSquares, datasets, distribute, solve, solve_along, solve_batch

PARTS = ("spectra", "tomography", "cube", "scaling", "distribute")

_PROJECTED_WORKERS = 100
_PROJECTED_BYTES_PER_SECOND = 1.25e9  # 10 Gbit/s at each machine
_PROJECTED_DEPTH, _PROJECTED_BRANCHES = 4, 4  # of the tree in which 100 workers sum a product
_PAUSE = 0.25  # long enough to keep problems from being grouped
_ROW_ENTRIES = 10  # as in `scattered`


def loopback_cluster(workers=1, memory_limit=0):
    places = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    options = {"threads_per_worker": 1, "silence_logs": logging.CRITICAL, "memory_limit": memory_limit}
    return LocalCluster(n_workers=workers, **options, **places)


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


def scaling(options):
    count, scale = options.problems, calibrated_scale(options.seconds, options.seed)
    problems = [partial(datasets.scattered, scale, options.seed + k) for k in range(count)]
    with loopback_cluster() as cluster, Client(cluster) as client:
        one, cost = timed_batch(problems, client), task_cost(client, max(8, count // 2))
        cluster.scale(2)
        client.wait_for_workers(2)
        two = timed_batch(problems, client)
    serial = np.column_stack([solve(build(), threads=1).x for build in problems])
    if not ((two.status == "optimal").all() and np.array_equal(one.x, serial) and np.array_equal(two.x, serial)):
        raise SystemExit("the workers' results are not the optimal ones of a serial solve")
    yield f"{count} problems, one worker", f"{one.seconds:.3g} s"
    yield "The same, two workers", f"{two.seconds:.3g} s, {one.seconds / two.seconds:.2f} times faster"
    yield "Time added to a problem with a task of its own", f"{1e3 * cost['task_seconds']:.1f} ms"
    yield "Time added to a tiny problem in a group", f"{1e3 * cost['grouped_seconds']:.2f} ms"
    yield "CPU of the driver and the scheduler for a task", f"{1e3 * cost['central_seconds']:.1f} ms"
    for seconds in (one.seconds / count, 10 * one.seconds / count):
        # The driver and the scheduler are taken to share one core, as they do here.
        gain = min(_PROJECTED_WORKERS * seconds / (seconds + cost["task_seconds"]), seconds / cost["central_seconds"])
        yield f"Projected, not measured: {_PROJECTED_WORKERS} workers, problems of {seconds:.2g} s", f"{gain:.0f} times"


def _pixels(library, block_id=None, shape=None):
    rng = np.random.default_rng(block_id)
    shares = rng.dirichlet(np.full(library.shape[1], 0.15), shape)
    return shares @ library.T + 0.02 * rng.random((*shape, len(library))) - 0.01


def _unmix_cube(gigabytes, seed):
    library, side = datasets.unmixing(1e-5, seed)[0], 128
    tiles = int(np.ceil(np.sqrt(gigabytes * 1e9 / (8 * len(library))) / side))
    chunks = ((side,) * tiles, (side,) * tiles, (len(library),))
    cube = da.map_blocks(partial(_pixels, library, shape=(side, side)), chunks=chunks, meta=np.empty((0, 0, 0)))
    with loopback_cluster(2, "1GB") as cluster, Client(cluster) as client:
        started, workers = time.perf_counter(), set(client.nthreads())
        found = solve_along(library, cube, -1, bounds=(0, None))
        optimal, _ = dask.compute((found.status == "optimal").sum(), found.x.mean(axis=(0, 1)))
        seconds, survived = time.perf_counter() - started, workers == set(client.nthreads())
        peaks = client.run(_peak_bytes).values()
    return (
        f"A lazy cube of {cube.nbytes / 1e9:.2g} GB, two workers of 1 GB",
        f"{seconds:.3g} s; {optimal} of {found.status.size} optimal; peaks: driver {_peak_bytes() / 1e6:.0f} MB, "
        f"worker {max(peaks) / 1e6:.0f} MB{'' if survived else '; A WORKER WAS RESTARTED'}",
    )


def _peak_bytes():
    """Linux's count starts anew with each program, which that of `getrusage` does not."""
    words = Path("/proc/self/status").read_text().split()
    return 1024 * int(words[words.index("VmHWM:") + 1])


def cube(options):
    with ProcessPoolExecutor(1, get_context("spawn")) as driver:  # whose peak memory is that of this alone
        yield driver.submit(_unmix_cube, options.gigabytes, options.seed).result()


def _tall_block(rows, columns, seed):
    rng = np.random.default_rng(seed)
    starts = np.arange(0, _ROW_ENTRIES * rows + 1, _ROW_ENTRIES)
    return sp.csr_array((rng.random(starts[-1]), rng.integers(columns, size=starts[-1]), starts), (rows, columns))


def _loopback_bytes():
    return sum(nic.bytes_sent for name, nic in psutil.net_io_counters(pernic=True).items() if name.startswith("lo"))


def _iteration(A, b, method):
    """The seconds of a solve; and those of an iteration and its bytes on the wire, from the first to the last."""
    marks = []
    nnls = partial(sparsels.nnls, A, b, method=method)
    nnls()
    result = nnls(callback=lambda state: marks.append((state.seconds, state.products)))
    (seconds, products), sent = np.subtract(marks[-1], marks[0]), []
    nnls(callback=lambda _: sent.append(_loopback_bytes()))
    if not result.success:
        raise SystemExit(f"a tall problem ended {result.status}")
    return result.seconds, 2 * seconds / products, float(np.median(np.diff(sent)))


def distributed(options):
    columns = options.columns
    with loopback_cluster(2) as cluster, Client(cluster) as client:
        for ratio in (25, 100):
            blocks = [partial(_tall_block, ratio * columns // 4, columns, options.seed + k) for k in range(4)]
            whole, rng = sp.vstack([build() for build in blocks], format="csr"), np.random.default_rng(options.seed)
            b = whole @ rng.standard_normal(columns).clip(0) + rng.standard_normal(whole.shape[0])
            local_total, local, _ = _iteration(whole, b, "gradient")
            with distribute(blocks, client) as A:
                total, remote, sent = _iteration(A, b, "auto")
                product = A._remote_rows(None).fit(b, 0)
                with distribute([sp.eye_array(1, columns)] * 2, client) as empty:
                    latency = best_seconds(partial(empty._remote_rows(None).fit(None, 0), b[:columns]), 20)
                work = 2 * (best_seconds(partial(product, b[:columns]), 5) - latency)
            yield (
                f"distribute, {whole.shape[0]} x {columns}: an iteration",
                f"{1e3 * remote:.3g} ms, {remote / local:.2f} times local {1e3 * local:.3g} ms; {sent / 1e6:.3g} MB",
            )
            yield "The whole solve", f"{total:.3g} s; {local_total:.3g} s locally"
    yield "A round trip with no work in it", f"{1e3 * latency:.3g} ms"
    # Each level of the tree is charged a whole round trip, and x and a sum for each branch.
    level = latency + 16 * columns * _PROJECTED_BRANCHES / _PROJECTED_BYTES_PER_SECOND
    yield (
        f"Projected, not measured: {_PROJECTED_WORKERS} workers at 10 Gbit/s, with 50 times those rows",
        f"{1e3 * (work / 2 + _PROJECTED_DEPTH * level):.3g} ms an iteration, against {50e3 * local:.3g} ms locally",
    )


def main(arguments=None):
    parser = new_parser("benchmarks.cluster", __doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; by default all")
    parser.add_argument("--problems", type=int, default=64, help="for tomography and scaling")
    parser.add_argument("--seconds", type=float, default=1.0, help="about how long each problem of scaling takes")
    parser.add_argument("--gigabytes", type=float, default=4.0, help="of the cube")
    parser.add_argument("--columns", type=int, default=20_000, help="of the distributed matrix")
    parser.add_argument(
        "--data", type=Path, default=os.environ.get("SPARSELS_DATA"), metavar="FOLDER", help="adds the Samson scene"
    )
    options = parse(parser, arguments)
    runs = dict(zip(PARTS, (many_columns.spectra, many_columns.tomography, cube, scaling, distributed), strict=True))
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"no part is called {unknown.pop()}")
    rows = []
    for part in options.parts or PARTS:
        report.print_table([part, ""], found := list(runs[part](options)))
        rows += [{"part": part, "what": what, "figure": figure} for what, figure in found]
    report.save(options.json, rows)
    return 0


if __name__ == "__main__":
    sys.exit(main())

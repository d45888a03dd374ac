"""Large files against the usual readers. The aim is at most twice their time and twice their memory.

Each reading has a process of its own. Its time leaves out the imports, and its memory is the process's peak.
"""

import multiprocessing
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from importlib import import_module
from pathlib import Path

import numpy as np

_COLUMNS = 100
_BLOCK_ROWS = 1000


def write_matrix_market(path, entries, rng):
    import scipy.io
    import scipy.sparse as sp

    order = max(entries // 10, 100)
    scipy.io.mmwrite(path, sp.random_array((order, order), density=entries / order**2, format="csr", rng=rng))


def write_labelled_csv(path, entries, rng, decimals=17):
    """One block of numbers is repeated, since printing is slow."""
    block = [",".join(map(repr, row)) for row in rng.normal(size=(_BLOCK_ROWS, _COLUMNS)).round(decimals).tolist()]
    with open(path, "w") as file:
        file.write(",".join(["gene", *(f"tissue{j}" for j in range(_COLUMNS))]) + "\n")
        file.writelines(f"G{i},{block[i % _BLOCK_ROWS]}\n" for i in range(entries // _COLUMNS))


# For each file: what writes it, and the usual reader's module, function and keywords.
FILES = {
    "A.mtx": (write_matrix_market, "scipy.io", "mmread", {"spmatrix": False}),
    "rounded.csv": (partial(write_labelled_csv, decimals=2), "pandas", "read_csv", {"index_col": 0}),
    "A.csv": (write_labelled_csv, "pandas", "read_csv", {"index_col": 0}),
}


def _read(path, ours):
    _, module, function, keywords = FILES[path.name]
    library = import_module(module)
    formats = import_module("sparsels.io.formats") if ours else None
    started, cpu_started = time.perf_counter(), time.process_time()
    found = formats.read_table(str(path), "A").values if ours else getattr(library, function)(path, **keywords)
    seconds, cpu = time.perf_counter() - started, time.process_time() - cpu_started
    peak = _peak_bytes()
    values = found.data if hasattr(found, "nnz") else np.asarray(found)
    return {"seconds": seconds, "cpu": cpu, "bytes": peak, "sum": float(np.abs(values).sum())}


def _peak_bytes():
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, ru_maxrss starts from the parent's
        return 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def _in_new_process(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def measure(path, entries, seed, repeats):
    """The quickest of a few readings by each side, which must agree on the numbers."""
    _in_new_process(FILES[path.name][0], path, entries, np.random.default_rng(seed))
    runs = [[_in_new_process(_read, path, ours) for ours in (True, False)] for _ in range(repeats)]
    ours, usual = (min(side, key=lambda run: run["seconds"]) for side in zip(*runs, strict=True))
    if not np.isclose(ours["sum"], usual["sum"], rtol=1e-10):
        raise SystemExit(f"{path.name}: the two readers disagree")
    return {"file": path.name, "size": path.stat().st_size, "sparsels": ours, "usual": usual}


def _cells(row):
    ours, usual = row["sparsels"], row["usual"]
    ratios = [ours[key] / usual[key] for key in ("seconds", "cpu", "bytes")]
    figures = [cell for side in (ours, usual) for cell in (f"{side['seconds']:.2f}", round(side["bytes"] / 1e6))]
    verdicts = [f"{ratio:.2f}{'' if ratio <= 2 else ' MISSED'}" for ratio in ratios]
    return [row["file"], round(row["size"] / 1e6), ".".join(FILES[row["file"]][1:3]), *figures, *verdicts]


def main(arguments=None):
    # Imported here, so that they do not add to the memory of each reader's process.
    from benchmarks import report
    from benchmarks.options import new_parser, parse

    parser = new_parser("benchmarks.reading", __doc__)
    parser.add_argument("--entries", type=int, default=10_000_000)
    parser.add_argument("--repeats", type=int, default=2)
    options = parse(parser, arguments)
    with tempfile.TemporaryDirectory() as folder:
        rows = [measure(Path(folder, name), options.entries, options.seed, options.repeats) for name in FILES]
    report.save(options.json, rows)
    header = ["File", "MB", "Usual reader", "sparsels, s", "MB", "Usual, s", "MB", "Time ratio", "CPU", "Memory"]
    report.print_table(header, map(_cells, rows))


if __name__ == "__main__":
    main()

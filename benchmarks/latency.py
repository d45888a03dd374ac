"""The waits: small problems, repeated solves and the first call, each beside its fastest peer.

python -m benchmarks.latency robots control public first [--data FOLDER]
python -m benchmarks.latency compiled      # after `sparsels compile`: what other problems still compile
"""

import argparse
import csv
import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import scipy.sparse as sp

import sparsels
from benchmarks import measured, public_sets
from benchmarks.cases import CASES
from benchmarks.solvers import PEERS, run_sparsels
from benchmarks.timing import best_seconds
from sparsels.linalg.warm_up import WAIT

FIRST_CALLS = ("signal", "torsion", "deblur", "unmixing")
_REPEATS = 3


def robots(options):
    """One call from arrays to x. PIQP gets its dense solver."""
    import piqp

    def peer(H, c, A_ub, b_ub):
        solver = piqp.DenseSolver()
        solver.setup(H, c, None, None, A_ub, None, b_ub)
        solver.solve()
        return solver.result.info.primal_obj

    for name in measured.ROBOTS:
        ours, theirs, right = [], [], 0
        for problem in measured.robots(name, options.data):
            data = {key: np.array(getattr(problem, key)) for key in ("H", "c", "A_ub", "b_ub")}
            by_columns = {key: np.asfortranarray(value) for key, value in data.items()}
            ours.append(best_seconds(partial(sparsels.qp, **data), _REPEATS))
            theirs.append(best_seconds(partial(peer, **by_columns), _REPEATS))
            right += _agrees(_optimum(sparsels.qp(**data)), peer(**by_columns))
        _report(f"robots: {name}", ours, theirs, right, most=20)


def control(options):
    """`Solver.solve` with a new b_eq, beside the update and solve of PIQP's sparse solver."""
    import piqp

    family = sparsels.datasets.control(options.scale)
    first, solver, peer = family[0], sparsels.Solver(family[0]), piqp.SparseSolver()
    H, A_eq = (sp.csc_matrix(matrix).sorted_indices() for matrix in (first.H, first.A_eq))
    peer.setup(H, np.array(first.c), A_eq, np.array(first.b_eq), None, None, None, *map(np.array, first.bounds))
    ours, theirs, objectives, right = [], [], [], 0
    for problem in family:
        started = time.perf_counter()
        result = solver.solve(b_eq=problem.b_eq)
        ours.append(time.perf_counter() - started)
        objectives.append(_optimum(result))
    for problem, objective in zip(family, objectives, strict=True):
        started = time.perf_counter()
        peer.update(b=np.array(problem.b_eq))
        peer.solve()
        theirs.append(time.perf_counter() - started)
        right += _agrees(objective, peer.result.info.primal_obj)
    _report("control", ours, theirs, right, most=1)


def public(options):
    """The public QPs and LPs that have an optimum, both solvers at their defaults."""
    index = measured.data_file("index.csv", options.data)
    public_sets.load_kernels()
    with index.open(newline="") as table:
        entries = [(Path(row["file"]), row["objective"]) for row in csv.DictReader(table)]
    for group in ("maros", "netlib"):
        ours, theirs, right = [], [], 0
        for file, listed in (entry for entry in entries if entry[0].parts[0] == group):
            problem = sparsels.read(index.parent / file)
            model = public_sets.plain(problem)
            outcome, seconds = _timed(partial(public_sets.run_sparsels, problem, model))
            right += public_sets.grade(problem, model, listed, *outcome[:2]) == "right"
            ours.append(seconds)
            theirs.append(_timed(partial(public_sets.run_piqp, problem, model))[1])
        _report(group, ours, theirs, right, most=3)


def first(options):
    """A new process with an empty cache; the clock starts once sparsels is imported and the data is in memory."""
    for name in options.workloads or FIRST_CALLS:
        with tempfile.TemporaryDirectory() as cache:
            environment = {key: value for key, value in os.environ.items() if key != WAIT} | {"NUMBA_CACHE_DIR": cache}
            script = f"from benchmarks.latency import _first_solve; _first_solve({name!r}, {options.scale})"
            output = subprocess.run([sys.executable, "-c", script], env=environment, stdout=subprocess.PIPE, check=True)
        seconds, optimum, status = output.stdout.decode().split()
        case = CASES[name]
        problem, peer = case.build(options.scale, 0), PEERS[case.peers[0]]
        started = time.perf_counter()
        peer.solve(problem, case.tolerance, float(optimum))
        _report(f"first {name}", [float(seconds)], [time.perf_counter() - started], status == "optimal", 1, peer.title)


def compiled(options):
    """Solve every benchmark problem, with another seed and size than `sparsels compile` took."""
    from numba.core import event

    for name in options.workloads or CASES:
        problem = CASES[name].build(0.25 * options.scale, 1)
        with event.install_recorder("numba:compile") as recorder:
            run_sparsels(problem, tol=1e-6)
        functions = (record.data["dispatcher"].py_func for _, record in recorder.buffer)
        kernels = sorted({function.__name__ for function in functions if function.__module__.startswith("sparsels")})
        print(f"{name:24}{', '.join(kernels) or 'nothing compiled'}", flush=True)


def _first_solve(name, scale):
    os.environ.pop(WAIT, None)
    problem = CASES[name].build(scale, 0)
    started = time.perf_counter()
    _, details = run_sparsels(problem, tol=1e-6)
    seconds = time.perf_counter() - started
    if "batch" in details:
        print(seconds, details["batch"].objective.sum(), "+".join(set(map(str, details["batch"].status))))
    else:
        print(seconds, details["lower_bound"], details["status"])


def _timed(task):
    """Its outcome and seconds. A short task is run again, since the first run may import."""
    times = []
    while len(times) < _REPEATS and sum(times) < 0.2:
        started = time.perf_counter()
        outcome = task()
        times.append(time.perf_counter() - started)
    return outcome, min(times)


def _optimum(result):
    return result.objective if result.success else np.inf


def _agrees(objective, optimum):
    return abs(objective - optimum) <= 1e-6 * max(1.0, abs(optimum))


def _report(name, ours, theirs, right, most, peer="PIQP"):
    mine, other = np.median(ours), np.median(theirs)
    print(
        f"{name:20}{1e3 * mine:10.3f} ms   {peer:9}{1e3 * other:10.3f} ms   "
        f"ratio {mine / other:5.2f} (at most {most})   {right:d} of {len(ours)} right",
        flush=True,
    )


def main():
    parts = {part.__name__: part for part in (robots, control, public, first, compiled)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument("--data", type=Path, help="the folder of public data; by default SPARSELS_DATA")
    parser.add_argument("--scale", type=float, default=1.0)
    parser.add_argument("--workloads", nargs="+", choices=CASES, metavar="NAME", help="for `first` and `compiled`")
    options = parser.parse_args()
    for name in options.parts:
        parts[name](options)


if __name__ == "__main__":
    main()

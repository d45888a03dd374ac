"""Time, iterations and memory at the usual size and at ten times that; for the image, at 2048 x 2048."""

import sys
import tempfile
from dataclasses import asdict
from functools import partial

from benchmarks import report
from benchmarks.audit import ACCURACY
from benchmarks.cases import CASES
from benchmarks.options import new_parser, parse
from benchmarks.solvers import run_sparsels
from benchmarks.trial import run_trial, store


def measure(name, options):
    case, solver = CASES[name], partial(run_sparsels, tol=ACCURACY)
    growth = 16 if case.generator == "deblur" else 10
    with tempfile.TemporaryDirectory() as folder:
        warm_up = None
        for scale in (options.scale, growth * options.scale):
            path = store(case.build(scale, options.seed), folder)
            warm_up = warm_up or path
            trial = run_trial(solver, path, cap=options.cap, warm_up=warm_up, cholmod=not options.without_cholmod)
            print(f"{name} at scale {scale:g}: {trial.failure or f'{trial.seconds:.3g} s'}", file=sys.stderr)
            yield {"workload": name, "scale": scale, "input": path.stat().st_size, **asdict(trial)}


def _cells(row, base):
    cells = [row["workload"], f"{row['scale']:g}", row["failure"] or row["details"]["status"]]
    if row["failure"]:
        return cells + [""] * 6
    cells += [f"{row['seconds']:.3g}", row["details"].get("iterations", "")]
    cells += [report.megabytes(row["input"]), report.megabytes(row["memory"])]
    if row is base or base["failure"]:
        return [*cells, "", ""]
    memory_growth = f"{row['memory'] / base['memory']:.1f}" if base["memory"] else ""
    return [*cells, f"{_iteration_seconds(row) / _iteration_seconds(base):.1f}", memory_growth]


def _iteration_seconds(row):
    return row["seconds"] / max(1, row["details"].get("iterations", 1))


def main(arguments=None):
    parser = new_parser(
        "benchmarks.large", __doc__, ["signal", "signal_operator", "deblur_operator", "scattered", "torsion"]
    )
    parser.add_argument("--cap", type=float, default=600.0, help="seconds allowed to any run (default 600)")
    parser.add_argument("--without-cholmod", action="store_true", help="run as if scikit-sparse were absent")
    options = parse(parser, arguments)
    rows = []
    for name in options.workloads:
        rows += measure(name, options)
        report.save(options.json, rows)
    header = ["Workload", "Scale", "Status", "Seconds", "Iterations", "Input, MB", "Peak beyond, MB"]
    header += ["Growth of an iteration", "Growth of memory"]
    report.print_table(header, (_cells(row, rows[place // 2 * 2]) for place, row in enumerate(rows)))


if __name__ == "__main__":
    main()

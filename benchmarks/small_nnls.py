"""Small dense NNLS against `scipy.optimize.nnls`. The aim is at most twice its time plus 0.3 ms."""

from functools import partial

import numpy as np
import scipy.optimize

import sparsels
from benchmarks import report
from benchmarks.options import new_parser, parse
from benchmarks.timing import best_seconds

_PROBLEMS = 3


def measure(unknowns, kind, seed):
    """Mean times over a few problems with twice as many rows as unknowns, and the worst excess objective."""
    rng = np.random.default_rng([seed, unknowns])
    times, excess = [], 0.0
    for _ in range(_PROBLEMS):
        A = getattr(rng, kind)(size=(2 * unknowns, unknowns))
        b = A @ np.maximum(rng.normal(size=unknowns), 0) + rng.normal(size=len(A))
        solvers = (sparsels.nnls, sparsels.compat.nnls, scipy.optimize.nnls)
        times.append([best_seconds(partial(solver, A, b), 3 + 1000 // unknowns) for solver in solvers])
        *ours, theirs = (np.square(A @ _solution(solver(A, b)) - b).sum() for solver in solvers)
        excess = max(excess, max(ours) / theirs - 1)
    seconds = dict(zip(("nnls", "compat", "scipy"), np.mean(times, axis=0).tolist(), strict=True))
    return {"unknowns": unknowns, "entries": kind, "excess": float(excess), **seconds}


def _solution(answer):
    return answer[0] if isinstance(answer, tuple) else answer.x


def _cells(row):
    aim = 2 * row["scipy"] + 3e-4
    ours = [f"{1e3 * row[key]:.3g}{'' if row[key] <= aim else ' MISSED'}" for key in ("nnls", "compat")]
    theirs = f"{1e3 * row['scipy']:.3g}", f"{1e3 * aim:.3g}"
    return [row["unknowns"], row["entries"], *ours, *theirs, f"{row['excess']:.0e}"]


def main(arguments=None):
    parser = new_parser("benchmarks.small_nnls", __doc__)
    parser.add_argument("--sizes", nargs="+", type=int, default=[20, 50, 100, 200, 500], help="numbers of unknowns")
    options = parse(parser, arguments)
    rows = [measure(size, kind, options.seed) for size in options.sizes for kind in ("normal", "uniform")]
    report.save(options.json, rows)
    header = ["Unknowns", "Entries", "nnls, ms", "compat.nnls, ms", "SciPy, ms", "Aim, ms", "Excess objective"]
    report.print_table(header, map(_cells, rows))


if __name__ == "__main__":
    main()

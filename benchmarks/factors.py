"""CHOLMOD against our own supernodal factor, on positive definite meshes, in the same order of pivots."""

import time
from functools import partial, reduce

import numpy as np
import scipy.sparse as sp

from benchmarks import report
from benchmarks.options import new_parser, parse
from benchmarks.timing import best_seconds
from sparsels.linalg.factors import cholmod, choose
from sparsels.linalg.factors.elimination import eliminate
from sparsels.linalg.factors.pattern import Pattern
from sparsels.linalg.threads import limited_threads

MESHES = {
    "square-100": (100, 2),
    "square-300": (300, 2),
    "square-700": (700, 2),
    "cube-20": (20, 3),
    "cube-35": (35, 3),
    "cube-50": (50, 3),
    "cube-64": (64, 3),
}
_NAMES = {"supernodes": "CHOLMOD", "panels": "ours"}


def laplacian(side, dimensions):
    line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    return sp.csc_array(reduce(sp.kronsum, [line] * dimensions))


def measure(name, scale):
    side, dimensions = MESHES[name]
    matrix = laplacian(max(4, round(side * scale ** (1 / dimensions))), dimensions)
    pattern, rhs = Pattern(sp.csc_array(sp.tril(matrix)).sorted_indices()), np.ones(matrix.shape[0])
    elimination = eliminate(pattern)
    costs = choose.general_costs(elimination, definite=True, backend="auto")
    chosen = choose.quickest(costs)
    row = {"mesh": name, "unknowns": rhs.size, "entries": elimination.entries, "flops": elimination.flops}
    for kind, label in _NAMES.items():
        cost = choose.MODELS[kind].cost(elimination)
        started = time.perf_counter()
        factor = choose.general_factor(kind, pattern, elimination, True, cost, "auto")
        row[f"{label} set-up"] = time.perf_counter() - started
        row[f"{label} factor"] = best_seconds(partial(factor.factor, pattern.lower.data), 1 if cost.seconds > 1 else 3)
        row[f"{label} model"] = cost.seconds
        row[f"{label} solve"] = best_seconds(partial(factor.solve, rhs), 3)
        if not np.allclose(matrix @ factor.solve(rhs), rhs):
            raise ArithmeticError(f"the solve by {label} is wrong on {name}")
    return {**row, "auto takes": _NAMES.get(chosen, "CHOLMOD, simplicial" if chosen == "columns" else chosen)}


def main(arguments=None):
    parser = new_parser("benchmarks.factors", __doc__)
    parser.add_argument("meshes", nargs="*", default=list(MESHES), metavar="MESH", help=f"any of {', '.join(MESHES)}")
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the number of unknowns")
    parser.add_argument("--threads", type=int, help="all cores by default")
    options = parse(parser, arguments)
    if unknown := [name for name in options.meshes if name not in MESHES]:
        parser.error(f"no mesh is called {unknown[0]}")
    if not cholmod.is_available():
        parser.error(f"CHOLMOD is absent; {cholmod.INSTALL_ADVICE}")
    measure("cube-20", 0.1)  # loads the kernels
    with limited_threads(options.threads):
        rows = [measure(name, options.scale) for name in options.meshes]
    report.save(options.json, rows)
    report.print_table(rows[0], ([f"{v:.3g}" if isinstance(v, float) else v for v in row.values()] for row in rows))
    print("Times are in seconds. Set-up follows the search for the order, which the two share.")


if __name__ == "__main__":
    main()

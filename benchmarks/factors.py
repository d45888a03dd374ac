"""CHOLMOD against our own order of pivots and supernodal factor, on positive definite meshes."""

import time
from functools import partial, reduce

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial import Delaunay

from benchmarks import report
from benchmarks.options import new_parser, parse
from benchmarks.timing import best_seconds
from sparsels.linalg.factors import cholmod, choose
from sparsels.linalg.factors.elimination import eliminate
from sparsels.linalg.factors.pattern import Pattern
from sparsels.linalg.threads import limited_threads

_NAMES = {"supernodes": "CHOLMOD", "panels": "ours"}


def laplacian(side, dimensions):
    line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    return sp.csc_array(reduce(sp.kronsum, [line] * dimensions))


def _grid(size, dimensions):
    return laplacian(max(4, round(size ** (1 / dimensions))), dimensions)


def _delaunay(size, dimensions=2, share=1.0):
    """The Laplacian of random points in their random order, with a spanning tree and this share of the other edges."""
    rng = np.random.default_rng(0)
    points = rng.random((size, dimensions))
    starts, neighbours = Delaunay(points).vertex_neighbor_vertices
    edges = sp.triu(sp.csr_array((rng.uniform(1, 2, neighbours.size), neighbours, starts)), format="csr")
    tree = minimum_spanning_tree(edges)
    edges.data *= rng.random(edges.nnz) < share
    links = edges + tree + (edges + tree).T
    return sp.diags_array(links.sum(axis=1) + 0.1) - links


def _squared(matrix):
    return matrix @ matrix


# Each one's unknowns, and its matrix for that number.
MESHES = {
    "square-300": (300**2, partial(_grid, dimensions=2)),
    "square-700": (700**2, partial(_grid, dimensions=2)),
    "triangles-20k": (20_000, _delaunay),
    "triangles-500k": (500_000, _delaunay),
    "fourth-order-100k": (100_000, lambda size: _squared(_delaunay(size))),
    "vectors-100k": (100_000, lambda size: sp.kron(_delaunay(size // 2), [[2, 1], [1, 2]])),
    "roads-500k": (500_000, partial(_delaunay, share=0.15)),
    "tetrahedra-30k": (30_000, partial(_delaunay, dimensions=3)),
    "cube-35": (35**3, partial(_grid, dimensions=3)),
    "cube-50": (50**3, partial(_grid, dimensions=3)),
}


def measure(name, scale, repeats=3):
    size, build = MESHES[name]
    matrix = build(max(100, round(size * scale)))
    lower, rhs = sp.csc_array(sp.tril(matrix)).sorted_indices(), np.ones(matrix.shape[0])
    pattern = Pattern(lower)
    elimination = eliminate(pattern)
    chosen = choose.quickest(choose.general_costs(elimination, True, "auto", pattern.is_compiled))
    row = {"mesh": name, "entries": elimination.entries, "flops": elimination.flops}
    row["CHOLMOD AMD"] = best_seconds(lambda: cholmod.fill_reducing_order(lower, "amd"), repeats)
    row["our order"] = best_seconds(lambda: eliminate(Pattern(lower), most_flops=0), repeats)
    for kind, label in _NAMES.items():
        cost = choose.MODELS[kind].cost(elimination)
        started = time.perf_counter()
        factor = choose.general_factor(kind, pattern, elimination, True, cost, "auto")
        row[f"{label} set-up"] = time.perf_counter() - started
        row[f"{label} factor"] = best_seconds(partial(factor.factor, lower.data), repeats)
        row[f"{label} model"] = cost.seconds
        row[f"{label} solve"] = best_seconds(partial(factor.solve, rhs), repeats)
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
    measure("square-300", 0.4, 1)  # loads the kernels
    with limited_threads(options.threads):
        rows = [measure(name, options.scale) for name in options.meshes]
    report.save(options.json, rows)
    report.print_table(rows[0], ([f"{v:.3g}" if isinstance(v, float) else v for v in row.values()] for row in rows))
    print("Times are in seconds. Both factor in our order, or in that of METIS where that pays; set-up follows it.")


if __name__ == "__main__":
    main()

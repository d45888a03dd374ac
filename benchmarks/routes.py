"""`auto` against each route that applies, run alone: what a wrong first choice costs."""

import contextlib
import math
import time

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

from benchmarks import report
from benchmarks.factors import laplacian
from benchmarks.options import new_parser, parse
from sparsels import LeastSquares, QuadraticProgram, datasets
from sparsels.form.standard_form import standard_form
from sparsels.judge.judge import Judge
from sparsels.methods.run import Halt, Run, computing
from sparsels.plan import auto
from sparsels.plan.routes import catalog
from sparsels.plan.schedule import Quotes, take
from sparsels.plan.structure import Structure

_TOL = 1e-6
_LONGEST = 60.0  # seconds for `auto`
_HOPELESS = 30.0  # times `auto`'s seconds; a route priced above this is not run


def _fit(A, rng, noise=0.01, **limits):
    clean = A @ rng.standard_normal(A.shape[1]).clip(min=0)
    return LeastSquares(A, clean + noise * clean.std() * rng.standard_normal(clean.size), bounds=(0, None), **limits)


def _blur(size, width):
    grid = np.linspace(0, 1, size)
    return np.exp(-(((grid[:, None] - grid) / width) ** 2))


def _jumping_mesh(rng, side=200):
    edges = sp.triu(laplacian(side, 2), 1).tocoo()
    links = sp.coo_array((10 ** rng.uniform(-3, 3, edges.nnz), edges.coords), edges.shape)
    H = sp.diags_array((links + links.T).sum(axis=1) + 1e-3) - links - links.T
    return QuadraticProgram(H.tocsr(), rng.standard_normal(side**2), bounds=(-1, 1))


def _random(rng, rows, columns, per_row):
    return sp.random_array((rows, columns), density=per_row / columns, rng=rng, format="csr")


def _with_sum(A, rng):
    return _fit(A, rng, A_eq=np.ones((1, A.shape[1])), b_eq=[0.35 * A.shape[1]])


# Each hides its conditioning, or the size of its active set, from the cost model.
CASES = {
    "fourth-order": lambda rng: _fit(laplacian(120, 2) @ laplacian(120, 2), rng),
    "second-order-cube": lambda rng: _fit(laplacian(22, 3), rng),
    "jumping-mesh": _jumping_mesh,
    "few-rays": lambda rng: datasets.tomography(scale=0.05),
    "stiff-weights": lambda rng: _fit(
        sp.diags_array(10 ** rng.uniform(-3, 3, 4000)) @ _random(rng, 4000, 2500, 6), rng
    ),
    "wide-sparse": lambda rng: _fit(_random(rng, 1500, 10_000, 40), rng),
    "blur-operator": lambda rng: _fit(aslinearoperator(_blur(700, 0.01)), rng),
    "dense-noise": lambda rng: _fit(rng.standard_normal((2500, 1500)), rng),
    "dense-blur": lambda rng: _fit(_blur(1500, 0.003), rng),
    "easy-with-a-row": lambda rng: _with_sum(_random(rng, 12_000, 4000, 8), rng),
    "hard-with-a-row": lambda rng: _with_sum(laplacian(120, 2), rng),
}


def _timed(problem, minimize, limit, clock):
    form = standard_form(problem)
    with computing(form):
        started = clock()
        run = Run(form, Judge(form, _TOL), deadline=time.perf_counter() + limit)
        run.judge.require_convex()
        with contextlib.suppress(Halt):
            minimize(run)
        return (clock() - started if run.judge.decided else math.inf), run


def measure(name, seed, clock=time.perf_counter):
    problem = CASES[name](np.random.default_rng(seed))
    _timed(problem, auto.minimize, _LONGEST, clock)  # loads the kernels
    seconds, run = _timed(problem, auto.minimize, _LONGEST, clock)
    limit = sum(spent for _, spent in run.route)
    alone = {
        route.name: _timed(problem, lambda run, route=route: take(run, route), limit, clock)[0]
        for route, price in Quotes(Structure(standard_form(problem)), catalog.ROUTES, _TOL).sharpened(limit)
        if price < _HOPELESS * limit
    }
    best = min(alone, key=alone.get)
    steps = ", ".join(step for step, _ in run.route)
    return {"case": name, "auto": seconds, "steps": steps, "best": best, "alone": alone[best]}


def main(arguments=None):
    parser = new_parser("benchmarks.routes", __doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES), metavar="CASE", help=f"any of {', '.join(CASES)}")
    options = parse(parser, arguments)
    if unknown := [name for name in options.cases if name not in CASES]:
        parser.error(f"no case is called {unknown[0]}")
    rows = [measure(name, options.seed) for name in options.cases]
    report.save(options.json, rows)
    report.print_table(["Case", "auto, s", "Its steps", "Best route alone", "Ratio"], map(_cells, rows))


def _cells(row):
    if row["alone"] == math.inf:
        return [row["case"], f"{row['auto']:.2g}", row["steps"], "none as quick", ""]
    best = f"{row['best']} {row['alone']:.2g}"
    return [row["case"], f"{row['auto']:.2g}", row["steps"], best, f"{row['auto'] / row['alone']:.1f}"]


if __name__ == "__main__":
    main()

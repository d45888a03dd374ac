"""The rates of the cost model, beside what this machine does."""

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack

from benchmarks import report
from benchmarks.options import new_parser, parse
from benchmarks.timing import best_seconds
from sparsels import LeastSquares, datasets, solve
from sparsels.form.standard_form import standard_form
from sparsels.linalg import rates
from sparsels.linalg.bands.cholesky import band_cholesky, band_seconds
from sparsels.methods.run import system_for
from sparsels.plan import costs


def _seconds(task):
    return best_seconds(task, 2)


def _kernel_rates(rng):
    order = 3000
    matrix, x = rng.random((order, order)) + order * np.eye(order), np.ones(order)
    yield "DENSE_ENTRY", _seconds(lambda: matrix @ x) / matrix.size
    yield "FLOP", _seconds(lambda: lapack.dpotrf(matrix.T)) / (order**3 / 3)
    places = np.arange(0, matrix.size, 7)
    yield "FILLED_PLACE", _seconds(lambda: np.zeros(matrix.size).put(places, 1.0)) / matrix.size
    A = standard_form(datasets.scattered(scale=0.2)).A
    yield "SPARSE_ENTRY", _seconds(lambda: A.dot(np.ones(A.shape[1]))) / A.entries.nnz
    rays = datasets.tomography(scale=0.1).A
    yield "GRAM_TERM", _seconds(lambda: rays.T.tocsr() @ rays) / np.sum(np.diff(rays.indptr) ** 2.0)
    blur = standard_form(datasets.deblur(scale=0.3, matrix_free=True)).A
    yield "OPERATOR_ENTRY", _seconds(lambda: blur.dot(np.ones(blur.shape[1]))) / sum(blur.shape)
    mesh = datasets.torsion(scale=0.2)

    def analysed():
        return system_for(standard_form(mesh), "auto", lambda: None, np.inf)

    yield "ANALYSED_ENTRY", _seconds(analysed) / mesh.H.nnz
    system = analysed()
    yield "MESH_VARIABLE", _seconds(lambda: system.update(rng.random(mesh.size), np.zeros(0))) / mesh.size


def _method_rates(rng):
    small = LeastSquares(sp.csr_array(rng.random((60, 40))), rng.random(60), bounds=(0, 1))
    for name, problem, method, count in (
        ("CALL", small, "gradient", lambda result: result.products),
        ("VECTOR_ENTRY", datasets.torsion(scale=0.1), "gradient", lambda result: result.products * result.x.size),
        ("INTERIOR_CALLS", small, "interior", lambda result: result.iterations),
        ("INTERIOR_ENTRY", datasets.signal(scale=0.2), "interior", lambda result: result.iterations * result.x.size),
    ):
        results = [solve(problem, method=method, tol=1e-6, max_iter=200) for _ in range(3)]
        yield name, min(result.seconds / count(result) for result in results)


def _band_rows(size=200_000):
    for width in (4, 20):
        band, factor = np.full((size, width + 1), 0.01), band_cholesky(size, width)
        seconds = _seconds(lambda band=band, factor=factor: factor.factor(band, np.ones(size), 0.0, 0.0))
        yield {"constant": f"band of width {width}", "model": band_seconds(size, width), "measured": seconds}


def main(arguments=None):
    options = parse(new_parser("benchmarks.costs", __doc__), arguments)
    rng = np.random.default_rng(options.seed)
    measured = (*_kernel_rates(rng), *_method_rates(rng))
    model = vars(rates) | vars(costs)
    rows = [{"constant": name, "model": model[name], "measured": seconds} for name, seconds in measured]
    rows += _band_rows()
    report.save(options.json, rows)
    cells = ([row["constant"], f"{row['model']:.2g}", f"{row['measured']:.2g}"] for row in rows)
    report.print_table(["Constant", "Model, s", "Measured, s"], cells)


if __name__ == "__main__":
    main()

"""The product kernels against this machine's memory bandwidth, and against SciPy's."""

from functools import partial

import numpy as np
import scipy.sparse as sp

from benchmarks import report
from benchmarks.cases import CASES
from benchmarks.options import new_parser, parse
from benchmarks.timing import best_seconds
from sparsels.form.standard_form import standard_form
from sparsels.linalg.fused import dot

_REPEATS = 10
_STREAM_LENGTH = 40_000_000  # far beyond any cache


def bandwidth(length):
    """Bytes a second that all cores read together, by the inner product of two long vectors."""
    left, right = np.full(length, 1.0), np.full(length, 2.0)
    return 16 * length / min(best_seconds(lambda: dot(left, right), 5), best_seconds(lambda: left @ right, 5))


def measure(name, scale, seed):
    problem = CASES[name].build(scale, seed)
    form = standard_form(problem)
    matrix, given = (form.H, problem.H) if form.A is None else (form.A, problem.A)
    rng = np.random.default_rng(seed)
    x, y = rng.random(matrix.shape[1]), rng.random(matrix.shape[0])
    entries = given.data.nbytes + given.indices.nbytes + given.indptr.nbytes if sp.issparse(given) else 0
    for label, product, vector, plain in (("A x", matrix.dot, x, given), ("A' y", matrix.tdot, y, given.T)):
        yield {
            "workload": name,
            "product": label,
            "bytes": entries + x.nbytes + y.nbytes,
            "seconds": best_seconds(partial(product, vector), _REPEATS),
            "scipy_seconds": best_seconds(partial(plain.dot, vector), 3) if entries else None,
        }


def _cells(row):
    rate, scipy_seconds = row["bytes"] / row["seconds"], row["scipy_seconds"]
    return [
        row["workload"],
        row["product"],
        f"{1e3 * row['seconds']:.3g}",
        f"{1e3 * scipy_seconds:.3g}" if scipy_seconds else "",
        f"{rate / 1e9:.1f}",
        f"{rate / row['bandwidth']:.0%}",
    ]


def main(arguments=None):
    workloads = ["signal", "deblur", "scattered", "tomography", "torsion", "signal_operator", "deblur_operator"]
    options = parse(new_parser("benchmarks.kernels", __doc__, workloads), arguments)
    names = [name for name in options.workloads if name != "unmixing"]
    rows = [row for name in names for row in measure(name, options.scale, options.seed)]
    # Last, since BLAS leaves its threads spinning.
    limit = bandwidth(_STREAM_LENGTH)
    rows = [row | {"bandwidth": limit} for row in rows]
    report.save(options.json, rows)
    report.print_table(["Workload", "Product", "ms", "SciPy, ms", "GB/s", "Of the bandwidth"], map(_cells, rows))
    print(f"Memory bandwidth: {limit / 1e9:.1f} GB/s. A product is credited with its CSR arrays and its two vectors;")
    print("it passes 100% by staying in the cache, or by holding the matrix in fewer bytes.")


if __name__ == "__main__":
    main()

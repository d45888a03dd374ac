"""`solve_many` beside a loop over its columns. These are parts of `benchmarks.cluster`."""

import time
from functools import partial

import numpy as np
import scipy.io
import scipy.optimize

import sparsels
from benchmarks.timing import best_seconds
from sparsels import datasets, solve_many

_LOOPED = 1000  # evenly spaced columns on which a SciPy loop is timed
_WIDE = 600


def _beside_loop(A, B, solve_one, most_looped, repeats):
    """The loop is timed on a sample of the columns, on which the two must also agree."""
    sample = np.linspace(0, B.shape[1] - 1, min(most_looped, B.shape[1])).astype(int)
    columns = np.ascontiguousarray(B.T[sample])
    solve_one(columns[0])
    started = time.perf_counter()
    X = np.column_stack([solve_one(b) for b in columns])
    loop = (time.perf_counter() - started) * B.shape[1] / len(sample)
    batches = []
    seconds = best_seconds(lambda: batches.append(solve_many(A, B, bounds=(0, None))), repeats)
    optima = 0.5 * np.sum((A @ X - columns.T) ** 2, axis=0)
    if not (
        (batches[-1].status == "optimal").all() and np.allclose(batches[-1].objective[sample], optima, 1e-6, 1e-20)
    ):
        raise SystemExit(f"{batches[-1]} disagrees with the loop")
    return f"{seconds:.3g} s, {loop / seconds:.1f} times faster than the loop's {loop:.3g} s"


def _beside_scipy(A, B):
    return _beside_loop(A, B, lambda b: scipy.optimize.nnls(A, b)[0], _LOOPED, 3)


def spectra(options):
    rng = np.random.default_rng(options.seed)
    mixtures = datasets.unmixing(seed=options.seed)
    yield "Unmixing, beside SciPy's nnls", _beside_scipy(*mixtures)
    library = rng.random((198, 529))
    solve_many(library, rng.random((198, 5)), bounds=(0, None))
    sparsels.nnls(library, rng.random(198))
    yield "The same, after other solves", _beside_scipy(*mixtures)
    if options.data is None:
        return
    A = scipy.io.loadmat(options.data / "spectra" / "spectral_library_samson.mat")["A"]
    B = scipy.io.loadmat(options.data / "spectra" / "samson_1.mat")["V"]
    yield "Samson", _beside_scipy(A, B)
    copies = A[:, rng.integers(A.shape[1], size=_WIDE - A.shape[1])]
    wide = np.hstack([A, copies * (1 + 0.01 * rng.standard_normal(copies.shape))])
    yield f"Samson, with {_WIDE} spectra: copies with 1% of noise", _beside_scipy(wide, B)
    shares = partial(solve_many, A, bounds=(0, None), A_eq=np.ones((1, A.shape[1])), b_eq=[1])
    for label, pixels in (("shares that sum to one", B), ("those of fill values", np.full_like(B, -3.4e38))):
        yield f"Samson, {label}", f"{1e6 * best_seconds(partial(shares, pixels), 1) / B.shape[1]:.3g} µs a pixel"


def tomography(options):
    scans = [datasets.tomography(0.1, options.seed + k) for k in range(options.problems)]
    A, B = scans[0].A, np.column_stack([scan.b for scan in scans])
    yield f"{len(scans)} objects, beside our nnls", _beside_loop(A, B, lambda b: sparsels.nnls(A, b).x, len(scans), 1)

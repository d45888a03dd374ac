"""Problems from further fields for the gradient methods."""

import numpy as np
import scipy.sparse as sp
from scipy.spatial import KDTree

from sparsels import Inequalities, LeastSquares


def transcripts(scale=1.0, seed=0):
    """Transcript abundances from read depth: wide sparse NNLS, 20,000 exons by 100,000 candidate isoforms."""
    rng = np.random.default_rng(seed)
    exons, candidates, span = int(20_000 * scale), int(100_000 * scale), 60
    first = rng.integers(0, exons - span, candidates)
    kept = (rng.random((candidates, span)) < 0.7) & (np.arange(span) < rng.integers(8, span, (candidates, 1)))
    isoform, offset = np.nonzero(kept)
    exon = first[isoform] + offset
    lengths = rng.lognormal(0, 0.7, exons)
    A = sp.csr_array((lengths[exon], (exon, isoform)), shape=(exons, candidates))
    depth = A @ (rng.lognormal(2, 1.5, candidates) * (rng.random(candidates) < 0.05))
    return LeastSquares(A, rng.poisson(depth * rng.lognormal(0, 0.2, exons)), bounds=(0.0, np.inf))


def lighting(scale=1.0, seed=0):
    """Dim 3,600 ceiling lamps so that desks get enough light and nowhere gets too much: hinged rows, x >= 0."""
    rng = np.random.default_rng(seed)
    lamps, spots, side = int(3600 * scale), int(40_000 * scale), 60 * scale**0.5
    floor, ceiling = rng.uniform(0, side, (spots, 2)), rng.uniform(0, side, (lamps, 2))
    near = KDTree(floor).sparse_distance_matrix(KDTree(ceiling), 5.0, output_type="coo_matrix")
    height, power = rng.uniform(1.2, 2.5, lamps)[near.col], rng.lognormal(0, 1, lamps)[near.col]
    light = power * height**2 / (height**2 + near.data**2) ** 2
    L = sp.csr_array((light, (near.row, near.col)), shape=(spots, lamps))
    desk = np.sin(floor[:, 0] / 2) * np.sin(floor[:, 1] / 3) > 0.3
    A = sp.vstack([-3 * L[desk], L], format="csr")
    b = np.r_[np.full(desk.sum(), -1500.0), np.where(desk, 600.0, 200.0)]
    return Inequalities(A, b, bounds=(0.0, np.inf))


ALL = {f.__name__: f for f in (transcripts, lighting)}
PEERS = {"transcripts": ("lbfgsb", "piqp_residual"), "lighting": ("lbfgsb", "piqp")}

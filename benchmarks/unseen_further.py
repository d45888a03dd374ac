"""One problem for each structure, from further fields. They were written before the last tuning."""

import numpy as np
import scipy.sparse as sp
from scipy.spatial import Delaunay
from scipy.spatial.distance import cdist

from benchmarks.unseen_structured import incidence
from sparsels import Inequalities, LeastSquares, QuadraticProgram


def cubature(scale=1.0, seed=0):
    """A few of 15,000 points, with weights, that integrate 500 noisy snapshots: wide, dense NNLS."""
    rng = np.random.default_rng(seed)
    points = rng.random((int(15_000 * scale), 2))
    A = np.exp(-cdist(rng.random((500, 2)), points, "sqeuclidean") / rng.uniform(0.005, 0.1, (500, 1)))
    return LeastSquares(A, A.mean(axis=1) * rng.lognormal(0, 0.05, 500), bounds=(0.0, np.inf))


def reweighting(scale=1.0, seed=0):
    """Kernel mean matching of 3,000 samples to a shifted population: a dense H, a box and a limited sum."""
    rng = np.random.default_rng(seed)
    size = int(3000 * scale)
    samples, population = rng.standard_normal((size, 8)), 0.4 + 0.8 * rng.standard_normal((2000, 8))
    H, near = (np.exp(-cdist(samples, other, "sqeuclidean") / 8) for other in (samples, population))
    limits = {"A_ub": np.outer([1, -1], np.ones(size)), "b_ub": np.array([1.02, -0.98]) * size}
    return QuadraticProgram(H, -size * near.mean(axis=1), bounds=(0.0, 30.0), **limits)


def accounts(scale=1.0, seed=0):
    """Balance a sparse table of flows among 4,000 sectors to new totals: a diagonal objective and many rows."""
    rng = np.random.default_rng(seed)
    sectors = int(4000 * scale)
    weight, cells = rng.pareto(2.0, sectors) + 0.3, 60 * sectors
    ends = rng.choice(sectors, (2, cells), p=weight / weight.sum()) + np.array([[0], [sectors]])
    totals = sp.csr_array((np.ones(2 * cells), (ends.ravel(), np.tile(np.arange(cells), 2))), (2 * sectors, cells))
    flows = rng.lognormal(0, 2, cells)
    limits = {"A_eq": totals, "b_eq": totals @ (flows * rng.lognormal(0, 0.7, cells))}
    return LeastSquares(sp.diags_array(flows**-0.5), flows**0.5, bounds=(0.0, np.inf), **limits)


def battery(scale=1.0, seed=0):
    """Level 80,000 readings of a load with a store of limited power and capacity: banded equalities in a box."""
    rng = np.random.default_rng(seed)
    size = int(80_000 * scale)
    load = np.sin(np.arange(size) * 2 * np.pi / 96) + np.convolve(rng.normal(0, 0.1, size), np.ones(30), "same")
    eye = sp.eye_array(size)
    charge = {"A_eq": sp.hstack([-eye, eye - 0.999 * sp.eye_array(size, k=-1)]), "b_eq": np.zeros(size)}
    bounds = np.repeat([-0.6, 0.0], size), np.repeat([0.6, 15.0], size)
    return LeastSquares(
        sp.diags_array(np.repeat([1.0, 0.003], size)), np.r_[-load, np.zeros(size)], bounds=bounds, **charge
    )


def mosaic(scale=1.0, seed=0):
    """Limited brightness offsets of 200,000 overlapping tiles: a weighted Laplacian, given by its differences."""
    rng = np.random.default_rng(seed)
    size = int(200_000 * scale)
    links = incidence(points := rng.random((size, 2)))
    weights, offsets = rng.uniform(0.2, 1.0, links.shape[0]), np.sin(7 * points).sum(axis=1) + rng.normal(0, 0.1, size)
    seams = links @ offsets + rng.normal(0, 0.02, weights.size)
    return LeastSquares(sp.diags_array(weights) @ links, weights * seams, bounds=(-1.5, 1.5))


def aquifer(scale=1.0, seed=0):
    """Pumping at 12,000 cells from 500 well readings, with its damping given as rows: wide, dense and in a box."""
    rng = np.random.default_rng(seed)
    size = int(12_000 * scale)
    cells = rng.random((size, 2))
    G = -np.log(cdist(rng.random((500, 2)), cells) / 2 + 0.005) / size**0.5
    drawdown = G @ (np.sin(9 * cells).prod(axis=1) > 0.3) + rng.normal(0, 0.01, 500)
    A = sp.vstack([sp.csr_array(G), 0.02 * sp.eye_array(size)], format="csr")
    return LeastSquares(A, np.r_[drawdown, np.zeros(size)], bounds=(0.0, 1.0))


def panel(scale=1.0, seed=0):
    """The fairest sheet over a die, clamped at 30 of 40,000 nodes: fourth order, as rows of uneven weight."""
    rng = np.random.default_rng(seed)
    side = int(200 * scale**0.5)
    points = (np.indices((side, side)).reshape(2, -1).T + rng.uniform(-0.3, 0.3, (side * side, 2))) / side
    links = incidence(points)
    links = links[np.linalg.norm(links @ points, axis=1) < 3 / side]
    cells = np.bincount(Delaunay(points).simplices.ravel())
    A = sp.diags_array(np.exp(2 * np.sin(5 * points[:, 0])) / cells) @ (links.T @ links)
    lb, ub = 0.3 * np.exp(-20 * ((points - 0.5) ** 2).sum(axis=1)) - 0.1, np.full(side * side, np.inf)
    clamps = rng.choice(np.flatnonzero(lb < -0.05), 30, replace=False)
    lb[clamps] = ub[clamps] = rng.uniform(-0.05, 0.05, 30)
    return LeastSquares(A, np.zeros(side * side), bounds=(lb, ub))


def coverage(scale=1.0, seed=0):
    """Powers of 8,000 transmitters of very uneven reach, to serve some places and spare others: hinged rows."""
    rng = np.random.default_rng(seed)
    size, places = int(8000 * scale), int(120_000 * scale)
    reach = np.minimum(rng.pareto(1.3, size) * 40 + 20, places / 4).astype(int)
    columns = np.repeat(np.arange(size), reach)
    rows = (rng.integers(places, size=size)[columns] + rng.normal(0, reach[columns]).astype(int)) % places
    gains = sp.csr_array((rng.lognormal(0, 1, rows.size), (rows, columns)), (places, size))
    signs = np.where(rng.random(places) < 0.6, -1.0, 1.0)
    return Inequalities(sp.diags_array(signs) @ gains, np.where(signs < 0, -1.0, 3.0), bounds=(0.0, np.inf))


ALL = {f.__name__: f for f in (cubature, reweighting, accounts, battery, mosaic, aquifer, panel, coverage)}
PEERS = dict.fromkeys(("accounts", "battery", "mosaic", "panel"), ("piqp", "clarabel"))
PEERS |= {"cubature": ("nnls", "lbfgsb"), "reweighting": ("piqp_dense",), "coverage": ("lbfgsb",)}
PEERS |= {"aquifer": ("lbfgsb", "piqp_residual")}

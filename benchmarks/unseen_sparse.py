"""Sparse problems from further fields. They were written before the last tuning, and first run after it."""

import numpy as np
import scipy.sparse as sp
from scipy.ndimage import gaussian_filter
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial import KDTree

from benchmarks.unseen_structured import incidence
from sparsels import Inequalities, LeastSquares, QuadraticProgram


def dispatch(scale=1.0, seed=0):
    """Generation, line flows and shed load on a thinly meshed grid of 40,000 buses: a diagonal objective and rows."""
    rng = np.random.default_rng(seed)
    buses = int(40_000 * scale)
    points = rng.random((buses, 2)) * buses**0.5
    links = incidence(points)
    ends, length = links.indices.reshape(-1, 2).T, np.linalg.norm(links @ points, axis=1)
    tree = minimum_spanning_tree(sp.csr_array((length, ends), shape=(buses, buses)))
    built = (tree[*ends] > 0) | ((rng.random(length.size) < 0.2) & (length < 3))
    eye, plants = sp.eye_array(buses, format="csr"), rng.choice(buses, buses // 15, replace=False)
    load, rating = rng.lognormal(0, 0.6, buses), rng.choice([5.0, 15.0, 40.0], built.sum())
    return QuadraticProgram(
        H=sp.diags_array(np.r_[0.01 * length[built], rng.uniform(0.05, 0.5, plants.size), np.full(buses, 20.0)]),
        c=np.r_[np.zeros(rating.size), rng.uniform(1, 5, plants.size), np.full(buses, 30.0)],
        bounds=(np.r_[-rating, np.zeros(plants.size + buses)], np.r_[rating, rng.uniform(10, 60, plants.size), load]),
        A_eq=sp.hstack([links[built].T, eye[plants].T, eye], format="csr"),
        b_eq=load,
    )


def toolpath(scale=1.0, seed=0):
    """The path nearest to 100,000 points whose acceleration is limited: two-sided second differences."""
    size = int(100_000 * scale)
    bend = sp.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(size - 2, size))
    target = np.random.default_rng(seed).normal(0, 0.02, size).cumsum()
    rows = sp.vstack([bend, -bend], format="csr")
    return LeastSquares(sp.eye_array(size, format="csr"), target, A_ub=rows, b_ub=np.full(rows.shape[0], 1e-3))


def unwrapping(scale=1.0, seed=0):
    """A phase on 64 x 64 x 64 voxels from weighted differences: a singular Laplacian without bounds."""
    rng = np.random.default_rng(seed)
    side = int(64 * scale ** (1 / 3))
    eye, line = sp.eye_array(side), sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(side - 1, side))
    axes = (line, eye, eye), (eye, line, eye), (eye, eye, line)
    gradient = sp.vstack([sp.kron(sp.kron(a, b), c) for a, b, c in axes], format="csr")
    quality, phase = (gaussian_filter(rng.standard_normal((side,) * 3), width).ravel() for width in (4, 8))
    A = sp.diags_array(abs(gradient) @ np.exp(quality / quality.std())) @ gradient
    return LeastSquares(A, A @ phase / phase.std() + 0.05 * rng.standard_normal(A.shape[0]))


def labels(scale=1.0, seed=0):
    """Spread 200 known labels over the neighbour graph of 100,000 points in four dimensions."""
    rng = np.random.default_rng(seed)
    size = int(100_000 * scale)
    points = rng.standard_normal((size, 4)) + 3 * rng.integers(0, 2, (size, 1))
    distance, nearest = (found[:, 1:].ravel() for found in KDTree(points).query(points, 7))
    eye, weights = sp.eye_array(size, format="csr"), np.exp(-((distance / np.median(distance)) ** 2) / 4)
    edges = sp.diags_array(weights) @ (eye[nearest] - eye[np.repeat(np.arange(size), 6)])
    lb, ub, known = np.zeros(size), np.ones(size), rng.choice(size, 200, replace=False)
    lb[known] = ub[known] = points[known].sum(axis=1) > 6
    return QuadraticProgram(sp.csr_array(edges.T @ edges), np.full(size, 1e-4), bounds=(lb, ub))


def preferences(scale=1.0, seed=0):
    """A score from 200,000 noisy comparisons of sparse features: hinged rows, and free variables without damping."""
    rng = np.random.default_rng(seed)
    pairs, features = int(200_000 * scale), int(5000 * scale)
    often = 1 / np.arange(20, features + 20)
    places = np.repeat(np.arange(pairs), 12), rng.choice(features, 12 * pairs, p=often / often.sum())
    X = sp.csr_array((rng.standard_normal(12 * pairs), places), shape=(pairs, features))
    signs = np.sign(X @ rng.standard_normal(features) + rng.standard_normal(pairs))
    return Inequalities(sp.diags_array(-signs) @ X, -np.ones(pairs))


def layout(scale=1.0, seed=0):
    """Move 30,000 nodes of a drawing apart, and keep its shape: a Laplacian with separation rows."""
    size = int(30_000 * scale)
    points = np.random.default_rng(seed).random((size, 2)) * size**0.5
    links = incidence(points)
    across, up = (links @ points).T
    close = (np.abs(up) < 0.6) & (np.abs(across) < 3)
    return LeastSquares(
        A=sp.vstack([links, 0.1 * sp.eye_array(size)], format="csr"),
        b=np.r_[across, 0.1 * points[:, 0]],
        A_ub=sp.diags_array(-np.sign(across[close])) @ links[close],
        b_ub=np.full(close.sum(), -0.5),
    )


def demands(scale=1.0, seed=0):
    """Loads of 60,000 routes from counts on 8,000 links, of which a few are hubs: wide, sparse and in a box."""
    rng = np.random.default_rng(seed)
    links, routes = int(8000 * scale), int(60_000 * scale)
    often = rng.pareto(1.2, links) + 1
    places = rng.choice(links, 10 * routes, p=often / often.sum()), np.repeat(np.arange(routes), 10)
    A = sp.csr_array((np.ones(10 * routes), places), shape=(links, routes))
    counts = A @ (rng.random(routes) * (rng.random(routes) < 0.1))
    return LeastSquares(A, counts * rng.lognormal(0, 0.4, links), bounds=(0.0, 1.0))


ALL = {f.__name__: f for f in (dispatch, toolpath, unwrapping, labels, preferences, layout, demands)}
PEERS = dict.fromkeys(("dispatch", "toolpath", "layout"), ("piqp", "clarabel"))
PEERS |= dict.fromkeys(("unwrapping", "labels", "preferences", "demands"), ("lbfgsb",))

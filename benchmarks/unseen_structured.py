"""One problem from another field for each structure of docs/structured.md."""

import numpy as np
import scipy.sparse as sp
from scipy.signal import lfilter
from scipy.spatial import Delaunay

from sparsels import LeastSquares, QuadraticProgram


def advertising(scale=1.0, seed=0):
    """Share 40,000 audiences evenly among 400 campaigns: a diagonal objective, supply limits and promised totals."""
    rng = np.random.default_rng(seed)
    audiences, campaigns, choices = int(40_000 * scale), int(400 * scale**0.5), 6
    audience = np.repeat(np.arange(audiences), choices)
    campaign, pairs = rng.integers(campaigns, size=audience.size), np.arange(audience.size)
    visits = rng.lognormal(5, 1, audiences)[audience]
    delivered = sp.csr_array((visits, (campaign, pairs)), shape=(campaigns, pairs.size))
    share = rng.uniform(0.05, 0.24, campaigns)
    return QuadraticProgram(
        H=sp.diags_array(visits / share[campaign], format="csr"),
        c=-visits * (1 + rng.exponential(0.5, pairs.size)),
        bounds=(0.0, np.inf),
        A_ub=sp.csr_array((np.ones(pairs.size), (audience, pairs))),
        b_ub=np.ones(audiences),
        A_eq=delivered,
        b_eq=share * delivered.sum(axis=1),
    )


def ramping(scale=1.0, seed=0):
    """The feed-in nearest to 200,000 readings of a wind farm, within its rating and ramp limits: banded rows."""
    rng = np.random.default_rng(seed)
    n = int(200_000 * scale)
    wind = 0.5 + lfilter([0.03], [1.0, -0.995], rng.standard_normal(n))
    change = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(n - 1, n), format="csr")
    return LeastSquares(
        A=sp.eye_array(n, format="csr"),
        b=wind,
        bounds=(0.0, 1.0),
        A_ub=sp.vstack([change, -change], format="csr"),
        b_ub=np.repeat([0.01, 0.02], n - 1),
    )


def levelling(scale=1.0, seed=0):
    """Heights of 250,000 survey marks from levelled differences, with no datum: a weighted, singular Laplacian."""
    rng = np.random.default_rng(seed)
    points = rng.random((int(250_000 * scale), 2))
    difference = incidence(points)
    length = np.linalg.norm(difference @ points, axis=1)
    error = np.sqrt(length) * rng.choice([0.001, 0.004, 0.012], length.size)
    heights = 100 * np.sin(5 * points[:, 0]) * np.cos(3 * points[:, 1])
    return LeastSquares(
        A=sp.diags_array(1 / error) @ difference,
        b=difference @ heights / error + rng.normal(size=error.size),
    )


def seabed(scale=1.0, seed=0):
    """The smoothest chart through 40 soundings that is nowhere deeper than a survey: fourth order, 50,000 nodes."""
    rng = np.random.default_rng(seed)
    points = rng.random((int(50_000 * scale), 2)) ** [1.0, 1.5]
    difference = incidence(points)
    length = np.linalg.norm(difference @ points, axis=1)
    laplacian = difference.T @ sp.diags_array(np.median(length) / length) @ difference
    area = (abs(difference).T @ length / abs(difference).sum(axis=0)) ** 2
    waves = rng.normal(0, 12, (2, 30))
    lb = np.cos(points @ waves + rng.uniform(0, 7, 30)).sum(axis=1) - 30
    ub, soundings = np.full(lb.size, np.inf), rng.choice(lb.size, 40, replace=False)
    lb[soundings] = ub[soundings] = lb[soundings] + 1
    return LeastSquares(A=sp.csr_array(sp.diags_array(area**-0.5) @ laplacian), b=np.zeros(lb.size), bounds=(lb, ub))


def truss(scale=1.0, seed=0):
    """A plane truss of 40,000 joints, pinned at one end, sags onto uneven ground: two unknowns at each node."""
    rng = np.random.default_rng(seed)
    points = rng.random((int(40_000 * scale), 2)) * [4.0, 1.0]
    difference, spacing = incidence(points), 2 / len(points) ** 0.5
    bars = difference @ points
    length = np.linalg.norm(bars, axis=1)
    strain = sp.hstack([sp.diags_array(along / length**1.5) @ difference for along in bars.T], format="csr")
    lb, ub = np.full((2, len(points)), -np.inf), np.full((2, len(points)), np.inf)
    lowest, pinned = points[:, 1] < 2 * spacing, points[:, 0] < 2 * spacing
    lb[1, lowest] = -0.01 * (1.2 + np.sin(7 * points[lowest, 0]))
    lb[:, pinned] = ub[:, pinned] = 0.0
    weight = np.repeat([0.0, 0.02 * spacing], len(points))
    return QuadraticProgram(H=sp.csr_array(strain.T @ strain), c=weight, bounds=(lb.ravel(), ub.ravel()))


def incidence(points):
    """A row of -1 and 1 for each edge of the points' Delaunay triangulation."""
    starts, neighbours = Delaunay(points).vertex_neighbor_vertices
    edges = sp.triu(sp.csr_array((np.ones(neighbours.size), neighbours, starts)), format="coo")
    nodes = sp.eye_array(len(points), format="csr")
    return nodes[edges.col] - nodes[edges.row]


ALL = {f.__name__: f for f in (advertising, ramping, levelling, seabed, truss)}
PEERS = dict.fromkeys(ALL, ("piqp", "clarabel"))

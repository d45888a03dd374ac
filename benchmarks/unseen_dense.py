"""Dense and working-set problems from other fields. All but `filter_design` have since been used in tuning."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.spatial.distance import cdist

Data = dict[str, Any]


def synthetic_control(scale: float = 1.0, seed: int = 0) -> Data:
    """Match one series by a weighted mean of 12,000 others, none above a tenth: wide, dense, with a sum to one."""
    rng = np.random.default_rng(seed)
    m, n = int(600 * scale**0.5), int(12_000 * scale)
    trends = rng.standard_normal((m, 15)).cumsum(axis=0)
    series = trends @ rng.gamma(0.5, size=(15, n + 1)) + 2 * rng.standard_normal((m, n + 1))
    return {
        "A": series[:, 1:].copy(),
        "b": series[:, 0],
        "bounds": (0.0, 0.1),
        "A_eq": np.ones((1, n)),
        "b_eq": np.ones(1),
    }


def isoforms(scale: float = 1.0, seed: int = 0) -> Data:
    """Amounts of 200,000 candidate transcripts from 5,000 probes, 150 of them present: wide sparse NNLS."""
    rng = np.random.default_rng(seed)
    m, n, probes = int(5000 * scale**0.5), int(200_000 * scale), 25
    rows = (rng.integers(m, size=(n, 1)) + rng.integers(m // 10, size=(n, probes))) % m
    A = sp.csr_array((rng.random(n * probes), (rows.ravel(), np.repeat(np.arange(n), probes))), shape=(m, n))
    amounts = np.zeros(n)
    amounts[rng.choice(n, int(150 * scale**0.5), replace=False)] = rng.lognormal(size=int(150 * scale**0.5))
    return {"A": A, "b": A @ amounts + 0.02 * rng.standard_normal(m) - 0.03, "bounds": (0.0, np.inf)}


def portfolio(scale: float = 1.0, seed: int = 0) -> Data:
    """3,000 assets with a dense covariance: long only, capped, fully invested, with limits on ten sectors."""
    rng = np.random.default_rng(seed)
    n = int(3000 * scale)
    loadings = np.c_[rng.normal(1, 0.3, n), 0.3 * rng.standard_normal((n, 30))] * 0.15
    sectors = (rng.integers(10, size=n) == np.arange(10)[:, None]).astype(float)
    return {
        "H": loadings @ loadings.T + np.diag(rng.uniform(0.1, 0.4, n) ** 2),
        "c": -0.05 * rng.normal(0.06, 0.03, n),
        "bounds": (0.0, 30 / n),
        "A_eq": np.ones((1, n)),
        "b_eq": np.ones(1),
        "A_ub": sectors,
        "b_ub": np.full(10, 0.11),
    }


def contact(scale: float = 1.0, seed: int = 0) -> Data:
    """A rough sphere pressed on an elastic half-space, by 3,600 boundary elements: a dense H, and no tension."""
    rng = np.random.default_rng(seed)
    side = int(60 * scale**0.5)
    cells = np.indices((side, side)).reshape(2, -1).T / side - 0.5
    waves = rng.normal(0, 25, (2, 40))
    gaps = (cells**2).sum(axis=1) + 0.003 * np.cos(cells @ waves + rng.uniform(0, 7, 40)).sum(axis=1)
    flexibility = 1 / np.maximum(cdist(cells, cells), 1 / (3.525 * side)) / side**2
    return {"H": flexibility, "c": gaps - 0.25, "bounds": (0.0, np.inf)}


def gravity(scale: float = 1.0, seed: int = 0) -> Data:
    """Densities of 16,000 buried cells from 600 readings, damped and within limits: wide, with many variables free."""
    rng = np.random.default_rng(seed)
    m, side = int(600 * scale**0.5), int(40 * scale**0.5)
    cells = (np.indices((side, side, 10)).reshape(3, -1).T + 0.5) / [side, side, 25]
    A = cells[:, 2] ** 2 / cdist(np.c_[rng.random((m, 2)), np.full(m, -0.02)], cells) ** 3 / side**2
    bodies = (cdist(cells, rng.uniform(0.1, 0.9, (6, 3)) * [1, 1, 0.4]) < 0.13).any(axis=1)
    return {"A": A, "b": A @ (0.1 + 0.9 * bodies) + 0.002 * rng.standard_normal(m), "damp": 0.01, "bounds": (0.0, 0.6)}


def emissions(scale: float = 1.0, seed: int = 0) -> Data:
    """Sources on a 50 x 50 map from 4,000 plume readings, over first differences: a sparse matrix with a full Gram."""
    rng = np.random.default_rng(seed)
    m, side = int(4000 * scale), int(50 * scale**0.5)
    cells = np.indices((side, side)).reshape(2, -1).T / side
    wind = np.exp(2j * np.pi * rng.random((m, 1)))
    offsets = (rng.random((m, 2)) @ [[1], [1j]] - cells @ [1, 1j]) / wind
    spread = 0.02 + 0.2 * np.abs(offsets.real)
    plumes = (offsets.real > 0) * np.exp(-0.5 * (offsets.imag / spread) ** 2) * 0.02 / spread
    plumes[plumes < 1e-3] = 0.0
    sources = np.maximum(np.exp(-cdist(cells, rng.random((12, 2)), "sqeuclidean") / 0.01).sum(axis=1) - 0.1, 0)
    return _smoothed(plumes, plumes @ sources + 0.05 * rng.standard_normal(m), side)


def ensemble(scale: float = 1.0, seed: int = 0) -> Data:
    """Blend 300 forecasts over 150,000 cases, with weights that sum to one and three limits on groups: tall."""
    rng = np.random.default_rng(seed)
    m, n = int(150_000 * scale), 300
    truth = rng.standard_normal(m)
    errors = rng.standard_normal((m, 20)) @ rng.normal(0.1, 0.1, (20, n)) + rng.uniform(
        0.3, 1, n
    ) * rng.standard_normal((m, n))
    return {
        "A": truth[:, None] + errors,
        "b": truth,
        "bounds": (0.0, np.inf),
        "A_eq": np.ones((1, n)),
        "b_eq": np.ones(1),
        "A_ub": (np.arange(n) % 4 == np.arange(3)[:, None]).astype(float),
        "b_ub": np.full(3, 0.2),
    }


def magnetics(scale: float = 1.0, seed: int = 0) -> Data:
    """Magnetisation on a 90 x 90 map from 600 readings, over first differences: full rows, and too wide for A'A."""
    rng = np.random.default_rng(seed)
    m, side = int(600 * scale**0.5), int(90 * scale**0.5)
    cells = np.indices((side, side)).reshape(2, -1).T / side
    fields = 0.05 / (cdist(rng.random((m, 2)), cells, "sqeuclidean") + 0.05**2) ** 1.5 / side**2
    bodies = np.maximum(np.exp(-cdist(cells, rng.random((8, 2)), "sqeuclidean") / 0.02).sum(axis=1) - 0.3, 0)
    return _smoothed(fields, fields @ bodies + 0.02 * rng.standard_normal(m), side)


def filter_design(scale: float = 1.0, seed: int = 0) -> Data:
    """A least-squares low-pass filter of 300 terms, with its ripple limited at 3,000 frequencies: many dense rows."""
    n = int(300 * scale**0.5)
    frequencies = np.linspace(0, np.pi, 10 * n)
    frequencies = frequencies[np.abs(frequencies - 1) > 9 / n]
    A, ideal = np.cos(frequencies[:, None] * np.arange(n)), (frequencies < 1) * 1.0
    ripple = 0.45 * np.abs(A @ np.linalg.lstsq(A, ideal)[0] - ideal).max()
    return {"A": A, "b": ideal, "A_ub": np.vstack([A, -A]), "b_ub": np.r_[ideal + ripple, ripple - ideal]}


def _smoothed(rows: Any, readings: Any, side: int) -> Data:
    """A nonnegative fit on a square map, over a tenth of its first differences."""
    line = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(side - 1, side))
    smoothing = sp.vstack([sp.kron(line, sp.eye_array(side)), sp.kron(sp.eye_array(side), line)])
    return {
        "A": sp.vstack([sp.csr_array(rows), 0.1 * smoothing], format="csr"),
        "b": np.r_[readings, np.zeros(smoothing.shape[0])],
        "bounds": (0.0, np.inf),
    }


ALL = {
    f.__name__: f
    for f in (synthetic_control, isoforms, portfolio, contact, gravity, emissions, ensemble, magnetics, filter_design)
}
PEERS = {
    "synthetic_control": ("piqp_residual", "piqp_dense"),
    "isoforms": ("lbfgsb", "piqp_residual"),
    "portfolio": ("piqp_dense", "osqp"),
    "contact": ("lbfgsb", "nnls_cholesky", "piqp_dense"),
    "gravity": ("lbfgsb", "piqp_residual"),
    "emissions": ("nnls_cholesky", "piqp_dense", "lbfgsb"),
    "ensemble": ("piqp_dense",),
    "magnetics": ("lbfgsb",),
    "filter_design": ("piqp_dense",),
}

"""Whether H is convex, and how much curvature it is proven to have."""

from typing import NoReturn

import numpy as np
import scipy.sparse as sp

from sparsels.errors import Breakdown, InvalidProblem, TooLarge
from sparsels.form.form import Form
from sparsels.linalg.arrays import EPS, Indices, Sparse, Vector
from sparsels.linalg.factors.base import Factor
from sparsels.linalg.fused import dot, norm
from sparsels.linalg.matrix import Matrix

PROBE_STEPS = 20

# Printing a semidefinite H with a unit diagonal to six decimals lowers an eigenvalue by at most this for each entry
# of a row. In long rows the errors mostly cancel, hence the cap.
_PRINTED_ROUNDING, _MOST_EXCUSED = 5e-7, 5e-5
_LARGEST_DENSE = 150
_MOST_ANALYSED_ENTRIES = 400_000
_CHEAP_FACTOR_SECONDS = 0.05
_INVERSE_STEPS = 6


def require_convex(form: Form, probe_steps: int = PROBE_STEPS) -> Vector | float:
    """Refuse an H that is found not to be convex. Returns m such that ``H + ridge I`` is at least ``diag(m)``.

    Diagonal dominance or a cheap factorisation settles the matter. Otherwise `probe_steps` products look for
    downward curvature, and can miss it.
    """
    if form.H is None or not form.size:
        return form.ridge
    modulus = None if form.H.sparse is None else _modulus_of_entries(form.H.sparse)
    if modulus is None:
        _probe(form.H, probe_steps)
        return form.ridge
    return form.ridge + (float(modulus[0]) if modulus.min() == modulus.max() else modulus)


def _modulus_of_entries(H: Sparse) -> Vector | None:
    diagonal = H.diagonal()
    sizes = sp.csr_array((np.abs(H.data), H.indices, H.indptr), shape=H.shape)
    row_sums = sizes @ np.ones(diagonal.size)
    allowance = EPS * (4 + np.diff(H.indptr)) * row_sums
    excess = 2 * diagonal - row_sums
    if (excess >= -allowance).all():
        return np.asarray(np.maximum(excess - allowance, 0.0))
    flat = (diagonal <= 0) & (row_sums > 0)
    if flat.any():
        _refuse(f"H[{np.argmax(flat)}, {np.argmax(flat)}] gives no curvature the right way, yet its row is not zero")
    if H.nnz > _MOST_ANALYSED_ENTRIES:
        return None
    coupled = np.flatnonzero((np.diff(H.indptr) > 1) & (diagonal > 0))
    least = _least_scaled_eigenvalue(H, coupled, diagonal[coupled] ** -0.5)
    if least is None:
        return None
    modulus = diagonal.copy()
    modulus[coupled] *= max(least, 0.0)
    return np.asarray(modulus)


def _least_scaled_eigenvalue(H: Sparse, kept: Indices, scale: Vector) -> float | None:
    """A lower bound for the block `kept` scaled to a unit diagonal; None if that would be costly."""
    allowance = 16 * EPS * kept.size
    excused = min(_PRINTED_ROUNDING * np.diff(H.indptr).max(), _MOST_EXCUSED)
    if H.shape[0] > _LARGEST_DENSE:
        H = H[kept][:, kept]
        if kept.size > _LARGEST_DENSE:
            scaling = sp.diags_array(scale)
            return _by_factoring(sp.tril(scaling @ H @ scaling, format="csc"), allowance, excused)
        block = H.toarray()
    else:
        block = H.toarray()[np.ix_(kept, kept)]
    block = scale[:, None] * block * scale
    eigenvalues = np.linalg.eigvalsh(np.clip(block, -2.0, 2.0))  # an entry above 1 is fatal; clipped, it is finite
    if eigenvalues[0] < -excused:
        _refuse("H has an eigenvalue of the wrong sign")
    return float(eigenvalues[0] - allowance * eigenvalues[-1])


def _by_factoring(lower: Sparse, allowance: float, excused: float) -> float | None:
    """A Cholesky factor of ``H - s I`` exists only if every eigenvalue is above s, rounding aside."""
    from sparsels.linalg.factors.choose import analyse

    lower.sum_duplicates()
    try:
        factor = analyse(lower, definite=True, max_seconds=_CHEAP_FACTOR_SECONDS)
    except TooLarge:
        return None
    if not _factors(factor, lower, -allowance):
        if not _factors(factor, lower, -excused):
            _refuse("H has an eigenvalue of the wrong sign")
        return 0.0
    vector = np.random.default_rng(0).standard_normal(lower.shape[0])
    for _ in range(_INVERSE_STEPS):
        vector = factor.solve(vector / norm(vector))
    shift = 0.5 / norm(vector)
    return shift - allowance if shift > 2 * allowance and _factors(factor, lower, shift) else 0.0


def _factors(factor: Factor, lower: Sparse, shift: float) -> bool:
    values = lower.data.copy()
    values[lower.indptr[:-1]] -= shift
    try:
        factor.factor(values)
    except Breakdown:
        return False
    return True


def _probe(H: Matrix, steps: int) -> None:
    """Lanczos steps: their least Ritz value is a curvature that H really has."""
    size = H.shape[0]
    scale = np.ones(size) if H.sparse is None else np.where(H.diagonal > 0, H.diagonal, 1.0) ** -0.5
    vector, previous = np.random.default_rng(0).standard_normal(size), np.zeros(size)
    length = norm(vector)
    diagonal, lengths = [], []
    for _ in range(min(steps, size)):
        vector /= length
        following = scale * H.dot(scale * vector) - length * previous
        diagonal.append(dot(vector, following))
        following -= diagonal[-1] * vector
        previous, vector, length = vector, following, norm(following)
        lengths.append(length)
        if not length > 1e-7 * max(map(abs, diagonal)):
            break
    if diagonal and np.isfinite(diagonal).all():
        ritz = np.linalg.eigvalsh(np.diag(diagonal) + np.diag(lengths[:-1], -1))
        if ritz[0] < -_MOST_EXCUSED * abs(ritz[-1]):
            _refuse("the objective curves the wrong way along some direction")


def _refuse(evidence: str) -> NoReturn:
    raise InvalidProblem(
        f"the problem is not convex: {evidence}; H must be positive semidefinite (negative semidefinite to maximise)"
    )

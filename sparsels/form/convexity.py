"""Whether H is convex, how much curvature it is proven to have, and what rounding took from it.

Eigenvalues here are those of H scaled to a unit diagonal.
"""

from collections.abc import Callable
from typing import NamedTuple, NoReturn, TypeAlias
from weakref import WeakKeyDictionary

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack

from sparsels.errors import Breakdown, InvalidProblem, TooLarge
from sparsels.form.printed import decimal_rounding, significant_rounding
from sparsels.linalg.arrays import EPS, Mask, MatrixLike, Sparse, Vector, magnitudes
from sparsels.linalg.fused import norm
from sparsels.linalg.krylov import ritz_values
from sparsels.linalg.matrix import DenseMatrix, Matrix, SparseMatrix

Solve: TypeAlias = Callable[[Vector], Vector]
Explained: TypeAlias = Callable[[MatrixLike, Vector], float]  # the deficit that rounding explains in a scaled H

PROBE_STEPS = 12  # Lanczos steps; they find a negative eigenvalue of a few percent of the largest
_LARGEST_EIGEN = 150  # order up to which all eigenvalues take under a millisecond
_LARGEST_PLAIN = 20  # order up to which the number of calls is the whole cost, and a rough modulus will do
_PLAINLY_DEFINITE = 1e-8  # an eigenvalue that rounding in a factor of that order moves by far less than half
_LARGEST_DENSE = 1000  # and up to which two dense Cholesky factors take about 20 ms
_MOST_ANALYSED_ENTRIES = 400_000  # of a sparse H; ordering more takes over 50 ms
_CHEAP_FACTOR_SECONDS = 0.05  # for a factor that proves curvature: a delay that nobody notices
_SAMPLED_ORDER = 400  # a leading block of this order shows the rounding of a covariance of lower rank
_USUAL_ROUNDING, _USUAL_DEFICIT = 5e-7, 5e-5  # granted without evidence: six digits in an entry, and in all
_INVERSE_STEPS = 6  # of inverse iteration; the estimate is then within the factor of two that is given away


class Convexity(NamedTuple):
    modulus: Vector | float  # H + diag(shift) is at least diag(modulus)
    shift: Vector | None = None  # that makes an H convex which rounding has left slightly indefinite


_known: WeakKeyDictionary[Matrix, Convexity | None] = WeakKeyDictionary()


def made_convex(H: Matrix) -> tuple[Matrix, Vector | None]:
    """H, or if rounding has left it slightly indefinite, H plus a small diagonal; and that diagonal."""
    found = _by_entries(H)
    if found is None or found.shift is None:
        return H, None
    shifted: Matrix
    if isinstance(H, DenseMatrix):
        shifted = DenseMatrix(H.entries + np.diag(found.shift), H.counter)
    else:
        shifted = SparseMatrix(sp.csr_array(H.sparse + sp.diags_array(found.shift)), H.counter)
    _known[shifted] = Convexity(found.modulus)
    return shifted, found.shift


def proven_modulus(H: Matrix, probe_steps: int = PROBE_STEPS) -> Vector | float:
    """m such that H is at least ``diag(m)``. An H that is found not to be convex is refused.

    Diagonal dominance or a cheap factorisation settles the matter. Otherwise `probe_steps` products look for
    downward curvature, and can miss it.
    """
    found = _by_entries(H)
    if found is None:
        _probe(H, probe_steps)
        found = _known[H] = Convexity(0.0)
    return found.modulus if found.shift is None else 0.0


def _by_entries(H: Matrix) -> Convexity | None:
    if H not in _known:
        entries = H.entries if isinstance(H, DenseMatrix) else H.sparse
        _known[H] = None if entries is None else _analysed(entries, H.diagonal)
    return _known[H]


def _analysed(H: MatrixLike, diagonal: Vector) -> Convexity | None:
    is_dense = isinstance(H, np.ndarray)
    if is_dense and diagonal.size > _LARGEST_DENSE and _is_semidefinite(H[:_SAMPLED_ORDER, :_SAMPLED_ORDER]):
        return None
    if is_dense and diagonal.size <= _LARGEST_PLAIN and (found := _if_plainly_definite(H, diagonal)):
        return found
    row_sums = magnitudes(H) @ np.ones(diagonal.size)
    lengths = (H != 0).sum(axis=1) if is_dense else np.diff(H.indptr)
    allowance = EPS * (4 + lengths) * row_sums
    excess = 2 * diagonal - row_sums
    if (excess >= -allowance).all():
        return Convexity(_compact(np.maximum(excess - allowance, 0.0)))
    try:
        found = _in_own_units(H, diagonal, row_sums, lengths)
    except InvalidProblem:
        if (printed := _as_printed(H, diagonal, lengths > 0)) is None:
            raise
        return printed
    return found if found is None or found.shift is None else _as_printed(H, diagonal, lengths > 0) or found


def _in_own_units(H: MatrixLike, diagonal: Vector, row_sums: Vector, lengths: Vector) -> Convexity | None:
    flat = (diagonal <= 0) & (row_sums > 0)
    if flat.any():
        _refuse(f"H[{np.argmax(flat)}, {np.argmax(flat)}] gives no curvature the right way, yet its row is not zero")
    return _measured(H, (lengths > 1) & (diagonal > 0), diagonal, _deficit_by_digits)


def _as_printed(H: MatrixLike, diagonal: Vector, used: Mask) -> Convexity | None:
    """Fixed decimals change all entries alike, however small their diagonal; so the shift is alike for all."""
    error = decimal_rounding(H[H != 0] if isinstance(H, np.ndarray) else H.data, diagonal[used])
    if not error:
        return None
    unit = np.where(used, diagonal.max(), 0.0)
    try:
        return _measured(H, used, unit, lambda block, scale: _largest_effect(block, scale, error))
    except InvalidProblem:
        return None


def _measured(H: MatrixLike, coupled: Mask, unit: Vector, explained: Explained) -> Convexity | None:
    least = _least_eigenvalue(H, coupled, unit, explained)
    if least is None:
        return None
    # Twice the deficit leaves as much curvature as was lacking, which keeps x from running off along a flat direction.
    shift = None if least >= 0 else np.where(coupled, -2.0 * least * unit, 0.0)
    return Convexity(_compact(np.where(coupled, (least if least >= 0 else -0.5 * least) * unit, unit)), shift)


def _is_semidefinite(block: Vector) -> bool:
    """To the rounding of float64; a singular H that was printed or held in float32 is not."""
    diagonal = block.diagonal()
    return not lapack.dpotrf(block + np.diag(np.where(diagonal > 0, 16 * EPS * len(block) * diagonal, 1.0)))[1]


def _if_plainly_definite(H: Vector, diagonal: Vector) -> Convexity | None:
    """The usual small case, in a few calls. The trace of the inverse bounds its largest eigenvalue."""
    R, failed = lapack.dpotrf(H)
    if failed:
        return None
    inverse = lapack.dtrtri(R, overwrite_c=1)[0]
    least = 0.5 / float(diagonal.dot(np.vecdot(inverse, inverse)))
    return Convexity(least * diagonal) if least > _PLAINLY_DEFINITE else None


def _least_eigenvalue(H: MatrixLike, coupled: Mask, unit: Vector, explained: Explained) -> float | None:
    """A lower bound for the block `coupled`, or zero if it is singular to rounding; None if that would be costly."""
    scale, is_dense = unit[coupled] ** -0.5, isinstance(H, np.ndarray)
    if not is_dense and H.nnz > _MOST_ANALYSED_ENTRIES:
        return None
    H = H.toarray() if not is_dense and H.shape[0] <= _LARGEST_EIGEN else H
    H = H if coupled.all() else H[coupled][:, coupled]
    allowance = 16 * EPS * scale.size
    if scale.size <= _LARGEST_EIGEN:
        block = scale[:, None] * (H if isinstance(H, np.ndarray) else H.toarray()) * scale
        eigenvalues = lapack.dsyevd(np.clip(block, -2.0, 2.0), compute_v=0)[0]  # an entry above 1 is fatal anyway
        least, error = float(eigenvalues[0]), allowance * float(eigenvalues[-1])
        if least < -error and -least > explained(H, scale):
            _refuse_eigenvalue(f"{least:.3g}", -least)
        return least if least < -error else max(least - error, 0.0)
    if not is_dense:  # a band's factor sums no more terms than the band is wide
        width = int(np.abs(np.subtract(*H.tocoo().coords)).max())
        allowance = min(allowance, EPS * (width + 2) * (2 * width + 1))
    factor = _dense_factor(scale[:, None] * H * scale) if is_dense else _sparse_factor(H, scale)
    if factor is None:
        return None
    solve = factor(-allowance)
    if solve is None:
        return -_deficit(factor, allowance, explained(H, scale), scale.size)
    return _by_factoring(factor, solve, scale, allowance)


def _by_factoring(factor: Callable[[float], Solve | None], solve: Solve, scale: Vector, allowance: float) -> float:
    """A Cholesky factor of ``H - s I`` exists only if every eigenvalue is above s, rounding aside."""
    vector = np.random.default_rng(0).standard_normal(scale.size)
    for _ in range(_INVERSE_STEPS):
        vector = solve(vector / norm(vector))
    shift = 0.5 / norm(vector)
    return shift - allowance if shift > 2 * allowance and factor(shift) else 0.0


def _deficit(factor: Callable[[float], Solve | None], allowance: float, explained: float, order: int) -> float:
    """Bisect for the size of the most negative eigenvalue, to a factor of two."""
    low, high = (allowance, explained) if factor(-explained) else (explained, float(order))
    for _ in range(6):
        middle = (low * high) ** 0.5
        low, high = (low, middle) if factor(-middle) else (middle, high)
    if high > explained:
        _refuse_eigenvalue(f"between {-high:.2g} and {-low:.2g}", high)
    return high


def _deficit_by_digits(H: MatrixLike, scale: Vector) -> float:
    entries = sp.coo_array(H)
    usual = min(_USUAL_ROUNDING * np.bincount(entries.row).max(), _USUAL_DEFICIT)
    return max(float(usual), _largest_effect(entries, scale, significant_rounding(entries.data)))


def _largest_effect(H: MatrixLike, scale: Vector, errors: Vector | float) -> float:
    """How far these `errors` in the entries can have lowered an eigenvalue."""
    entries = sp.coo_array(H)
    errors = errors * scale[entries.row] * scale[entries.col]
    # Errors of random sign add as a square root; the largest row sum of their sizes is the strict limit.
    likely = 1.5 * np.sqrt(np.bincount(entries.row, errors**2).max())
    return float(min(np.bincount(entries.row, errors).max(), likely))


def _dense_factor(block: Vector) -> Callable[[float], Solve | None]:
    def factor(shift: float) -> Solve | None:
        shifted = block.copy()
        shifted.reshape(-1)[:: len(block) + 1] -= shift
        lower, failed = lapack.dpotrf(shifted.T, lower=1, clean=0, overwrite_a=1)
        return None if failed else lambda rhs: np.asarray(lapack.dpotrs(lower, rhs, lower=1)[0])

    return factor


def _sparse_factor(H: Sparse, scale: Vector) -> Callable[[float], Solve | None] | None:
    from sparsels.linalg.factors.choose import analyse

    lower = sp.tril(sp.diags_array(scale) @ H @ sp.diags_array(scale), format="csc")
    lower.sum_duplicates()
    try:
        analysed = analyse(lower, definite=True, max_seconds=_CHEAP_FACTOR_SECONDS)
    except TooLarge:
        return None

    def factor(shift: float) -> Solve | None:
        values = lower.data.copy()
        values[lower.indptr[:-1]] -= shift
        try:
            analysed.factor(values)
        except Breakdown:
            return None
        return analysed.solve

    return factor


def _probe(H: Matrix, steps: int) -> None:
    """Lanczos steps: their least Ritz value is a curvature that H really has."""
    size = H.shape[0]
    has_diagonal = isinstance(H, DenseMatrix) or H.sparse is not None
    scale = np.where(H.diagonal > 0, H.diagonal, 1.0) ** -0.5 if has_diagonal else np.ones(size)
    *_, ritz = np.zeros(1), *ritz_values(lambda vector: scale * H.dot(scale * vector), size, steps)
    if ritz[0] < -_USUAL_DEFICIT * abs(ritz[-1]):
        _refuse(f"along some direction H curves the wrong way by {-ritz[0] / abs(ritz[-1]):.2g} of its most")


def _compact(modulus: Vector) -> Vector | float:
    return float(modulus[0]) if modulus.size and modulus.min() == modulus.max() else modulus


def _refuse_eigenvalue(value: str, size: float) -> NoReturn:
    _refuse(
        f"scaled to a unit diagonal, H has an eigenvalue of the wrong sign, {value}, which the rounding of its entries "
        f"does not explain. If it is an estimate, set its negative eigenvalues to zero, or multiply its diagonal by "
        f"1 + {1.05 * size:.2g}"
    )


def _refuse(evidence: str) -> NoReturn:
    raise InvalidProblem(
        f"the problem is not convex: {evidence}; H must be positive semidefinite (negative semidefinite to maximise)"
    )

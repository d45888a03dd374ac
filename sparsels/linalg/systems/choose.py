"""Choose how to solve the saddle-point system, from the caller's wish or the matrices' structure."""

from collections.abc import Callable

import numpy as np

from sparsels.errors import InvalidProblem, TooLarge, TooSlow
from sparsels.linalg.bands.cholesky import WIDEST_BAND
from sparsels.linalg.bands.gram import half_bandwidth
from sparsels.linalg.matrix import DenseMatrix, Matrix, SparseMatrix
from sparsels.linalg.structure import has_entries
from sparsels.linalg.systems.assembly import rows_to_fold
from sparsels.linalg.systems.base import System

LINEAR_SOLVERS = ("auto", "cholmod", "banded", "ldl", "lsqr", "cg", "amg")
ITERATIVE = ("lsqr", "cg", "amg")

_SHORTEST_BAND = 2000  # variables; a shorter band is assembled like any matrix, in about a millisecond
_REPEATED_QR_WORK = 2e8  # rows times columns squared: a tenth of a second, which a method may pay at every step
_FREE_QR_WORK = 2e6  # rows times columns squared: a millisecond or so


def choose_system(
    H: Matrix | None,
    B: Matrix | None,
    check_time: Callable[[], None],
    *,
    size: int,
    fit_rows: int,
    wish: str,
    max_seconds: float,
) -> System:
    """A system for H and B, whose first `fit_rows` rows are least-squares rows.

    `wish` is one of `LINEAR_SOLVERS`, "qr", or "shortest" for one that gives the shortest of several solutions.
    Under "auto" a factor that does not fit, or takes over `max_seconds`, gives way to conjugate gradients.
    """
    if wish == "shortest":
        wish = "qr" if suits_qr(H, B, _REPEATED_QR_WORK) else "lsqr"
    if wish in ITERATIVE:
        return _iterative(wish, H, B, check_time)
    only_fit = B is None or B.shape[0] == fit_rows
    if wish == "qr" or (wish == "auto" and only_fit and suits_qr(H, B, _FREE_QR_WORK)):
        from sparsels.linalg.systems.orthogonal import OrthogonalSystem

        return OrthogonalSystem(H, B, check_time)
    if wish in ("auto", "banded") and (only_fit or _all_folded(B, fit_rows)) and has_narrow_band(H, B, size):
        from sparsels.linalg.systems.banded import BandedSystem

        return BandedSystem(H, B, check_time)
    if has_entries(H, B):
        from sparsels.linalg.systems.direct import DirectSystem

        try:
            return DirectSystem(H, B, check_time, size=size, fit_rows=fit_rows, backend=wish, max_seconds=max_seconds)
        except TooLarge as refusal:
            if wish != "auto":
                raise
            system = _iterative("cg", H, B, check_time)
            system.seconds = refusal.seconds if isinstance(refusal, TooSlow) else system.seconds
            return system
    elif wish != "auto":
        raise InvalidProblem(
            f"linear_solver={wish!r} needs the entries of every matrix, but one is an operator; "
            'use "cg" or "lsqr", or pass a sparse matrix'
        )
    return _iterative("cg", H, B, check_time)


def _all_folded(B: Matrix | None, fit_rows: int) -> bool:
    """Whether a general factor would take the constraint rows into B'B as well."""
    return isinstance(B, SparseMatrix) and bool(rows_to_fold(B.entries, fit_rows)[fit_rows:].all())


def has_narrow_band(H: Matrix | None, B: Matrix | None, size: int) -> bool:
    """Whether H + B'B is long and narrow enough for the band kernels."""
    if size < _SHORTEST_BAND or (H is None and B is None):
        return False
    for matrix in (H, B):  # spare a full matrix its conversion
        if (
            isinstance(matrix, DenseMatrix)
            and np.count_nonzero(matrix.entries[len(matrix.entries) // 2 :][:1]) > 2 * WIDEST_BAND + 1
        ):
            return False
    width = half_bandwidth(H, B)
    return width is not None and width <= WIDEST_BAND


def suits_qr(H: Matrix | None, B: Matrix | None, work: float) -> bool:
    """Whether this is plain least squares, and a dense orthogonal factorisation takes at most `work` steps."""
    if H is not None or B is None:
        return False
    rows, columns = B.shape
    return max(rows, columns) * columns**2 <= work and has_entries(B)


def _iterative(name: str, H: Matrix | None, B: Matrix | None, check_time: Callable[[], None]) -> System:
    if name == "amg":
        from sparsels.linalg.systems.amg import AmgSystem

        return AmgSystem(H, B, check_time)
    if name == "lsqr":
        from sparsels.linalg.systems.lsqr import LsqrSystem

        return LsqrSystem(H, B, check_time)
    from sparsels.linalg.systems.cg import CgSystem

    return CgSystem(H, B, check_time)

"""Check that H is square and symmetric, and that its diagonal curves the right way."""

import numpy as np
import scipy.sparse as sp

from sparsels.errors import InvalidProblem
from sparsels.linalg.arrays import MatrixLike, Sparse, Vector, is_operator, read_only
from sparsels.problems.validation import as_matrix

# Forming B'DB in floating point leaves about this much asymmetry, relative to the diagonal.
_ROUNDED_ASYMMETRY = 1e-10
_TILE = 128  # a tile and its mirror image take 256 kB, and stay in the second-level cache


def as_hessian(value: MatrixLike, maximize: bool) -> MatrixLike:
    """H as `as_matrix` gives it, with any asymmetry of rounding size averaged away."""
    H = as_matrix("H", value)
    if H.shape[0] != H.shape[1]:
        raise InvalidProblem(f"H is {H.shape[0]} x {H.shape[1]}, but must be square")
    if is_operator(H):
        return H
    diagonal = H.diagonal()
    H = _symmetric_dense(H, diagonal) if isinstance(H, np.ndarray) else _symmetric_sparse(H, diagonal)
    curves_wrongly = diagonal > 0 if maximize else diagonal < 0
    if np.count_nonzero(curves_wrongly):
        j = int(np.argmax(curves_wrongly))
        cure = "negative semidefinite to maximise" if maximize else "positive semidefinite"
        raise InvalidProblem(f"the problem is not convex: H[{j}, {j}] is {diagonal[j]:g}; H must be {cure}")
    return H


def _symmetric_dense(H: Vector, diagonal: Vector) -> Vector:
    spans = [slice(start, start + _TILE) for start in range(0, len(H), _TILE)]
    tiles = [(rows, columns) for k, rows in enumerate(spans) for columns in spans[k:]]
    if not any(np.count_nonzero(H[rows, columns] != H[columns, rows].T) for rows, columns in tiles):
        return H
    roots, mean = np.sqrt(_ROUNDED_ASYMMETRY * np.abs(diagonal)), np.empty_like(H)
    for rows, columns in tiles:
        tile, mirror = H[rows, columns], H[columns, rows].T.copy()
        excess = np.abs(tile - mirror) - roots[rows, None] * roots[columns]
        if excess.max() > 0:
            i, j = np.unravel_index(np.argmax(excess), excess.shape)
            raise _not_symmetric(H, rows.start + int(i), columns.start + int(j))
        mean[rows, columns] = middle = (tile + mirror) / 2
        mean[columns, rows] = middle.T
    symmetric: Vector = read_only(mean)
    return symmetric


def _symmetric_sparse(H: Sparse, diagonal: Vector) -> Sparse:
    difference = sp.coo_array(H - H.T)
    if not difference.data.any():
        return H
    (rows, columns), roots = difference.coords, np.sqrt(_ROUNDED_ASYMMETRY * np.abs(diagonal))
    excess = np.abs(difference.data) - roots[rows] * roots[columns]
    worst = int(np.argmax(excess))
    if excess[worst] > 0:
        raise _not_symmetric(H, int(rows[worst]), int(columns[worst]))
    return as_matrix("H", (H + H.T) / 2)


def _not_symmetric(H: MatrixLike, i: int, j: int) -> InvalidProblem:
    return InvalidProblem(
        f"H is not symmetric: H[{i}, {j}] is {H[i, j]:g} but H[{j}, {i}] is {H[j, i]:g}; pass the full matrix: "
        "(H + H.T) / 2, or H + H.T - diag(H) if you hold one triangle"
    )

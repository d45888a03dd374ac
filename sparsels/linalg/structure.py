"""Cheap tests of a matrix's structure, made before anything is formed or analysed."""

import math
from collections.abc import Iterator

import numpy as np

from sparsels.linalg.jit import FEWEST_COMPILED_ENTRIES, is_heavy
from sparsels.linalg.matrix import DenseMatrix, Matrix, SparseMatrix

_SEEDS = 3  # starting points, so that one at an end of the chain does not mislead
_SAMPLED_COLUMNS = 16  # enough for the mean length of a column to a factor of two
_MOST_NEIGHBOURS = 130  # of one variable in a band worth factoring: twice `WIDEST_BAND`, and itself
_CHAIN_GROWTH = 2.3  # of the neighbourhood from two steps to four: 2 on a chain, over 3 on a surface
_EXPANSION = 2.2  # growth in one step; a cubic grid falls below it at the fourth step, a random graph of degree 4 has 3
_MUCH = 0.1  # of the variables; beyond, neighbourhoods overlap and any growth slows
_BEYOND_MESHES = 2000  # variables reached; a brick mesh stops multiplying at 3 times 343


def has_entries(*matrices: Matrix | None) -> bool:
    """Whether none of the matrices is known by products alone."""
    return all(matrix is None or isinstance(matrix, DenseMatrix) or matrix.sparse is not None for matrix in matrices)


def entry_count(*matrices: Matrix | None) -> int:
    """The stored entries of matrices that have them."""
    total = 0
    for matrix in matrices:
        if isinstance(matrix, DenseMatrix):
            total += matrix.entries.size
        elif matrix is not None and matrix.sparse is not None:
            total += matrix.sparse.nnz
    return total


def coupling_rows(A: Matrix) -> int:
    """The rows that tie variables together. One with a single entry is mere damping."""
    return int(np.count_nonzero(np.diff(A.entries.indptr) > 1)) if isinstance(A, SparseMatrix) else A.shape[0]


def needs_compiler(*matrices: Matrix | None) -> bool:
    """Whether the products of one of the matrices run compiled."""
    return any(
        (isinstance(matrix, SparseMatrix) and matrix.entries.nnz >= FEWEST_COMPILED_ENTRIES)
        or (matrix is not None and matrix.structure is not None and is_heavy(matrix.shape[0], matrix.longest_line[0]))
        for matrix in matrices
    )


def is_chain(H: Matrix | None, A: Matrix | None, size: int) -> bool:
    """Whether H + A'A is a band in some order of the variables, and so factors with little fill.

    Around a variable of a chain, the neighbours within k steps grow in proportion to k; on a surface they grow as k
    squared. A few products tell which, and one rules out most matrices.
    """
    if any(matrix is not None and matrix.longest_line[1] > _MOST_NEIGHBOURS for matrix in (H, A)):
        return False
    if A is not None and A.longest_line[0] * A.longest_line[1] > _MOST_NEIGHBOURS**2 / 4:
        return False
    counts = []
    for step, count in enumerate(_neighbourhoods(H, A, size, 4), 1):
        if count > step * _SEEDS * _MOST_NEIGHBOURS:
            return False
        counts.append(count)
    return counts[3] <= _CHAIN_GROWTH * counts[1]


def is_expander(H: Matrix | None, A: Matrix | None, size: int) -> bool:
    """Whether neighbourhoods in H + A'A multiply at every step until they hold much of the graph.

    Then even a Laplacian is well conditioned, and neither coarsens nor factors. On a mesh the growth soon slows.
    """
    before = _SEEDS
    for count in _neighbourhoods(H, A, size, math.ceil(math.log(size + 1, _EXPANSION))):
        if count < _EXPANSION * before:
            return False
        if count >= _MUCH * size:
            return count >= _BEYOND_MESHES
        before = count
    return False


def gram_entries(A: Matrix) -> float:
    """About how many entries A'A has, from the neighbours of a few columns. It takes two products."""
    rng, size = np.random.default_rng(0), A.shape[1]
    probe = np.zeros(size)
    probe[rng.integers(size, size=_SAMPLED_COLUMNS)] = rng.uniform(1.0, 2.0, _SAMPLED_COLUMNS)
    missed = 1.0 - np.count_nonzero(A.tdot(A.dot(probe))) / size
    return float(size**2 * (1.0 - missed ** (1.0 / np.count_nonzero(probe))))


def _neighbourhoods(H: Matrix | None, A: Matrix | None, size: int, steps: int) -> Iterator[int]:
    """How many variables lie within 1, 2, ... steps of a few random ones."""
    reached = np.zeros(size)
    reached[np.random.default_rng(0).integers(size, size=_SEEDS)] = 1.0
    for _ in range(steps):
        spread = reached if H is None else reached + H.dot(reached)
        reached = ((spread if A is None else spread + A.tdot(A.dot(reached))) != 0).astype(np.float64)
        yield int(np.count_nonzero(reached))

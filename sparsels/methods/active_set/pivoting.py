"""Many least-squares problems in a box under NumPy alone, for the time until the compiled loop is ready.

It is block principal pivoting with no safeguard against cycling, so it needs a good start and a definite Gram matrix.
"""

import numpy as np

from sparsels.linalg.arrays import EPS, Indices, Mask, Vector
from sparsels.linalg.jit import DISABLED
from sparsels.linalg.warm_up import is_warming_up, warm_up

_MOST_VARIABLES = 64  # each step factors afresh, which beyond this takes as long as the compiler
_ROUNDS = 12  # the unmixing workload needs 2 on average; what is left goes to the general solver
_ENTRIES_AT_ONCE = 1 << 18  # of the Gram matrices: 2 MB, which stay in the cache


def is_needed(variables: int) -> bool:
    """Whether to use this in place of the compiled loop. The first call with an empty cache starts the compiler."""
    if variables > _MOST_VARIABLES or DISABLED:
        return variables <= _MOST_VARIABLES
    warm_up("unmixing")
    return is_warming_up("unmixing")


def pivot_each(
    Z: Vector, G: Vector, lb: Vector, ub: Vector, targets: Vector, X: Vector, limit: int
) -> tuple[Vector, Indices]:
    """Move each row of X to the minimum of ``|Z'x - t|``, where ``G = Z Z'``. Returns residuals and step counts."""
    free = (lb < X) & (ub > X)
    np.clip(X, lb, ub, out=X)
    Y, steps, left = X @ Z - targets, np.zeros(len(X), np.int64), np.arange(len(X))
    gradient = Y @ Z.T
    for _ in range(min(_ROUNDS, limit)):
        x, step = X[left], _newton_steps(G, free, gradient)
        X[left] = moved = np.clip(x + step, lb, ub)
        leaving = moved != x + step
        Y[left] = y = Y[left] + np.where(leaving, moved - x, step) @ Z
        steps[left] += 1
        gradient, length = y @ Z.T, np.sqrt(np.vecdot(y, y))
        entering = ~free & np.where(gradient > 0, x > lb, x < ub) & (np.abs(gradient) > 2.0 * EPS * length[:, None])
        # A step leaves an error of EPS times its size in the gradient, and one of EPS |y| is unavoidable.
        again = (leaving | entering).any(axis=1) | (np.abs(step) @ G.diagonal() > 4.0 * length)
        left, free, gradient = left[again], (free & ~leaving | entering)[again], gradient[again]
        if not left.size:
            break
    return Y, steps


def _newton_steps(G: Vector, free: Mask, gradient: Vector) -> Vector:
    steps, identity = np.where(free, -gradient, 0.0)[..., None], np.eye(len(G))
    width = max(1, _ENTRIES_AT_ONCE // G.size)
    for start in range(0, len(free), width):
        chosen = free[start : start + width]
        faces = np.where(chosen[:, :, None] & chosen[:, None, :], G, identity)
        steps[start : start + width] = np.linalg.solve(faces, steps[start : start + width])
    return steps[..., 0]

"""Guess which variables are free, for many right-hand sides at once, by Peaceman-Rachford splitting.

Its steps have no branches and vectorise across the problems, so twenty of them cost less than two of the active-set
steps that they save.
"""

import numpy as np

from sparsels.linalg.arrays import Vector
from sparsels.linalg.jit import kernel

_LEAST_EIGENVALUE = 1e-6  # below it the guess frees far too many variables
_STEPS = 20
_LANES = 64


class Splitting:
    """Rough minimisers of ``|Z'x - t|`` over a box. ``G = Z Z'`` has a diagonal of about one or more."""

    def __init__(self, Z: Vector, G: Vector, lb: Vector, ub: Vector) -> None:
        self._lb, self._ub = lb, ub
        inverse = np.linalg.inv(G)
        penalties = np.diag(2.0 / np.diag(inverse))
        self._reflection = 2.0 * np.linalg.solve(G + penalties, penalties) - np.eye(lb.size)
        self._unbounded = Z.T @ inverse

    @staticmethod
    def suits(G: Vector) -> bool:
        return bool(np.linalg.eigvalsh(G)[0] > _LEAST_EIGENVALUE)

    def start(self, b: Vector, tail: Vector) -> Vector:
        """A point, not yet clipped, for each ``t = [b[k], tail]``."""
        x = b @ self._unbounded[: b.shape[1]]
        x += tail @ self._unbounded[b.shape[1] :]
        _iterate(self._reflection, self._lb, self._ub, x - x @ self._reflection.T, x)
        return x


@kernel()
def _iterate(reflection: Vector, lb: Vector, ub: Vector, pull: Vector, X: Vector) -> None:
    """Repeat ``v = pull[k] + reflection (2 clip(v) - v)`` for each row ``v = X[k]``."""
    count, size = X.shape
    padded = size + -size % 4
    M, R = np.zeros((size, padded)), np.zeros((padded, _LANES))
    C, V = np.zeros((size, _LANES)), np.zeros((size, _LANES))
    for i in range(size):
        for j in range(size):
            M[i, j] = reflection[i, j]
    for first in range(0, count, _LANES):
        width = min(_LANES, count - first)
        for k in range(width):
            for i in range(size):
                V[i, k], C[i, k] = X[first + k, i], pull[first + k, i]
        for _ in range(_STEPS):
            _step(M, lb, ub, C, V, R)
        for k in range(width):
            for i in range(size):
                X[first + k, i] = V[i, k]


@kernel()
def _step(M: Vector, lb: Vector, ub: Vector, C: Vector, V: Vector, R: Vector) -> None:
    lanes = np.uint64(V.shape[1])
    for i in range(V.shape[0]):
        low, high = lb[i], ub[i]
        for k in range(lanes):
            R[i, k] = 2.0 * min(max(V[i, k], low), high) - V[i, k]
            V[i, k] = C[i, k]
    for i in range(V.shape[0]):
        for quad in range(M.shape[1] // 4):
            j = 4 * quad
            a, b, c, d = M[i, j], M[i, j + 1], M[i, j + 2], M[i, j + 3]
            for k in range(lanes):
                V[i, k] += a * R[j, k] + b * R[j + 1, k] + c * R[j + 2, k] + d * R[j + 3, k]

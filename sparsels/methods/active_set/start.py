"""Guess which variables are free, for many right-hand sides at once, by Peaceman-Rachford splitting.

Its steps have no branches and vectorise across the problems, so twenty of them cost less than two of the active-set
steps that they save.
"""

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotri

from sparsels.linalg.arrays import Vector
from sparsels.linalg.jit import kernel

_LEAST_EIGENVALUE = 1e-6  # below it the guess frees far too many variables
_STEPS = 20  # enough, on the unmixing workload, for most problems to need no active-set step
_LANES = 128  # problems at a time: a few vector registers for each variable


class Splitting:
    """Rough minimisers of ``|Z'x - t|`` over a box. ``G = Z Z'`` has a diagonal of about one or more."""

    def __init__(self, Z: Vector, G: Vector, lb: Vector, ub: Vector) -> None:
        self._lb, self._ub = lb, ub
        self._Z, self._inverse = Z, _inverse(G)
        penalties = 2.0 / np.diag(self._inverse)
        self._reflection = np.ascontiguousarray(2.0 * _inverse(G + np.diag(penalties)) * penalties - np.eye(lb.size))

    @staticmethod
    def suits(G: Vector) -> bool:
        return not dpotrf(G - _LEAST_EIGENVALUE * np.eye(len(G)))[1]

    def start(self, b: Vector, tail: Vector, compiled: bool = True) -> Vector:
        """A point, not yet clipped, for each ``t = [b[k], tail]``."""
        x = (b @ self._Z[:, : b.shape[1]].T + self._Z[:, b.shape[1] :] @ tail) @ self._inverse
        offset = x - x @ self._reflection.T
        if compiled:
            _iterate(self._reflection, self._lb, self._ub, offset, x)
        for _ in range(0 if compiled else _STEPS):
            x = offset + (2.0 * np.clip(x, self._lb, self._ub) - x) @ self._reflection.T
        return np.asarray(x)


def _inverse(G: Vector) -> Vector:
    """Of a positive definite matrix, in a third of the work of `numpy.linalg.inv`."""
    upper = dpotri(dpotrf(G)[0])[0]
    return np.asarray(upper + np.triu(upper, 1).T)


@kernel()
def _iterate(reflection: Vector, lb: Vector, ub: Vector, offset: Vector, X: Vector) -> None:
    """Repeat ``v = offset[k] + reflection (2 clip(v) - v)`` for each row ``v = X[k]``, in single precision."""
    count, size = X.shape
    padded = size + -size % 4
    M, R = np.zeros((size, padded), np.float32), np.zeros((padded, _LANES), np.float32)
    C, V = np.zeros((size, _LANES), np.float32), np.zeros((size, _LANES), np.float32)
    for i in range(size):
        for j in range(size):
            M[i, j] = reflection[i, j]
    for first in range(0, count, _LANES):
        width = min(_LANES, count - first)
        for k in range(width):
            for i in range(size):
                V[i, k], C[i, k] = X[first + k, i], offset[first + k, i]
        for _ in range(_STEPS):
            _step(M, lb, ub, C, V, R)
        for k in range(width):
            for i in range(size):
                X[first + k, i] = V[i, k] if np.isfinite(V[i, k]) else 0.0


@kernel()
def _step(M: Vector, lb: Vector, ub: Vector, C: Vector, V: Vector, R: Vector) -> None:
    lanes = np.uint64(V.shape[1])
    for i in range(V.shape[0]):
        low, high = np.float32(lb[i]), np.float32(ub[i])
        for k in range(lanes):
            R[i, k] = np.float32(2.0) * min(max(V[i, k], low), high) - V[i, k]
            V[i, k] = C[i, k]
    for i in range(V.shape[0]):
        for quad in range(M.shape[1] // 4):
            j = 4 * quad
            a, b, c, d = M[i, j], M[i, j + 1], M[i, j + 2], M[i, j + 3]
            for k in range(lanes):
                V[i, k] += a * R[j, k] + b * R[j + 1, k] + c * R[j + 2, k] + d * R[j + 3, k]

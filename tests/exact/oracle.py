"""Small QPs and LPs solved in exact rational arithmetic, by Lemke's method. It shares no code with the library."""

from fractions import Fraction
from math import lcm
from typing import NamedTuple

import numpy as np

from sparsels import Inequalities, LeastSquares
from tests import support


class Truth(NamedTuple):
    status: str  # "optimal", "infeasible" or "unbounded"
    value: object  # of the minimisation: a Fraction, or an infinity
    x: object = None


def exact(values):
    values = np.asarray(values, float)
    return np.array([Fraction(value) if value else 0 for value in values.ravel().tolist()], object).reshape(
        values.shape
    )


class ExactModel:
    """The minimisation that the caller's floats state, with weights and damping unrounded."""

    def __init__(self, problem):
        self.floats = m = support.model(problem)
        self.H, self.c, self.offset, self.C = exact(m.H), exact(m.c), Fraction(m.offset), exact(m.C)
        self.A, self.b, self.weights = exact(m.A), exact(m.b), exact(np.ones(m.b.size))
        if isinstance(problem, LeastSquares):
            self.A, self.b = exact(support.dense(problem.A)), exact(problem.b)
            self.H = exact(np.eye(problem.size)) * Fraction(problem.damp) ** 2
            self.weights = self.weights if problem.weights is None else exact(problem.weights)
        self.hinged = problem.b.size if isinstance(problem, Inequalities) else 0

    def value(self, x):
        r = self.A @ x - self.b
        r[: self.hinged] = np.maximum(r[: self.hinged], 0)
        return Fraction((self.weights * r) @ r + x @ self.H @ x) / 2 + self.c @ x + self.offset

    def solve(self):
        m, size, k = self.floats, self.c.size, self.hinged
        plain = self.A[k:].T * self.weights[k:]
        Q = np.block([[self.H + plain @ self.A[k:], np.zeros((size, k), int)], [np.eye(k, size + k, size, int)]])
        g = np.r_[self.c - plain @ self.b[k:], np.zeros(k, int)]
        # (x, violations of hinged rows) = corner + basis u, with u >= 0 and rows N (x, violations) >= h.
        lb, ub, eye = np.r_[m.lb, np.zeros(k)], np.r_[m.ub, np.full(k, np.inf)], np.eye(size + k, dtype=int)
        corner = exact(np.where(np.isfinite(lb), lb, np.where(np.isfinite(ub), ub, 0.0)))
        basis = np.hstack([eye[:, np.isfinite(lb) | np.isinf(ub)], -eye[:, np.isinf(lb)]]).astype(object)
        C, boxed = np.hstack([self.C, np.zeros((len(self.C), k), int)]), np.isfinite(lb) & np.isfinite(ub)
        low, high = np.isfinite(m.lower), np.isfinite(m.upper)
        N = np.vstack([C[low], -C[high], -eye[boxed], np.hstack([-self.A[:k], np.eye(k, dtype=int)])])
        h = np.r_[exact(m.lower[low]), -exact(m.upper[high]), -exact(ub[boxed]), -self.b[:k]]
        G, room, count = N @ basis, N @ corner - h, basis.shape[1]

        def complementary(curvature, slope):
            return _lemke(np.block([[curvature, -G.T], [G, np.zeros((len(G),) * 2, int)]]), np.r_[slope, room])

        solution = complementary(basis.T @ Q @ basis, basis.T @ (g + Q @ corner))
        if solution is not None:
            x = (corner + basis @ solution[:count])[:size]
            return Truth("optimal", self.value(x), x)
        if complementary(np.zeros((count, count), int), np.zeros(count, int)) is None:
            return Truth("infeasible", np.inf)
        return Truth("unbounded", -np.inf)


def _lemke(M, q):
    """z >= 0 with Mz + q >= 0 and z'(Mz + q) = 0, or None if there is none. M + M' must be semidefinite.

    Pivots are fraction-free, and ties are broken lexicographically, so that it ends.
    """
    order = len(q)
    if all(value >= 0 for value in q):
        return np.zeros(order, object)
    table = []  # columns: the right side, the slacks, z, and the artificial variable
    for i, (row, side) in enumerate(zip(M.tolist(), q.tolist(), strict=True)):
        common = lcm(*(value.denominator for value in (side, *row)))
        table.append([int(side * common), *(int(i == j) for j in range(order)), *(int(-v * common) for v in row), -1])
    basis, entering, divisor = list(range(1, order + 1)), 2 * order + 1, 1
    for count in range(10_000):
        sign = (1 if divisor > 0 else -1) * (1 if count else -1)
        tied = [i for i in range(order) if sign * table[i][entering] > 0]
        if not tied:
            return None
        for column in range(order + 1):
            ratios = {i: Fraction(table[i][column], table[i][entering] * (1 if count else -1)) for i in tied}
            least = min(ratios.values())
            tied = [i for i in tied if ratios[i] == least]
            if len(tied) == 1:
                break
        top, pivot = table[tied[0]], table[tied[0]][entering]
        table = [
            row if row is top else [(pivot * a - row[entering] * b) // divisor for a, b in zip(row, top, strict=True)]
            for row in table
        ]
        leaving, basis[tied[0]], divisor = basis[tied[0]], entering, pivot
        if leaving == 2 * order + 1:
            values = {variable: Fraction(row[0], divisor) for variable, row in zip(basis, table, strict=True)}
            return np.array([values.get(order + 1 + j, Fraction(0)) for j in range(order)], object)
        entering = leaving + order if leaving <= order else leaving - order
    raise AssertionError("Lemke's method did not end")

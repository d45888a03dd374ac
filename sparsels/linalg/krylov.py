"""Conjugate gradients and LSQR, on functions that stand for the products."""

import math
from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np

from sparsels.linalg.arrays import EPS, Vector
from sparsels.linalg.fused import Value, dot, fused, norm, pick

Product: TypeAlias = Callable[[Vector], Vector]  # returns a new array

_FLAT = 16 * EPS  # curvature below this share of the diagonal's is rounding error
MOST_REMEMBERED = 1000  # unknowns up to which a Krylov basis is stored


def iteration_limit(unknowns: int) -> int:
    """Where a solve gives up; the caller goes on from the result."""
    return min(5 * unknowns + 20, 10_000)


def conjugate_gradients(
    product: Product,
    rhs: Vector,
    scale: Vector,
    rtol: float,
    check_time: Callable[[], None],
    *,
    shift: Vector | float = 0.0,
    precondition: Product | None = None,
    limit: int | None = None,
) -> tuple[Vector, int]:
    """Solve ``product(x) + shift x = rhs`` for the entries where `scale` is not zero. Returns x and the steps taken.

    `scale` is the inverse of the matrix's diagonal. It measures the residual, and preconditions unless `precondition`
    is given. A direction without curvature ends the solve with a long step along it.
    """
    x, p = np.zeros(rhs.size), np.zeros(rhs.size)
    residual, square = _restricted(rhs, scale)
    target = max(rtol, EPS) ** 2 * square
    unknowns = int(np.count_nonzero(scale))
    basis = _Basis(scale) if precondition is None and unknowns <= MOST_REMEMBERED else None
    rho, step, steps = math.inf, 0.0, 0
    for _ in range(iteration_limit(unknowns) if limit is None else limit):
        if not square > target:
            break
        check_time()
        z = None if precondition is None else precondition(residual)
        previous, rho = rho, square if z is None else dot(residual, z)
        if not rho > 0:
            break
        _turn(x, p, step, rho / previous, residual if z is None else z, scale, z is None, out=(x, p))
        q = product(p)
        curvature, length = _curvature(p, q, shift, scale)
        step, steps = rho / max(curvature, _FLAT * length), steps + 1
        if curvature <= _FLAT * length:
            break
        if basis is not None:
            basis.add(residual)
        _, square = _descend(residual, step, q, p, shift, scale, out=(residual,))
        if basis is not None:
            square = basis.remove_from(residual)
    return along(x, step, p, out=(x,)), steps


def lsqr(
    forward: Product, backward: Product, rhs: Vector, free: Vector, rtol: float, check_time: Callable[[], None]
) -> tuple[Vector, int]:
    """Minimise ``|forward(x) - rhs|`` by Paige and Saunders' method. Returns x and the steps taken.

    `free` is 1 for the columns that have unit length and 0 for those that are zero.
    """
    x = np.zeros(free.size)
    u, beta = _unit(rhs.copy())
    v, alpha = _unit(backward(u))
    unknowns = int(np.count_nonzero(free))
    basis = _Basis(free) if unknowns <= MOST_REMEMBERED else None
    w, misfit, pivot = v.copy(), beta, alpha
    slope, target, floor = alpha, rtol * alpha * beta, EPS * beta
    for steps in range(iteration_limit(unknowns)):
        if not (slope * misfit > target and slope > 4 * EPS and misfit > floor):
            return x, steps
        check_time()
        u, beta = _unit(along(forward(v), -alpha, u))
        following = along(backward(u), -beta, v)
        if basis is not None:
            basis.add(v)
            basis.remove_from(following)
        v, alpha = _unit(following)
        rho = math.hypot(pivot, beta)
        cosine, sine = pivot / rho, beta / rho
        _rotate(x, w, v, cosine * misfit / rho, sine * alpha / rho, out=(x, w))
        pivot, misfit, slope = -cosine * alpha, sine * misfit, alpha * abs(cosine)
    return x, iteration_limit(unknowns)


class _Basis:
    """The Krylov vectors so far. Kept orthogonal, they end a small solve in n steps however ill-conditioned it is."""

    def __init__(self, weights: Vector) -> None:
        self._places = np.flatnonzero(weights)
        self._roots = np.sqrt(weights[self._places])
        self._vectors = np.empty((self._places.size, self._places.size))
        self._count = 0

    def add(self, vector: Vector) -> None:
        if self._count < self._places.size:
            self._vectors[self._count] = _unit(vector[self._places] * self._roots)[0]
            self._count += 1

    def remove_from(self, vector: Vector) -> float:
        """Take the basis out of `vector`, in place. Returns the weighted square of what is left."""
        known, rest = self._vectors[: self._count], vector[self._places] * self._roots
        for _ in range(2):
            rest -= (known @ rest) @ known
        if self._count == self._places.size:
            rest[:] = 0.0
        vector[self._places] = rest / self._roots
        return dot(rest, rest)


def _unit(vector: Vector) -> tuple[Vector, float]:
    length = norm(vector)
    if length > 0:
        vector /= length
    return vector, length


@fused("vector")
def along(start: Value, length: Value, step: Value) -> Value:
    return start + length * step


@fused("vector", "sum")
def _restricted(rhs: Value, scale: Value) -> Value:
    residual = pick(scale > 0, rhs, 0.0)
    return residual, residual * scale * residual


@fused("vector", "vector")
def _turn(x: Value, p: Value, step: Value, beta: Value, z: Value, scale: Value, jacobi: Value) -> Value:
    """Take the last step, which waited so as to share this pass over p, and turn to the next direction."""
    return x + step * p, pick(scale > 0, pick(jacobi > 0, scale * z, z) + beta * p, 0.0)


@fused("sum", "sum")
def _curvature(p: Value, q: Value, shift: Value, scale: Value) -> Value:
    return pick(scale > 0, p * (q + shift * p), 0.0), pick(scale > 0, p * (p / scale), 0.0)


@fused("vector", "sum")
def _descend(residual: Value, step: Value, q: Value, p: Value, shift: Value, scale: Value) -> Value:
    new = pick(scale > 0, residual - step * (q + shift * p), 0.0)
    return new, new * scale * new


@fused("vector", "vector")
def _rotate(x: Value, w: Value, v: Value, step: Value, turn: Value) -> Value:
    return x + step * w, v - turn * w


def ritz_values(product: Product, size: int, steps: int) -> Iterator[Vector]:
    """After each Lanczos step from a random start, in ascending order. Each is a curvature that the matrix has."""
    vector, previous = np.random.default_rng(0).standard_normal(size), np.zeros(size)
    length = norm(vector)
    diagonal: list[float] = []
    lengths: list[float] = []
    for _ in range(min(steps, size)):
        vector /= length
        following = product(vector) - length * previous
        diagonal.append(dot(vector, following))
        if not np.isfinite(diagonal[-1]):
            return
        yield np.linalg.eigvalsh(np.diag(diagonal) + np.diag(lengths, -1))
        following -= diagonal[-1] * vector
        previous, vector, length = vector, following, norm(following)
        lengths.append(length)
        if not length > 1e-7 * max(map(abs, diagonal)):
            return

"""Guess the final face of a large problem by coordinate descent, in random order and with momentum.

A sweep costs one product, but unlike a gradient step it is not slowed by the few large eigenvalues that kernels,
covariances and tomography have. A few dozen sweeps save most of the factorisations. They
are bound by memory, so after the first few they run on a single-precision copy for the variables that still move.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from sparsels.linalg.arrays import Indices, Mask, Vector
from sparsels.linalg.jit import kernel
from sparsels.methods.active_set.search import Search

_SETTLED = 0.002  # of the free variables; a factor is updated for so few changes in less time than a sweep takes
_FIRST_STAGE = 6  # sweeps; each later stage is twice as long, so that its copy and two products are a small part
_SPARE = 0.3  # held variables that go into the copy, for each that can move
_LEAST_COST = 0.1  # of a sweep on the copy, against one on the whole
NEGLIGIBLE = 1e-20  # of the diagonal; subnormal numbers are slow


def sweep(search: Search, softening: float, most: float, on_sweep: Callable[[int], None]) -> None:
    """Move the search, for the time of `most` sweeps on the whole Hessian, with the rows' penalties times `softening`.

    `on_sweep` is told how many entries were read.
    """
    descent, length, size = _Descent(search, softening, on_sweep), _FIRST_STAGE, search.moved.size
    chosen: Indices = np.arange(size)
    descent.run(chosen, np.ones(size), search.quadratic.G, length)
    while (most := most - descent.spent) > 0 and (chosen := descent.movers(chosen)).size:
        length *= 2
        descent.run(chosen, *descent.copy_for(chosen), min(length, math.ceil(most / descent.cost(chosen))))
    search.multipliers, search.changes = softening**0.5 * descent.multipliers, search.changes + 1


def movers(slopes: Vector, at_lower: Mask, at_upper: Mask) -> Indices:
    """The variables that can go downhill, and those nearest to it. The slopes are for unit curvature."""
    pressure = np.where(at_lower & at_upper, np.inf, slopes * (1.0 * at_lower - at_upper))
    return np.sort(np.argsort(pressure)[: math.ceil((1.0 + _SPARE) * np.count_nonzero(pressure <= 0))])


class Momentum:
    """Nesterov's, started afresh when it leads uphill. A state is the step, and behind it all that is linear in it."""

    def __init__(self) -> None:
        self.earlier, self._age, self._rng = np.zeros(0), 0, np.random.default_rng(0)

    def resume(self, state: Vector, velocity: Vector) -> None:
        self.earlier = state - velocity

    def coast(self, state: Vector, count: int) -> Indices:
        """Carry `state` on, perhaps out of the box. Returns the order for the sweep, which brings it back."""
        latest = state.copy()
        state += self._age / (self._age + 3) * (latest - self.earlier)
        self.earlier = latest
        return self._rng.permutation(count)

    def review(self, moved: Vector, ahead: Vector, diagonal: Vector) -> float:
        """After a sweep from `ahead` to `moved`. Returns about what it gained."""
        forces = (moved - ahead) * diagonal
        self._age = self._age + 1 if forces @ (moved - self.earlier[: moved.size]) >= 0 else 0
        return 0.5 * float(forces @ (moved - ahead))


class _Descent:
    def __init__(self, search: Search, softening: float, on_sweep: Callable[[int], None]) -> None:
        self._search, self._root, self._on_sweep, quadratic = search, softening**0.5, on_sweep, search.quadratic
        self._rows = np.ascontiguousarray(self._root * quadratic.R.T)
        self._diagonal = quadratic.curvature + softening * (quadratic.diagonal - quadratic.curvature)
        self._velocity, self._momentum = np.zeros(search.moved.size), Momentum()
        self._is_settled = False
        self._copy: Any = np.zeros(0, np.float32)
        self.multipliers, self.spent = search.multipliers / self._root, 0.0

    def cost(self, chosen: Indices) -> float:
        return max(_LEAST_COST, 0.5 * chosen.size / self._velocity.size)

    def movers(self, last: Indices) -> Indices:
        """The slacks, the variables that can go downhill, and those nearest to it. None once the face has settled."""
        search = self._search
        slopes = search.objective_gradient + self._rows @ (self.multipliers + self._root * search.miss)
        at_lower, at_upper, slacks = search.moved <= search.low, search.moved >= search.high, self.multipliers.size
        waiting = np.where(slopes < 0, ~at_upper, ~at_lower & (slopes > 0)) & (at_lower | at_upper)
        waiting[last] = False
        if self._is_settled and np.count_nonzero(waiting) <= _SETTLED * np.count_nonzero(search.free):
            return last[:0]
        at_lower[:slacks] = at_upper[:slacks] = False
        return movers(slopes / np.sqrt(self._diagonal), at_lower, at_upper)

    def copy_for(self, chosen: Indices) -> tuple[Vector, Vector]:
        """Units, which are powers of two and so keep a variable on its bound, and the block of G in those units."""
        slacks, units = self.multipliers.size, np.ldexp(1.0, -np.frexp(np.sqrt(self._diagonal[chosen]))[1])
        order = chosen.size - slacks
        if self._copy.size < order**2:
            self._copy = np.empty(order**2, np.float32)
        block = self._copy[: order**2].reshape(order, order)
        _gather(self._search.quadratic.G, chosen[slacks:] - slacks, units[slacks:], block)
        return units, block

    def run(self, chosen: Indices, units: Vector, G: Vector, most: int) -> None:
        search, quadratic, size = self._search, self._search.quadratic, chosen.size
        low, high, rows = search.low[chosen] / units, search.high[chosen] / units, self._rows[chosen] * units[:, None]
        ridge, diagonal, velocity = quadratic.ridge * units**2, self._diagonal[chosen] * units**2, 0.0 * self._velocity
        velocity[chosen] = self._velocity[chosen]

        def packed(step: Vector, gradient: Vector, miss: Vector) -> Vector:
            return np.concatenate([step[chosen] / units, gradient[chosen] * units, self._root * miss])

        state = packed(search.moved, search.objective_gradient, search.miss)
        self._momentum.resume(state, packed(velocity, quadratic.times(velocity), quadratic.R @ velocity))
        moved, gradient, miss = np.split(state, [size, 2 * size])
        self.spent, sides = 0.0, np.sign(moved - low) + np.sign(moved - high)
        for _ in range(most):
            order = self._momentum.coast(state, size)
            ahead, forces = moved.copy(), self.multipliers + miss
            reads = _relax(G, ridge, rows, diagonal, low, high, order, moved, gradient, forces)
            self._on_sweep(reads * G.itemsize // 8)
            self.spent += 1.0 if G is quadratic.G else self.cost(chosen)
            miss[:], self.multipliers = forces - self.multipliers, forces
            self._momentum.review(moved, ahead, diagonal)
            before, sides = sides, np.sign(moved - low) + np.sign(moved - high)
            self._is_settled = bool(np.count_nonzero(sides != before) <= _SETTLED * np.count_nonzero(sides == 0))
            if self._is_settled:
                break
        whole = search.moved.copy()
        whole[chosen], self._velocity[:] = moved * units, 0.0
        self._velocity[chosen] = (moved - self._momentum.earlier[:size]) * units
        search.move_to(whole)


@kernel()
def _gather(G: Vector, chosen: Indices, units: Vector, block: Vector) -> None:
    for i in range(chosen.size):
        row, unit = G[chosen[i]], units[i]
        for k in range(np.uint64(chosen.size)):
            value = row[np.uint64(chosen[k])] * unit * units[k]
            block[i, k] = value if abs(value) > NEGLIGIBLE else 0.0


@kernel()
def _relax(
    G: Vector,
    ridge: Vector,
    rows: Vector,
    diagonal: Vector,
    low: Vector,
    high: Vector,
    order: Indices,
    moved: Vector,
    gradient: Vector,
    forces: Vector,
) -> int:
    """The gradient takes four steps at a time, which keeps four rows in flight from memory."""
    slacks, reads, count = forces.size, 0, 0
    own, places, steps = gradient[slacks:], np.zeros(4, np.intp), np.zeros(4)
    for j in order:
        slope = gradient[j]
        for i in range(slacks):
            slope += rows[j, i] * forces[i]
        for i in range(count if j >= slacks else 0):
            slope += steps[i] * G[places[i], j - slacks]
        aim = min(max(moved[j] - slope / diagonal[j], low[j]), high[j])
        step, moved[j] = aim - moved[j], aim
        if step != 0.0:
            for i in range(slacks):
                forces[i] += step * rows[j, i]
            if j >= slacks:
                gradient[j] += step * ridge[j]
                places[count], steps[count], count = j - slacks, step, count + 1
        if count == 4 or (count and j == order[-1]):
            p, q, r, s = G[places[0]], G[places[1]], G[places[2]], G[places[3]]
            a, b, c, d = steps[0], steps[1], steps[2], steps[3]
            for k in range(np.uint64(own.size)):
                own[k] += a * p[k] + b * q[k] + c * r[k] + d * s[k]
            steps[:], reads, count = 0.0, reads + count * own.size, 0
    return reads

"""Guess the final face of a large problem by coordinate descent, in random order and with momentum.

A sweep costs one product, but unlike a gradient step it is not slowed by the few large eigenvalues that kernels,
covariances and tomography have. A few dozen sweeps save most of the factorisations.
"""

from collections.abc import Callable

import numpy as np

from sparsels.linalg.arrays import Indices, Vector
from sparsels.linalg.jit import kernel
from sparsels.methods.active_set.search import Search

_SETTLED = 0.002  # of the free variables; a factor is updated for so few changes in less time than a sweep takes


def sweep(search: Search, softening: float, most: int, on_sweep: Callable[[int], None]) -> None:
    """Move the search, with the rows' penalties times `softening`. `on_sweep` is told how many entries were read."""
    quadratic, low, high, root = search.quadratic, search.low, search.high, softening**0.5
    rows = np.ascontiguousarray(root * quadratic.R.T)
    diagonal = quadratic.curvature + softening * (quadratic.diagonal - quadratic.curvature)
    # One array, so that momentum carries the step and all that is linear in it along.
    state = np.concatenate([search.moved, search.objective_gradient, root * search.miss])
    moved, gradient, miss = np.split(state, [low.size, 2 * low.size])
    multipliers, earlier, rng, age = search.multipliers / root, state.copy(), np.random.default_rng(0), 0
    for _ in range(most):
        sides, latest = np.sign(moved - low) + np.sign(moved - high), state.copy()
        state += age / (age + 3) * (latest - earlier)  # Nesterov's; the sweep brings each variable back into the box
        earlier, ahead, forces = latest, moved.copy(), multipliers + miss
        order = rng.permutation(low.size)
        on_sweep(_relax(quadratic.G, quadratic.ridge, rows, diagonal, low, high, order, moved, gradient, forces))
        miss[:], multipliers = forces - multipliers, forces
        age = age + 1 if ((moved - ahead) * diagonal) @ (moved - earlier[: low.size]) >= 0 else 0
        new_sides = np.sign(moved - low) + np.sign(moved - high)
        if np.count_nonzero(new_sides != sides) <= _SETTLED * np.count_nonzero(new_sides == 0):
            break
    search.move_to(moved)
    search.multipliers, search.changes = root * multipliers, search.changes + 1


@kernel()
def _relax(
    G: Vector,
    ridge: float,
    rows: Vector,
    diagonal: Vector,
    low: Vector,
    high: Vector,
    order: Indices,
    moved: Vector,
    gradient: Vector,
    forces: Vector,
) -> int:
    slacks, reads = forces.size, 0
    own = gradient[slacks:]
    for j in order:
        slope = gradient[j]
        for i in range(slacks):
            slope += rows[j, i] * forces[i]
        aim = min(max(moved[j] - slope / diagonal[j], low[j]), high[j])
        step, moved[j] = aim - moved[j], aim
        if step == 0.0:
            continue
        for i in range(slacks):
            forces[i] += step * rows[j, i]
        if j >= slacks:
            row = G[j - slacks]
            for k in range(np.uint64(own.size)):
                own[k] += step * row[k]
            gradient[j] += step * ridge
            reads += own.size
    return reads

"""Kernels for the passes over the vectors in one interior iteration. They allocate nothing.

`state` has the rows of a `Barrier`: the value, the two limits, the two gaps and the two duals; and then the damping.
`targets` has those of `Targets`. The lower side comes first, so a side's number leads to its rows.
"""

import numpy as np

from sparsels.linalg.arrays import EPS, Vector
from sparsels.linalg.factors.scalar_ldl import Symmetric
from sparsels.linalg.jit import kernel

VALUE, LIMIT, GAP, DUAL, DAMPING, FORCE = 0, 1, 3, 5, 7, 2
PREDICT, CORRECT, CENTRE = range(3)
GRADIENT, SLOPE, TERMS = range(3)


@kernel(allocates=False)
def evaluate(K: Symmetric, fits: int, own: Vector, value: Vector, y: Vector, out: Vector) -> float:
    """The objective, of which the rows of `own` give each variable a slope and a curvature beyond those in K.

    The rows of `out` get the Lagrangian's gradient; the objective's, and then the mismatch; and the sizes of the terms
    in ``(C'y, Cx)``. The first `fits` rows of B are those of least squares.
    """
    size, objective = K.size, 0.0
    for j in range(size):
        curved, fitted, held, terms = own[1, j] * value[j], 0.0, 0.0, 0.0
        for entry in range(K.starts[j], K.starts[j + 1]):
            other = np.int64(K.columns[entry])
            if other < size:
                curved += K.values[entry] * value[other]
            elif other < size + fits:
                fitted += K.values[entry] * y[other - size]
            else:
                held += K.values[entry] * y[other - size]
                terms += abs(K.values[entry] * y[other - size])
        out[SLOPE, j], out[TERMS, j] = curved + own[0, j] + fitted, terms
        out[GRADIENT, j] = out[SLOPE, j] + held
        objective += value[j] * (0.5 * curved + own[0, j])
    for i in range(size, len(value)):
        product = terms = 0.0
        for entry in range(K.starts[i], K.starts[i + 1] - 1):  # the last is the diagonal
            product += K.values[entry] * value[K.columns[entry]]
            terms += abs(K.values[entry] * value[K.columns[entry]])
        miss = product - value[i]
        if i < size + fits:
            objective += 0.5 * miss * miss
            miss, terms = miss - y[i - size], 0.0
        out[GRADIENT, i], out[SLOPE, i], out[TERMS, i] = -y[i - size], miss, terms
    return objective


@kernel(allocates=False)
def measure(state: Vector, limits: Vector, out: Vector, scale: Vector, size: int) -> tuple[float, float, float]:
    """The largest primal and dual residual in the units of `scale`, and the sum of the products."""
    primal = dual = total = 0.0
    for i in range(len(scale)):
        miss = max(limits[0, i] - state[VALUE, i], state[VALUE, i] - limits[1, i])
        primal = max(primal, (max(miss, abs(out[SLOPE, i])) if i >= size else miss) / scale[i])
        if limits[0, i] < limits[1, i]:
            dual = max(dual, abs(out[GRADIENT, i] - state[DUAL, i] + state[DUAL + 1, i]) * scale[i])
        total += state[GAP, i] * state[DUAL, i] + state[GAP + 1, i] * state[DUAL + 1, i]
    return primal, dual, total


@kernel(allocates=False)
def allow(out: Vector, value: Vector, scale: Vector, size: int, primal: float, dual: float, allowed: Vector) -> None:
    """The error that each equation may keep: `primal` or `dual` in the units of `scale`, and rounding."""
    for i in range(len(value)):
        if i < size:
            allowed[i] = dual / scale[i] + EPS * (2.0 * abs(out[GRADIENT, i]) + out[TERMS, i])
        else:
            allowed[i] = primal * scale[i] + EPS * (2.0 * abs(value[i]) + out[TERMS, i])


@kernel(reorder=False, allocates=False)
def aim(
    state: Vector, kind: int, step: Vector, earlier: Vector, mu: float, primal: float, dual: float, targets: Vector
) -> None:
    """The targets of the predictor, or those that follow from a `step` toward the `earlier` ones.

    The corrector takes `primal` for the weight of its second-order term. Centring takes both as step lengths.
    """
    for i in range(len(step)):
        targets[FORCE, i] = -mu * state[DAMPING, i]
    for side in range(2):
        sign = 1.0 - 2.0 * side
        for i in range(len(step)):
            gap, z, target = state[GAP + side, i], state[DUAL + side, i], 0.0
            drift = sign * (state[VALUE, i] - state[LIMIT + side, i]) - gap
            if drift < np.inf:
                if kind != PREDICT:
                    dt = drift + sign * step[i]
                    dz = (earlier[side, i] - z * dt) / gap - z
                    target = mu - primal * dt * dz
                    if kind == CENTRE:
                        product = (gap + primal * dt) * (z + dual * dz)
                        target = earlier[side, i] + max(min(max(product, 0.1 * mu), 10.0 * mu) - product, -10.0 * mu)
                targets[FORCE, i] += sign * (target - z * drift) / gap
            targets[side, i] = target


@kernel(reorder=False, allocates=False)
def eliminate_slacks(force: Vector, out: Vector, compliance: Vector, rhs: Vector) -> None:
    """The right side of the Newton system in dx and dy."""
    size = len(force) - len(compliance)
    for i in range(len(force)):
        net = force[i] - out[GRADIENT, i]
        rhs[i] = net if i < size else compliance[i - size] * net - out[SLOPE, i]


@kernel(reorder=False, allocates=False)
def restore_slacks(force: Vector, out: Vector, compliance: Vector, solution: Vector, step: Vector) -> None:
    """The step of the value, from dx and dy."""
    size = len(force) - len(compliance)
    for i in range(len(force)):
        step[i] = solution[i] if i < size else compliance[i - size] * (solution[i] + (force[i] - out[GRADIENT, i]))


@kernel(reorder=False, inline=True, allocates=False)
def _side_step(state: Vector, side: int, i: int, step: Vector, targets: Vector) -> tuple[float, float]:
    """(dt, dz) at one limit; zeros if it is infinite."""
    sign, gap, z = 1.0 - 2.0 * side, state[GAP + side, i], state[DUAL + side, i]
    distance = sign * (state[VALUE, i] - state[LIMIT + side, i])
    if not distance < np.inf:
        return 0.0, 0.0
    dt = distance - gap + sign * step[i]
    return dt, (targets[side, i] - z * dt) / gap - z


@kernel(reorder=False, allocates=False)
def reach(state: Vector, step: Vector, targets: Vector) -> tuple[float, float, float, float, float]:
    """The fields of `Reach`."""
    primal = dual = 1e30
    by_primal = by_dual = by_both = 0.0
    for side in range(2):
        for i in range(len(step)):
            (dt, dz), gap, z = _side_step(state, side, i, step, targets), state[GAP + side, i], state[DUAL + side, i]
            if -dt * primal > gap:
                primal = gap / -dt
            if -dz * dual > z:
                dual = z / -dz
            by_primal, by_dual, by_both = by_primal + z * dt, by_dual + gap * dz, by_both + dt * dz
    return primal, dual, by_primal, by_dual, by_both


@kernel(reorder=False, allocates=False)
def advance(state: Vector, step: Vector, targets: Vector, primal: float, dual: float) -> None:
    for side in range(2):
        for i in range(len(step)):
            dt, dz = _side_step(state, side, i, step, targets)
            state[GAP + side, i] += primal * dt
            state[DUAL + side, i] += dual * dz
    for i in range(len(step)):
        state[VALUE, i] += primal * step[i]

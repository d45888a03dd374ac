"""The compiled loop over many right-hand sides: an active-set method on the Gram matrix, refined against the matrix.

Each problem is ``min |Z'x - t|`` over a box. The search needs only ``G = Z Z'`` and a Cholesky factor of its free
block. Each sweep starts from a gradient computed with Z itself, so the errors of G shrink with the step.
"""

from typing import Any

import numpy as np

from sparsels.linalg.arrays import EPS, Vector
from sparsels.linalg.jit import kernel

_SWEEPS = 10  # each gains the digits that G has left, so two or three are usual
_ROW_CORRECTIONS = 60  # each gains three digits; half of these are for a shift to grow to a fill value such as 3e38
_SHIFT_GROWTH = 16.0  # of a shift that has had no effect; 30 of them span the range of single precision
_LEAST_PIVOT = 16.0 * EPS  # relative; a column nearer than this to the free ones gets a damped step


@kernel()
def solve_each(
    Z: Vector, G: Vector, lb: Vector, ub: Vector, tail: Vector, rows: int, limit: int, b: Vector, out: Any
) -> None:
    """Solve for each ``t = [b[k], tail]``. The last `rows` equations must hold exactly.

    `out` receives x, which holds the start, the residual and the number of steps. The residual of an exact equation
    is its multiplier.
    """
    X, Y, steps = out
    size = Z.shape[0]
    fitted = b.shape[1]
    gradient, step, moved = np.empty(size), np.empty(size), np.empty(size)
    L, free, used = np.empty((size, size + 1)), np.empty(size, np.int64), np.empty(size, np.int64)
    rises, falls, misses = np.empty(size), np.empty(size), np.empty(rows)
    largest = np.diag(G).max()
    for k in range(b.shape[0]):
        x, y, count, left = X[k], Y[k], 0, limit
        for i in range(fitted):
            y[i] = -b[k, i]
        for i in range(tail.size):
            y[fitted + i] = -tail[i]
        for j in range(size):
            x[j] = min(max(x[j], lb[j]), ub[j])
            rises[j], falls[j] = x[j] < ub[j], x[j] > lb[j]
            if x[j] != 0.0 and lb[j] < x[j] < ub[j]:
                rises[j] = falls[j] = 0.0
                free[count] = j
                count += 1
        _factor(G, L, free, count)
        _add_rows(y, Z, x, used)
        y_length = _length(y)
        negligible = 0.25 * EPS * max(_length(b[k]), y_length)
        for _ in range(_SWEEPS):
            _products(gradient, Z, y)
            moved[:] = 0.0
            missed, multiple = 0.0, 1.0
            for _ in range(_ROW_CORRECTIONS):
                level = 2.0 * EPS * y_length
                count, left = _descend(G, lb, ub, level, x, gradient, moved, step, L, free, rises, falls, count, left)
                before, missed = missed, _find_misses(Z, tail, x, misses)
                if not missed > 0.0:
                    break
                # Variables that are pressed hard against their bounds do not answer a small shift at all.
                multiple = multiple * _SHIFT_GROWTH if abs(missed - before) <= 0.01 * before else 1.0
                _shift_targets(Z, misses, multiple, y, gradient)
            _add_rows(y, Z, moved, used)
            y_length, travelled = _length(y), 0.0
            for j in range(size):
                travelled += abs(moved[j])
            # A sweep leaves an error of EPS * largest * travelled in the gradient.
            if largest * travelled <= 4.0 * y_length or y_length <= negligible or left <= 0:
                break
        for j in range(size):
            x[j] = min(max(x[j], lb[j]), ub[j])
        steps[k] = limit - left


@kernel()
def _descend(
    G: Vector,
    lb: Vector,
    ub: Vector,
    level: float,
    x: Vector,
    gradient: Vector,
    moved: Vector,
    step: Vector,
    L: Vector,
    free: Any,
    rises: Vector,
    falls: Vector,
    count: int,
    left: int,
) -> tuple[int, int]:
    """Free one variable at a time until no slope exceeds `level`. Returns `count` and `left`, updated.

    ``free[:count]`` are the free variables; `rises` and `falls` are one where another may move that way.
    """
    settled = 0  # the gradient is zero for this many of the free variables
    entered = -1
    while left > 0:
        _newton_step(L, free, count, settled, gradient, step)
        length, blocker = 1.0, -1
        for i in range(count):
            j = free[i]
            room = (ub[j] if step[i] > 0 else lb[j]) - x[j]
            if abs(room) < length * abs(step[i]):
                length, blocker = max(room / step[i], 0.0), i
        _advance(G, free, count, length, step, x, gradient, moved)
        if blocker >= 0:
            j = free[blocker]
            x[j] = ub[j] if step[blocker] > 0 else lb[j]
            rises[j], falls[j] = x[j] < ub[j], x[j] > lb[j]
            if j == entered and length == 0.0:
                gradient[j] = 0.0  # its slope was rounding error
            _remove(L, free, count, blocker)
            count, settled, left = count - 1, 0, left - 1
            continue
        steepest, entered = level, -1
        for i in range(count):  # the gradient has gathered rounding error on the way
            steepest += EPS * G[free[i], free[i]] * abs(moved[free[i]])
        for j in range(x.size):
            slope = max(-gradient[j] * rises[j], gradient[j] * falls[j])
            if slope > steepest:
                steepest, entered = slope, j
        if entered < 0:
            break
        rises[entered] = falls[entered] = 0.0
        _append(G, L, free, count, entered)
        count, settled, left = count + 1, count, left - 1
    return count, left


@kernel()
def _find_misses(Z: Vector, tail: Vector, x: Vector, misses: Vector) -> float:
    """By how much x misses each exact equation beyond rounding. Returns the sum of the sizes."""
    total = 0.0
    for back in range(1, misses.size + 1):
        i, target = Z.shape[1] - back, tail[tail.size - back]
        miss, terms = -target, abs(target)
        for j in range(x.size):
            miss += Z[j, i] * x[j]
            terms += abs(Z[j, i] * x[j]) + EPS * abs(x[j])
        misses[-back] = miss if abs(miss) > 4.0 * EPS * terms else 0.0
        total += abs(misses[-back])
    return total


@kernel()
def _shift_targets(Z: Vector, misses: Vector, multiple: float, y: Vector, gradient: Vector) -> None:
    """The method of multipliers: shift the target of each exact equation by a multiple of its miss."""
    for back in range(1, misses.size + 1):
        i, shift = y.size - back, multiple * misses[-back]
        if shift != 0.0:
            y[i] += shift
            for j in range(gradient.size):
                gradient[j] += shift * Z[j, i]


@kernel()
def _advance(
    G: Vector, free: Any, count: int, length: float, step: Vector, x: Vector, gradient: Vector, moved: Vector
) -> None:
    for i in range(count):
        x[free[i]] += length * step[i]
        moved[free[i]] += length * step[i]
    for i in range(0, count, 2):  # two rows at a time, to halve the loads and stores
        other = min(i + 1, count - 1)
        first, second = np.uint64(free[i]), np.uint64(free[other])
        a, b = length * step[i], length * step[other] * (other > i)
        for j in range(np.uint64(gradient.size)):
            gradient[j] += a * G[first, j] + b * G[second, j]


@kernel()
def _newton_step(L: Vector, free: Any, count: int, settled: int, gradient: Vector, step: Vector) -> None:
    """Solve ``L L' step = -gradient[free]``. The last column of L holds the reciprocals of its diagonal."""
    last = L.shape[1] - 1
    for i in range(settled):
        step[i] = 0.0
    for i in range(np.uint64(settled), np.uint64(count)):
        total = -gradient[free[i]]
        for k in range(np.uint64(settled), i):
            total -= L[i, k] * step[k]
        step[i] = total * L[i, last]
    for back in range(count):
        row = np.uint64(count - 1 - back)
        value = step[row] = step[row] * L[row, last]
        for k in range(row):
            step[k] -= value * L[row, k]


@kernel(reorder=False)
def _factor(G: Vector, L: Vector, free: Any, count: int) -> None:
    """What `_append` gives for each free variable, but by columns, whose entries do not wait for one another."""
    last, end = L.shape[1] - 1, np.uint64(count)
    for j in range(end):
        pivot = diagonal = G[free[j], free[j]]
        for k in range(j):
            pivot -= L[j, k] * L[j, k]
        L[j, j] = np.sqrt(max(pivot, _LEAST_PIVOT * diagonal))
        L[j, last] = reciprocal = 1.0 / L[j, j]
        for row in range(np.int64(j) + 1, count, 2):
            first, second = np.uint64(row), np.uint64(min(row + 1, count - 1))
            a, b = G[free[j], free[first]], G[free[j], free[second]]
            for k in range(j):
                a -= L[first, k] * L[j, k]
                b -= L[second, k] * L[j, k]
            L[first, j], L[second, j] = a * reciprocal, b * reciprocal


@kernel()
def _append(G: Vector, L: Vector, free: Any, count: int, j: int) -> None:
    last, new = L.shape[1] - 1, np.uint64(count)
    pivot = G[j, j]
    for i in range(new):
        total = G[j, free[i]]
        for k in range(i):
            total -= L[i, k] * L[new, k]
        L[new, i] = total * L[i, last]
        pivot -= L[new, i] * L[new, i]
    L[new, new] = np.sqrt(max(pivot, _LEAST_PIVOT * G[j, j]))
    L[new, last] = 1.0 / L[new, new]
    free[new] = j


@kernel()
def _remove(L: Vector, free: Any, count: int, place: int) -> None:
    """Delete a row of L, and rotate what then lies above the diagonal away."""
    for i in range(place, count - 1):
        free[i] = free[i + 1]
        for k in range(np.uint64(i + 2)):
            L[i, k] = L[i + 1, k]
    for i in range(place, count - 1):
        reciprocal = 1.0 / np.sqrt(L[i, i] * L[i, i] + L[i, i + 1] * L[i, i + 1])
        cosine, sine = L[i, i] * reciprocal, L[i, i + 1] * reciprocal
        for row in range(np.uint64(i), np.uint64(count - 1)):
            left, right = L[row, i], L[row, i + 1]
            L[row, i], L[row, i + 1] = cosine * left + sine * right, cosine * right - sine * left
        L[i, L.shape[1] - 1] = reciprocal


@kernel()
def _products(out: Vector, Z: Vector, y: Vector) -> None:
    """out = Z y, four rows at a time."""
    last = out.size - 1
    for j in range(0, out.size, 4):
        p, q, r, s = j, min(j + 1, last), min(j + 2, last), min(j + 3, last)
        a = b = c = d = 0.0
        for i in range(np.uint64(y.size)):
            a, b, c, d = a + Z[p, i] * y[i], b + Z[q, i] * y[i], c + Z[r, i] * y[i], d + Z[s, i] * y[i]
        out[p], out[q], out[r], out[s] = a, b, c, d


@kernel()
def _add_rows(y: Vector, Z: Vector, weights: Vector, used: Any) -> None:
    """y += Z' weights, four rows at a time. `used` is room for the places of the nonzero weights."""
    last = -1
    for j in range(weights.size):
        used[last + 1] = j
        last += weights[j] != 0.0
    for k in range(0, last + 1, 4):
        p, q, r, s = used[k], used[min(k + 1, last)], used[min(k + 2, last)], used[min(k + 3, last)]
        a, b, c, d = weights[p], weights[q] * (q > p), weights[r] * (r > q), weights[s] * (s > r)
        for i in range(np.uint64(y.size)):
            y[i] += a * Z[p, i] + b * Z[q, i] + c * Z[r, i] + d * Z[s, i]


@kernel()
def _length(y: Vector) -> float:
    total = 0.0
    for i in range(np.uint64(y.size)):
        total += y[i] * y[i]
    return float(np.sqrt(total))

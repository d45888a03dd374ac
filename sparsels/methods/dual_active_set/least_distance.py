"""Minimise ``v'y + |y|^2 / 2`` subject to ``N y <= room``, by the dual method of Goldfarb and Idnani (1983).

This is Lawson and Hanson's least-distance problem. The rows of N are those of `normals`, of unit length or zero, and
then their negatives. A working set of independent rows holds with equality, with nonnegative multipliers. Each step
adds the most violated row, and drops those whose multipliers fall to zero on the way.

The working rows W are kept as ``Q = T W``, where Q has orthonormal rows. T need not be triangular, so a row is added
by Gram-Schmidt and dropped by one reflection, and nothing but matrix-vector products is needed. That makes the same
code quick both under NumPy, for one problem, and compiled, for many.
"""

import math
from typing import NamedTuple

import numpy as np

from sparsels.linalg.arrays import EPS, Indices, Vector
from sparsels.linalg.jit import kernel

SOLVED, CONFLICT, UNFINISHED = range(3)

# A unit row this close to the span of the working rows lies in it: EPS times the condition of a proximal factor.
_DEPENDENT = 1e-11
_CLEAR_CONFLICT = 1e3  # times the rounding of the rows in it; less is a degenerate vertex


class WorkingSet(NamedTuple):
    """Beyond the first ``size[0]`` rows, the columns of T and the multipliers are zero."""

    size: Indices
    members: Indices
    multipliers: Vector
    Q: Vector
    T: Vector


def empty_set(dimension: int) -> WorkingSet:
    """It has one place to spare, for the row that completes a conflict."""
    places = dimension + 1
    members, Q, T = np.zeros(places, np.int64), np.empty((places, dimension)), np.zeros((places, places))
    return WorkingSet(np.zeros(1, np.int64), members, np.zeros(places), Q, T)


@kernel()
def start_with(working: WorkingSet, normals: Vector, rows: Indices) -> None:
    """Make the working set those of `rows` that are independent, with zero multipliers."""
    working.size[0] = 0
    working.T[:] = 0.0
    working.multipliers[:] = 0.0
    for row in rows:
        outside, length, shares = _split(working, _normal(normals, row))
        if length * length > _DEPENDENT:  # a guess is not worth an ill-conditioned factor
            _add(working, row, 0.0, outside, length, shares)


@kernel()
def project(
    working: WorkingSet, normals: Vector, room: Vector, rounding: Vector, v: Vector, limit: int
) -> tuple[Vector, int, int]:
    """y, how it ended, and the number of steps, which is at most `limit`.

    `v` includes the working rows times their multipliers, so near the answer it is small and y is accurate.
    A row may be missed by its `rounding`. After a `CONFLICT`, the multipliers prove it.
    """
    y = _on_face(working, normals, room, v)
    allowed = room + rounding
    noise = 4.0 * EPS * math.sqrt(v.dot(v) + y.dot(y))
    for steps in range(limit + 1):
        values = normals.dot(y)
        excess = np.concatenate((values, -values)) - allowed
        row = excess.argmax()
        if not excess[row] > noise:
            return y, SOLVED, steps
        if steps == limit:
            break
        normal = _normal(normals, row)
        outside, length, shares = _split(working, normal)
        if not length:
            explained = rounding[row] + noise + np.abs(shares) @ (rounding[working.members] + noise)
            if excess[row] <= _CLEAR_CONFLICT * explained:
                allowed[row] += 2.0 * excess[row]
                continue
        violation, multiplier = excess[row] + rounding[row], 0.0
        while True:
            full_step = violation / length**2 if length else np.inf
            blocking, step = _first_to_vanish(working.multipliers, shares, full_step)
            if step == np.inf:
                working.multipliers[:] = np.maximum(-shares, 0.0)
                _append(working, row, 1.0)
                return y, CONFLICT, steps
            y -= step * outside
            working.multipliers[:] -= step * shares
            multiplier += step
            if blocking < 0:
                break
            violation -= step * length**2
            _drop(working, blocking)
            outside, length, shares = _split(working, normal)
        _add(working, row, multiplier, outside, length, shares)
    return y, UNFINISHED, limit


@kernel()
def _on_face(working: WorkingSet, normals: Vector, room: Vector, v: Vector) -> Vector:
    """The minimum on the working rows, after dropping those whose multipliers would be negative."""
    while working.size[0]:
        count = working.size[0]
        Q, T, targets = working.Q[:count], working.T[:count], room[working.members]
        targets[count:] = 0.0
        along = Q.dot(v) + T.dot(targets)
        multipliers = working.multipliers - along.dot(T)
        worst = multipliers.argmin()
        if not multipliers[worst] < 0.0:
            working.multipliers[:] = multipliers
            y: Vector = along.dot(Q) - v
            return y
        v = v - working.multipliers[worst] * _normal(normals, working.members[worst])
        _drop(working, worst)
    return -v


@kernel()
def _normal(normals: Vector, row: int) -> Vector:
    normal: Vector = normals[row] if row < len(normals) else -normals[row - len(normals)]
    return normal


@kernel()
def _split(working: WorkingSet, normal: Vector) -> tuple[Vector, float, Vector]:
    """`normal` as ``outside + shares @ W``, with the length of the first part; zero if it is rounding error."""
    Q = working.Q[: working.size[0]]
    along = Q.dot(normal)
    outside = normal - along.dot(Q)
    square = float(outside.dot(outside))
    if square < 0.5:  # twice is enough (Kahan and Parlett)
        again = Q.dot(outside)
        along += again
        outside -= again.dot(Q)
        square = float(outside.dot(outside))
    return outside, square**0.5 if square > _DEPENDENT**2 else 0.0, along.dot(working.T[: len(Q)])


@kernel()
def _first_to_vanish(multipliers: Vector, shares: Vector, longest: float) -> tuple[int, float]:
    """The place of the multiplier that a step against `shares` first brings to zero, or -1, and that step."""
    places = (shares > _DEPENDENT).nonzero()[0]
    if places.size:
        steps = multipliers[places] / shares[places]
        first = steps.argmin()
        if steps[first] < longest:
            return places[first], max(steps[first], 0.0)
    return -1, longest


@kernel()
def _add(working: WorkingSet, row: int, multiplier: float, outside: Vector, length: float, shares: Vector) -> None:
    place = working.size[0]
    working.Q[place] = outside / length
    working.T[place] = shares / -length
    working.T[place, place] = 1.0 / length
    _append(working, row, multiplier)


@kernel()
def _append(working: WorkingSet, row: int, multiplier: float) -> None:
    place = working.size[0]
    working.members[place], working.multipliers[place], working.size[0] = row, multiplier, place + 1


@kernel()
def _drop(working: WorkingSet, place: int) -> None:
    """Reflect so that only the last row of Q depends on this member, and move the last member into its place."""
    last = working.size[0] - 1
    Q, T = working.Q[: last + 1], working.T[: last + 1]
    axis = T[:, place].copy()
    length = math.copysign(math.sqrt(axis.dot(axis)), axis[last])
    axis[last] += length
    scaled = (axis / (length * axis[last])).reshape(-1, 1)
    Q -= scaled * axis.dot(Q)
    T -= scaled * axis.dot(T)
    T[:, place] = T[:, last]
    T[:, last] = 0.0
    working.members[place], working.multipliers[place] = working.members[last], working.multipliers[last]
    working.multipliers[last], working.size[0] = 0.0, last

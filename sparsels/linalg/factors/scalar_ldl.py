"""Kernels for a small sparse LDL' without pivoting, and for GMRES with it. They allocate nothing.

One call does a whole refined solve, which through a library's factor takes some ten calls from Python for each step.
"""

from typing import NamedTuple

import numpy as np

from sparsels.linalg.arrays import Indices, Vector
from sparsels.linalg.jit import kernel
from sparsels.linalg.systems.refined import KEPT_SHARE, TRUSTED_ERROR

UNCHECKED, IF_STABLE, ANYWAY = range(3)  # whether a solve is refined
UNSTABLE = -1.0  # in place of an error: the factor did not even solve its own, regularised system


class Symmetric(NamedTuple):
    """``K = [H B'; B 0]`` as canonical CSR with a full diagonal. The first `size` unknowns are the variables."""

    starts: Indices
    columns: Indices
    values: Vector
    size: int


class Factor(NamedTuple):
    """L below its diagonal, by columns, for pivots taken in `order`."""

    order: Indices
    starts: Indices
    rows: Indices
    values: Vector
    inverses: Vector  # of the pivots; zero for an unknown that is held at zero
    work: Vector  # all zeros between calls


class Updates(NamedTuple):
    """What a factorisation starts from, and the rows of L, which say what updates each column."""

    entries: Vector  # of K, in the places of L
    diagonal: Vector  # of K, in the order of the pivots
    starts: Indices
    columns: Indices
    places: Indices  # in the values of L
    supernodes: Indices  # a label for each column; those that share one have the same rows below them all


@kernel(allocates=False)
def count_fill(K: Symmetric, order: Indices, rank: Indices, parents: Indices, counts: Indices, most: int) -> bool:
    """Fill in the elimination tree, from -1, and three rows of `counts`, from 0. Gives up beyond `most` entries.

    The first two count the entries in each column and in each row of L.
    """
    for row in range(len(order)):
        for entry in range(K.starts[order[row]], K.starts[order[row] + 1]):
            column = np.int64(rank[K.columns[entry]])
            while column < row and counts[2, column] != row:
                counts[0, column] += 1
                counts[1, row] += 1
                counts[2, column] = row
                if parents[column] < 0:
                    parents[column] = row
                column = parents[column]
        most -= counts[1, row]
        if most < 0:
            return False
    return True


@kernel(allocates=False)
def list_fill(K: Symmetric, rank: Indices, parents: Indices, ends: Indices, factor: Factor, updates: Updates) -> None:
    """Fill in the patterns. `ends` holds the starts of the columns, and those of the rows, and is used up."""
    rows, order = factor.rows, factor.order
    for row in range(len(order)):
        for entry in range(K.starts[order[row]], K.starts[order[row] + 1]):
            column = first = np.int64(rank[K.columns[entry]])
            while column < row and (ends[0, column] == factor.starts[column] or rows[ends[0, column] - 1] != row):
                rows[ends[0, column]] = row
                ends[0, column] += 1
                column = parents[column]
            if first < row:
                updates.entries[ends[0, first] - 1] = K.values[entry]
            elif first == row:
                updates.diagonal[row] = K.values[entry]
    for j in range(len(order)):
        for place in range(factor.starts[j], factor.starts[j + 1]):
            link = ends[1, rows[place]]
            updates.columns[link], updates.places[link], ends[1, rows[place]] = j, place, link + 1


@kernel(allocates=False)
def factorise(factor: Factor, updates: Updates, size: int, added: Vector, pivots: Vector) -> bool:
    """Left-looking, with `added` added to the variables' diagonal and taken from the rest.

    Returns whether every pivot has that sign. An infinite entry holds its unknown at zero.
    """
    L, work, rows, one = factor.values, factor.work, factor.rows, np.uint64(1)
    for j in range(len(pivots)):
        unknown = factor.order[j]
        is_held, sign = added[unknown] == np.inf, 1.0 if unknown < size else -1.0
        link = np.int64(updates.starts[j])
        end = link if is_held else np.int64(updates.starts[j + 1])
        pivot = updates.diagonal[j] + sign * added[unknown]
        while link < end:
            k, p = np.uint64(updates.columns[link]), np.uint64(updates.places[link])
            a, count = L[p] * pivots[k], np.uint64(factor.starts[k + one]) - p
            pivot -= a * L[p]
            if link + 3 < end and updates.supernodes[k] == updates.supernodes[updates.columns[link + 3]]:
                # Four columns of a supernode at once save three of every four scattered updates.
                q, r, s = updates.places[link + 1], updates.places[link + 2], updates.places[link + 3]
                b, c, d = L[q] * pivots[k + one], L[r] * pivots[k + one + one], L[s] * pivots[k + one + one + one]
                pivot -= b * L[q] + c * L[r] + d * L[s]
                for i in range(one, count):
                    work[rows[p + i]] -= a * L[p + i] + b * L[q + i] + c * L[r + i] + d * L[s + i]
                link += 3
            else:
                for i in range(one, count):
                    work[rows[p + i]] -= a * L[p + i]
            link += 1
        pivots[j], factor.inverses[j] = 0.0 if is_held else pivot, 1.0 / pivot
        for place in range(factor.starts[j], factor.starts[j + 1]):
            L[place] = (updates.entries[place] + work[rows[place]]) * factor.inverses[j]
            work[rows[place]] = 0.0
        if not (is_held or 0.0 < sign * pivot < np.inf):
            return False
    return True


@kernel(allocates=False)
def solve(
    K: Symmetric, factor: Factor, diagonals: Vector, boost: float, check: int, rhs: Vector, v: Vector, space: Vector
) -> float:
    """Solve into `v`, and return the error as a multiple of what is allowed.

    `diagonals` has three rows: what the equations add to K, the shift of which the factor has `boost` times more, and
    the error allowed in each equation. The residual is left in the first row of `space`, whose others serve GMRES.
    """
    _substitute(factor, rhs, v)
    if check == UNCHECKED:
        return 0.0
    residual, trial, left = space[0], space[1], space[2]
    error, square = _residual(K, diagonals, 1.0, rhs, v, residual)
    unexplained = given = 0.0
    for i in range(len(v)):
        if diagonals[0, i] < np.inf:
            shift = (boost - KEPT_SHARE) * diagonals[1, i] * (v[i] if i < K.size else -v[i])
            own, target = residual[i] - shift / diagonals[2, i], rhs[i] / diagonals[2, i]
            unexplained, given = unexplained + own * own, given + target * target
    if check == IF_STABLE and not unexplained <= max(0.01 * given, 1.0):
        return UNSTABLE
    if not unexplained < np.inf:
        return np.inf
    if error > 1.0:
        _copy(v, trial)
        _copy(residual, left)
        _gmres(K, factor, diagonals, trial, left, space)
        other_error, other_square = _residual(K, diagonals, 1.0, rhs, trial, left)
        if other_square < square:
            _copy(trial, v)
            _copy(left, residual)
            error = max(other_error, TRUSTED_ERROR)  # the factor alone was not that good
    return float(error)


@kernel(allocates=False)
def _substitute(factor: Factor, rhs: Vector, v: Vector) -> None:
    L, work, rows, order = factor.values, factor.work, factor.rows, factor.order
    for j in range(len(work)):
        value = work[j] + rhs[order[j]] if factor.inverses[j] != 0.0 else 0.0
        for place in range(factor.starts[j], factor.starts[j + 1]):
            work[rows[place]] -= L[place] * value
        work[j] = value * factor.inverses[j]
    for j in range(len(work) - 1, -1, -1):
        value = work[j]
        for place in range(factor.starts[j], factor.starts[j + 1]):
            value -= L[place] * work[rows[place]]
        work[j] = v[order[j]] = value
    for j in range(len(work)):
        work[j] = 0.0


@kernel(allocates=False)
def _residual(
    K: Symmetric, diagonals: Vector, share: float, rhs: Vector, v: Vector, out: Vector
) -> tuple[float, float]:
    """For this `share` of `rhs`, in multiples of what is allowed. Returns its largest entry and squared length."""
    largest = square = 0.0
    for i in range(len(v)):
        left = 0.0
        if diagonals[0, i] < np.inf:
            left = share * rhs[i] - (diagonals[0, i] + KEPT_SHARE * diagonals[1, i]) * (v[i] if i < K.size else -v[i])
            for entry in range(K.starts[i], K.starts[i + 1]):
                left -= K.values[entry] * v[K.columns[entry]]
            left /= diagonals[2, i]
        out[i], largest, square = left, max(largest, abs(left)), square + left * left
    return largest, square


@kernel(allocates=False)
def _gmres(K: Symmetric, factor: Factor, diagonals: Vector, v: Vector, residual: Vector, space: Vector) -> None:
    """As generalised conjugate residuals: from row 3 on, `space` keeps each step and its orthonormal image."""
    seed, square = residual, _dot(residual, residual)
    one_back = two_back = three_back = np.inf  # earlier values of `square`
    for row in range(3, len(space) - 1, 2):
        step, image = space[row], space[row + 1]
        for i in range(len(v)):
            step[i] = seed[i] * diagonals[2, i]
        _substitute(factor, step, step)
        before = _residual(K, diagonals, 0.0, step, step, image)[1]
        for earlier in range(3, row, 2):
            overlap = _dot(image, space[earlier + 1])
            for i in range(len(v)):
                step[i] -= overlap * space[earlier, i]
                image[i] -= overlap * space[earlier + 1, i]
        after = _dot(image, image)
        if not 1e-20 * before < after < np.inf:
            return
        scale, largest = 1.0 / np.sqrt(after), 0.0
        share = scale * _dot(residual, image)
        for i in range(len(v)):
            step[i] *= scale
            image[i] *= scale
            v[i] -= share * step[i]
            residual[i] -= share * image[i]
            largest = max(largest, abs(residual[i]))
        latest = _dot(residual, residual)
        if largest <= 1.0 or latest > 0.64 * three_back:
            return
        three_back, two_back, one_back, square = two_back, one_back, square, latest
        seed = residual if square < 0.25 * one_back else image


@kernel(allocates=False)
def _dot(left: Vector, right: Vector) -> float:
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


@kernel(allocates=False)
def _copy(source: Vector, target: Vector) -> None:
    for i in range(len(source)):
        target[i] = source[i]

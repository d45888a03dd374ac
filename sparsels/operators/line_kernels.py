"""Compiled products of convolutions and bands.

They work on tiles that stay in the first-level cache. Indices are unsigned, which spares the test for negative ones
and lets the loops vectorise.
"""

import numpy as np

from sparsels.linalg.arrays import Indices, Vector
from sparsels.linalg.jit import kernel

TILE = 1024  # samples: 8 kB, so that the buffer, a source and the target fit in a first-level cache of 32 kB


@kernel(inline=True)
def _combine(
    target: Vector, at: int, count: int, source: Vector, starts: Indices, weights: Vector, terms: int, add: bool
) -> None:
    """``target[at:at + count]`` becomes, or gains, the sum of ``weights[k] * source[starts[k]:][:count]``."""
    to, length = np.uint64(at), np.uint64(count)
    done = 0
    if not add:
        done = terms % 2
        if done:
            w0, s0 = weights[0], np.uint64(starts[0])
            for i in range(length):
                target[to + np.uint64(i)] = w0 * source[s0 + np.uint64(i)]
        else:
            for i in range(length):
                target[to + np.uint64(i)] = 0.0
    while done + 4 <= terms:
        w0, w1, w2, w3 = weights[done], weights[done + 1], weights[done + 2], weights[done + 3]
        s0, s1 = np.uint64(starts[done]), np.uint64(starts[done + 1])
        s2, s3 = np.uint64(starts[done + 2]), np.uint64(starts[done + 3])
        for i in range(length):
            j = np.uint64(i)
            target[to + j] += w0 * source[s0 + j] + w1 * source[s1 + j] + w2 * source[s2 + j] + w3 * source[s3 + j]
        done += 4
    for term in range(done, terms):
        w0, s0 = weights[term], np.uint64(starts[term])
        for i in range(length):
            target[to + np.uint64(i)] += w0 * source[s0 + np.uint64(i)]


@kernel()
def slide_tiles(
    start: int,
    stop: int,
    source: Vector,
    target: Vector,
    table: Indices,
    weights: Vector,
    filters: Vector,
    margins: Indices,
    width: int,
    before: int,
    target_width: int,
) -> None:
    """Tiles `start` to `stop` of the product that `CompiledLines` describes."""
    terms, taps = filters.shape
    lines_per_term = weights.size // terms
    tiles_per_line = (target_width + TILE - 1) // TILE
    buffer, shifts = np.empty(TILE + taps), np.arange(taps)
    starts, present, line_filter = np.empty(lines_per_term, np.int64), np.empty(lines_per_term), np.empty(taps)
    for tile in range(start, stop):
        line, left = tile // tiles_per_line, tile % tiles_per_line * TILE
        count = min(TILE, target_width - left)
        first, span = left - before, count + taps - 1  # the buffer holds `span` input columns from `first` on
        low = min(max(-first, 0), span)
        high = max(min(width - first, span), low)
        for term in range(terms):
            found = 0
            for k in range(term * lines_per_term, (term + 1) * lines_per_term):
                if table[line, k] >= 0:
                    starts[found], present[found] = table[line, k] * width + first + low, weights[k]
                    found += 1
            _combine(buffer, low, high - low, source, starts, present, found, False)
            for outer in range(low + span - high):
                place = outer if outer < low else outer - low + high
                column = margins[left + place if outer < low else left + place - width]
                total = 0.0
                for k in range(found if column >= 0 else 0):
                    total += present[k] * source[starts[k] - first - low + column]
                buffer[place] = total
            for k in range(taps):
                line_filter[k] = filters[term, k]
            _combine(target, line * target_width + left, count, buffer, shifts, line_filter, taps, term > 0)


@kernel()
def band_rows(
    start: int, stop: int, source: Vector, target: Vector, data: Vector, offsets: Indices, transposed: bool
) -> None:
    """Rows `start` to `stop` of the product with diagonals stored by column, or as one constant each."""
    for left in range(start, stop, TILE):
        right = min(left + TILE, stop)
        for i in range(np.uint64(left), np.uint64(right)):
            target[i] = 0.0
        for k in range(offsets.size):
            shift = -offsets[k] if transposed else offsets[k]
            low, high = max(left, -shift), min(right, source.size - shift)
            to, origin, length = np.uint64(low), np.uint64(low + shift), np.uint64(max(high - low, 0))
            if data.shape[1] == 1:
                constant = data[k, 0]
                for i in range(length):
                    target[to + np.uint64(i)] += constant * source[origin + np.uint64(i)]
            else:
                column = to if transposed else origin
                for i in range(length):
                    target[to + np.uint64(i)] += data[k, column + np.uint64(i)] * source[origin + np.uint64(i)]

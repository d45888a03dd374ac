"""How coarsely a matrix's entries were rounded when they were stored."""

import numpy as np

from sparsels.linalg.arrays import Vector

_COARSEST = 5e-3  # of a typical diagonal entry: numbers with fewer digits were chosen, not rounded
_FEWEST_VALUES = 4  # that must all lie on a grid to show that it is one; a matrix of order 2 has three
_DIGITS = range(2, 9)  # after the leading one; with more, rounding stays within what is granted without evidence


def decimal_rounding(entries: Vector, diagonal: Vector) -> float:
    """The most by which printing to a fixed number of decimals can have changed an entry; zero if it was not."""
    error = float(_half_step(entries, 10.0 ** np.floor(np.log10(np.abs(entries).max()))))
    return error if error < 0.5 and error <= _COARSEST * max(np.median(diagonal), 0.01 * diagonal.max()) else 0.0


def significant_rounding(entries: Vector) -> Vector:
    """Likewise for each nonzero entry, if they were printed to a fixed number of significant digits."""
    return _half_step(entries, 10.0 ** np.floor(np.log10(np.maximum(np.abs(entries), 1e-300))))


def _half_step(entries: Vector, leading: Vector) -> Vector:
    if np.unique(np.abs(entries[:1000])).size >= _FEWEST_VALUES:
        for digits in _DIGITS:
            steps = entries / (leading * 10.0**-digits)
            if np.abs(steps - np.round(steps)).max() < 1e-6:
                return 0.5 * leading * 10.0**-digits
    return 0.0 * leading

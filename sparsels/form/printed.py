"""How coarsely a matrix's entries were rounded when they were stored."""

import numpy as np

from sparsels.linalg.arrays import Vector

_COARSEST = 5e-3  # of the diagonal: numbers with fewer digits were chosen, not rounded
_FEWEST_VALUES = 6  # that must all lie on a grid to show that it is one
_MOST_DIGITS = 7


def entry_rounding(entries: Vector, scaling: Vector) -> Vector:
    """The most by which printing can have changed each nonzero entry, times `scaling`."""
    errors, sizes = np.zeros(entries.size), np.abs(entries)
    if np.unique(sizes[:1000]).size < _FEWEST_VALUES:
        return errors
    leading = 10.0 ** np.floor(np.log10(np.maximum(sizes, 1e-300)))
    for unit in (leading.max(), leading):  # a fixed number of decimals, and of significant digits
        for digits in range(2, _MOST_DIGITS + 1):
            grid = unit * 10.0**-digits
            if np.abs(sizes / grid - np.round(sizes / grid)).max() < 1e-6:
                errors = np.maximum(errors, np.minimum(0.5 * grid * scaling, _COARSEST))
                break
    return errors

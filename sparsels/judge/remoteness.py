"""Far enough out, rounding hides the slope of an unbounded objective, and any point looks stationary."""

import numpy as np

from sparsels.form.point import Point
from sparsels.judge.dual_bound import Dual
from sparsels.judge.feasibility import Feasibility
from sparsels.linalg.arrays import TINY, Vector

# Beyond these, rounding could hide a slope of 1e-10 and of 1e-6 of the data's. No remote point is optimal in any case.
FAR_FOR_PROOF, FAR_FOR_ANY_BOUND = 1e5, 1e9


def remoteness(dual: Dual, modulus: Vector | float, origin: Point, feasibility: Feasibility) -> float:
    """The size of the terms of w, as a multiple of what the data explain; zero where it does not matter."""
    form = origin.form
    if (form.H is None and form.C is None) or form.is_boxed_in or np.all(modulus) or not form.size:
        return 0.0
    sizes, factor = dual.term_sizes
    return float((sizes * form.units).max() * factor / (_explained_slope(dual.anchor, origin, feasibility) or TINY))


def _explained_slope(point: Point, origin: Point, feasibility: Feasibility) -> float:
    """The size of the gradient's terms, in the variables' own units, at the points that the data call for."""
    form = point.form
    if form.C is None:  # a variable at a bound explains its own size
        reach = np.abs(np.where((point.x == form.lb) | (point.x == form.ub), point.x, origin.x) / form.units)
    else:
        reach = feasibility.explained_size(point)
    curving = (form.curvature * form.units**2).max() * reach.max()
    fit = 0.0 if form.A is None else (form.A.column_norms * form.units).max() * form.b_norm
    return float(np.abs(origin.gradient * form.units).max() + curving + fit)

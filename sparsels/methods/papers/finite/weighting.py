"""Übi's system (2): the constraints as they are, above the objective's squares times a small weight."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sparsels.form.form import Form
from sparsels.linalg.arrays import Vector
from sparsels.linalg.matrix import SparseMatrix
from sparsels.methods.papers.finite.squares import Squares, lower_targets, slack_start, with_slacks

_LEAST_SLOPE = 1e-6  # of the last row, relative to its intended one; with less, the target counts as reached


class Weights(NamedTuple):
    """What multiplies each kind of row."""

    constraints: Vector
    squares: float  # epsilon
    linear: float  # of the one row ``linear'x = target``, which stands for the objective's linear part


class WeightedSystem:
    """`form` is least squares in a box, in x and the slacks. Its rows: constraints, squares, and the linear part."""

    def __init__(self, original: Form, squares: Squares, weights: Weights, x: Vector) -> None:
        self._original, self._weights = original, weights
        self._linear = np.zeros((0, x.size)) if squares.linear is None else squares.linear[None, :]
        C = sp.csr_array((0, x.size)) if original.C is None else original.C.sparse
        targets = np.zeros(len(self._linear))
        scale = np.concatenate(
            [weights.constraints, np.full(squares.f.size, weights.squares), targets + weights.linear]
        )
        entries = sp.diags_array(scale) @ sp.vstack([C, squares.E.sparse, sp.csr_array(self._linear)], format="csr")
        rows = SparseMatrix(sp.csr_array(entries).sorted_indices(), original.counter)
        lower = scale * np.concatenate([original.row_lb, lower_targets(original, squares.f), targets])
        upper = scale * np.concatenate([original.row_ub, squares.f, targets])
        self.form = with_slacks(original, rows, lower, upper)
        self.start = slack_start(x, rows, lower, upper)

    def right_side(self, multipliers: Vector, target: float) -> Vector:
        """With constraints shifted by the misses that these `multipliers` would cause."""
        b, weights = self.form.b.copy(), self._weights
        b[: multipliers.size] -= weights.squares**2 * multipliers / weights.constraints
        b[b.size - len(self._linear) :] = weights.linear * target
        return b

    def matching_target(self, x: Vector) -> float:
        """The target at which the last row has at `x` the gradient of the objective's linear part."""
        return float((self._linear @ x).sum() - (self._weights.squares / self._weights.linear) ** 2)

    def duals(self, residual: Vector) -> tuple[Vector, Vector]:
        """The multipliers of the constraints and the original ``Ax - b``, from the residual of a solution."""
        original, weights, count = self._original, self._weights, self._weights.constraints.size
        divisor = weights.squares**2
        # An LP's last row has the right gradient up to a factor, unless its target was reached.
        if len(self._linear) and residual.size == count + 1 and weights.linear * residual[-1] > _LEAST_SLOPE * divisor:
            divisor = weights.linear * residual[-1]
        fit = residual[count : count + original.b.size] / weights.squares
        return weights.constraints * residual[:count] / divisor, fit

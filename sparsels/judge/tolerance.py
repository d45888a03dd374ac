"""The rule behind `optimal`: how wide a bracket may be. It holds for scalars and for arrays of problems alike."""

import numpy as np

from sparsels.linalg.arrays import EPS
from sparsels.linalg.fused import Value

NOISY_MULTIPLE = 50.0  # of `tol`, that rounding may always add


def allowed_gap(objective: Value, tol: float, noise: Value, residual: Value, fit: Value, linear: Value) -> Value:
    """The gap up to which `objective` counts as the optimum.

    That is `tol`, relative, plus the rounding `noise` of the objective. A huge x is noisy of its own doing, so noise
    is excused only up to what the data explain: `fit` is the size of the target, `residual` the length of the
    residual, and `linear` the size of the objective's other terms.
    """
    relative = tol * np.abs(objective)
    explained = NOISY_MULTIPLE * relative + 1e-11 * residual * fit + (1e-6 * fit) ** 2 + 1e-11 * linear
    rounding = np.minimum(16.0 * noise, explained) + (1e-13 * fit) ** 2
    return relative + rounding * min(1.0, tol / EPS)

"""The objective and the feasibility of anybody's x, recomputed with NumPy and SciPy alone."""

import numpy as np

from benchmarks.formulations import plain
from sparsels import Inequalities, QuadraticProgram

ACCURACY = 1e-6


def audit(problem, x):
    """(objective, violation) after clipping x to its bounds, which forgives a solver for slightly missing them.

    The violation is that of the worst row, relative to one plus the size of its terms. A pair (A, B) stands for one
    NNLS problem for each column of B.
    """
    if isinstance(problem, tuple):
        A, B = problem
        return 0.5 * float(np.square(A @ np.maximum(x, 0) - B).sum()), 0.0
    problem, x = plain(problem), np.clip(x, *problem.bounds)
    if isinstance(problem, Inequalities):
        misses = (
            np.maximum(problem.A @ x - problem.b, 0),
            [] if problem.A_eq is None else problem.A_eq @ x - problem.b_eq,
        )
        return 0.5 * float(np.square(np.concatenate(misses)).sum()), 0.0
    if isinstance(problem, QuadraticProgram):
        objective = (0 if problem.H is None else 0.5 * x @ (problem.H @ x)) + problem.c @ x + problem.offset
    else:
        objective = 0.5 * np.square(problem.A @ x - problem.b).sum() + 0.5 * problem.damp**2 * (x @ x)
    violation = 0.0
    for rows, side, excess in ((problem.A_ub, problem.b_ub, np.positive), (problem.A_eq, problem.b_eq, np.abs)):
        if rows is not None:
            violation = max(violation, np.max(excess(rows @ x - side) / (1 + abs(rows) @ np.abs(x) + np.abs(side))))
    return float(objective), float(violation)

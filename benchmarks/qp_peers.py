"""The peers that take a general QP.

Least squares is handed over as its normal equations: on the workloads where a factor fits, those are smaller than
the form with a variable for each residual. Each peer is told the optimum, so that its gap test is in the right units.
"""

import numpy as np
import scipy.sparse as sp

from sparsels import QuadraticProgram


def piqp(problem, tolerance, optimum):
    import piqp

    solver = piqp.SparseSolver()
    settings = solver.settings
    settings.eps_abs = settings.eps_rel = tolerance
    settings.eps_duality_gap_abs, settings.eps_duality_gap_rel = tolerance * abs(optimum), 0.0
    lb, ub = (np.array(side) for side in problem.bounds)
    equal, unequal = (None if rows is None else _csc(rows) for rows in (problem.A_eq, problem.A_ub))
    solver.setup(*_quadratic(problem), equal, problem.b_eq, unequal, None, problem.b_ub, lb, ub)
    solver.solve()
    return np.array(solver.result.x)


def clarabel(problem, tolerance, optimum):
    import clarabel

    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_feas, settings.tol_gap_abs, settings.tol_gap_rel = tolerance, tolerance * abs(optimum), 0.0
    lb, ub = problem.bounds
    identity, below, above = sp.eye_array(problem.size, format="csr"), np.isfinite(lb), np.isfinite(ub)
    blocks = [(problem.A_eq, problem.b_eq), (problem.A_ub, problem.b_ub)]
    blocks += [(-identity[below], -lb[below]), (identity[above], ub[above])]
    rows, sides = zip(*(block for block in blocks if block[0] is not None), strict=True)
    side, equalities = np.concatenate(sides), 0 if problem.b_eq is None else problem.b_eq.size
    cones = [clarabel.ZeroConeT(equalities), clarabel.NonnegativeConeT(side.size - equalities)]
    solver = clarabel.DefaultSolver(*_quadratic(problem), _csc(sp.vstack(rows)), side, cones, settings)
    return np.array(solver.solve().x)


def osqp(problem, tolerance, optimum):
    import osqp

    lb, ub = problem.bounds
    bounded = np.isfinite(lb) | np.isfinite(ub)
    blocks = [(sp.eye_array(problem.size, format="csr")[bounded], lb[bounded], ub[bounded])]
    if problem.A_ub is not None:
        blocks.append((problem.A_ub, np.full(problem.b_ub.size, -np.inf), problem.b_ub))
    if problem.A_eq is not None:
        blocks.append((problem.A_eq, problem.b_eq, problem.b_eq))
    rows, lower, upper = zip(*blocks, strict=True)
    solver = osqp.OSQP()
    limits = _csc(sp.vstack(rows)), np.concatenate(lower), np.concatenate(upper)
    solver.setup(*_quadratic(problem), *limits, eps_abs=tolerance, eps_rel=tolerance, max_iter=10**9, verbose=False)
    return np.array(solver.solve(raise_error=False).x)


def _quadratic(problem):
    """The upper triangle of the Hessian, and the linear term."""
    if isinstance(problem, QuadraticProgram):
        return _csc(sp.triu(problem.H)), np.array(problem.c)
    gram = problem.A.T @ problem.A
    if problem.damp:
        gram += problem.damp**2 * sp.eye_array(problem.size)
    return _csc(sp.triu(gram)), -(problem.b @ problem.A)


def _csc(matrix):
    converted = sp.csc_matrix(matrix)
    converted.sort_indices()  # PIQP silently misreads unsorted ones
    return converted

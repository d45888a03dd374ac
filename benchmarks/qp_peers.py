"""The peers that take a general QP.

Least squares is handed over as its normal equations, unless the peer's name says otherwise. Each peer is told the
optimum, so that its gap test is in the right units.
"""

import numpy as np
import scipy.sparse as sp

from benchmarks.formulations import as_dense, quadratic, with_residuals


def piqp(problem, tolerance, optimum, dense=False):
    import piqp

    solver = piqp.DenseSolver() if dense else piqp.SparseSolver()
    settings = solver.settings
    settings.eps_abs = settings.eps_rel = tolerance
    settings.eps_duality_gap_abs, settings.eps_duality_gap_rel = tolerance * abs(optimum), 0.0
    lb, ub = (np.array(side) for side in problem.bounds)
    convert = _fortran if dense else _csc
    equal, unequal = (None if rows is None else convert(rows) for rows in (problem.A_eq, problem.A_ub))
    H, c = quadratic(problem, dense=True) if dense else _quadratic(problem)
    solver.setup(_fortran(H.T) if dense else H, c, equal, problem.b_eq, unequal, None, problem.b_ub, lb, ub)
    solver.solve()
    return np.array(solver.result.x)


def piqp_dense(problem, tolerance, optimum):
    return piqp(problem, tolerance, optimum, dense=True)


def piqp_residual(problem, tolerance, optimum):
    return piqp(with_residuals(problem), tolerance, optimum)[: problem.size]


def clarabel(problem, tolerance, optimum):
    import clarabel

    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_feas, settings.tol_gap_abs, settings.tol_gap_rel = tolerance, tolerance * abs(optimum), 0.0
    lb, ub = problem.bounds
    identity, below, above = sp.eye_array(problem.size, format="csr"), np.isfinite(lb), np.isfinite(ub)
    blocks = [(problem.A_eq, problem.b_eq), (problem.A_ub, problem.b_ub)]
    blocks += [(-identity[below], -lb[below]), (identity[above], ub[above])]
    rows, sides = zip(*((sp.csr_array(rows), side) for rows, side in blocks if rows is not None), strict=True)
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
    limits = _csc(sp.vstack([sp.csr_array(block) for block in rows])), np.concatenate(lower), np.concatenate(upper)
    solver.setup(*_quadratic(problem), *limits, eps_abs=tolerance, eps_rel=tolerance, max_iter=10**9, verbose=False)
    return np.array(solver.solve(raise_error=False).x)


def _quadratic(problem):
    """The upper triangle of the Hessian, and the linear term."""
    H, c = quadratic(problem)
    return _csc(sp.triu(H)), c


def _fortran(matrix):
    return np.require(as_dense(matrix), requirements=["F_CONTIGUOUS", "WRITEABLE"])


def _csc(matrix):
    converted = sp.csc_matrix(matrix)
    converted.sort_indices()  # PIQP silently misreads unsorted ones
    return converted

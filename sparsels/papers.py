"""Quantities that the source papers define, and that a `Result` has no place for."""

import math
from typing import NamedTuple

import numpy as np

from sparsels.api.solving import solve
from sparsels.errors import InvalidProblem
from sparsels.form.standard_form import sense, split_multipliers, standard_form
from sparsels.linalg.arrays import Vector
from sparsels.methods.options import Ubi
from sparsels.methods.papers.finite import primal_dual
from sparsels.methods.papers.finite.limits import Limits
from sparsels.problems import Inequalities, Problem, QuadraticProgram
from sparsels.result import Multipliers, Result, Status

__all__ = ["Approximation", "HanResidual", "han_residual", "ubi_approximation"]


class HanResidual(NamedTuple):
    """The least-squares solution of an LP's primal and dual inequalities, in the caller's units.

    Attributes
    ----------
    x
        Misses the rows and the bounds as little as any point can.
    primal
        By how much: positive above an upper limit, negative below a lower one. Unless zero, it is a Farkas vector.
    dual
        For each variable, by how much its dual constraint is missed. Unless zero, the objective improves for ever
        along it, and no limit comes nearer.
    status
        That of the least-squares solve: `optimal` if the two halves are the least possible.
    """

    x: Vector
    primal: Multipliers
    dual: Vector
    status: Status


class Approximation(NamedTuple):
    """Übi's x(epsilon), as `result.x`, and his estimate z(epsilon) of the optimum."""

    result: Result
    z: float


def han_residual(problem: QuadraticProgram) -> HanResidual:
    """Solve Han's system (5.1) for an LP, and give both halves of its residual. With an optimum, both vanish.

    Examples
    --------
    >>> neither = QuadraticProgram(None, [0, -1], A_ub=[[1, 0], [-1, 0]], b_ub=[1, -3], bounds=(0, None))
    >>> residual = han_residual(neither)
    >>> print(residual.primal.ub.round(9), residual.dual.round(9))
    [1. 1.] [0. 1.]
    """
    form = standard_form(problem)
    if not primal_dual.is_lp(form) or primal_dual.refusal(form):
        raise InvalidProblem("han_residual takes an LP: a QuadraticProgram with H=None, and matrices as its rows")
    limits = Limits(form, scaled=False)
    system = primal_dual.PrimalDual(form, limits, sense(problem) * problem.c, limits.h, signs_as_bounds=False)
    assert system.form.A is not None and system.form.A.sparse is not None
    A, b, split = system.form.A.sparse, system.form.b, system.form.hinged
    result = solve(Inequalities(A[:split], b[:split], A_eq=A[split:], b_eq=b[split:]), method="han")
    shortfall, dual = system.halves(result.violations)
    rows, bounds = np.split(limits.by_source(shortfall), [form.row_lb.size])
    return HanResidual(result.x[: form.size], split_multipliers(problem, bounds, rows), dual, result.status)


def ubi_approximation(problem: Problem, epsilon: float, z0: float | None = None) -> Approximation:
    """Solve with ``method=Ubi(epsilon, z0)``, and give z(epsilon) too: step 21 of algorithm VR, or formula (7).

    For least squares z estimates the sum of squares, as in the paper: twice `objective`. For a QP or an LP it estimates
    `objective`. It is infinite where the problem is shown to have no optimum.

    Examples
    --------
    >>> from sparsels import datasets
    >>> round(ubi_approximation(datasets.ubi_least_squares(), 0.3).z, 4)
    6.4776
    """
    result = solve(problem, method=Ubi(epsilon, z0))
    if result.status in (Status.infeasible, Status.unbounded):
        return Approximation(result, result.lower_bound)
    miss = 0.0 if isinstance(problem, Inequalities) else float(np.linalg.norm(result.violations)) / epsilon
    if not isinstance(problem, QuadraticProgram):
        return Approximation(result, 2 * result.objective + miss * miss)
    if problem.H is not None:
        return Approximation(result, result.objective + sense(problem) * miss * miss)
    target = result.objective if z0 is None else z0
    return Approximation(result, target + sense(problem) * math.hypot(miss, target - result.objective))

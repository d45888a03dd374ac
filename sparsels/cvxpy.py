"""sparsels as a CVXPY solver, for every problem that CVXPY can reduce to a QP or an LP."""

import math
from typing import Any

import numpy as np

from sparsels.api.solving import solve
from sparsels.errors import import_extra
from sparsels.problems import QuadraticProgram
from sparsels.result import Result, Status

import_extra("cvxpy", "cvxpy", "sparsels.cvxpy")

from cvxpy import settings  # noqa: E402
from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver  # noqa: E402

__all__ = ["SPARSELS"]

_STATUSES = {
    Status.optimal: settings.OPTIMAL,
    Status.infeasible: settings.INFEASIBLE,
    Status.unbounded: settings.UNBOUNDED,
    Status.iteration_limit: settings.USER_LIMIT,
    Status.time_limit: settings.USER_LIMIT,
    Status.stopped: settings.USER_LIMIT,
    Status.inaccurate: settings.OPTIMAL_INACCURATE,
    Status.screened: settings.SOLVER_ERROR,
    Status.failed: settings.SOLVER_ERROR,
}
_NEARLY_FEASIBLE = 1e-4  # relative; the reduced tolerance at which Clarabel, too, says "almost solved"


class SPARSELS(ConicSolver):  # type: ignore[misc]
    """Pass an instance as CVXPY's `solver`.

    `keywords` go to `sparsels.solve`, as do those of CVXPY's `solve`, apart from `method`, which CVXPY keeps.

    ``problem.solver_stats.extra_stats`` is the `Result`, with the proven bracket, of the minimisation that CVXPY made.

    Examples
    --------
    >>> import cvxpy as cp
    >>> x = cp.Variable(2, nonneg=True)
    >>> problem = cp.Problem(cp.Minimize(cp.sum_squares(x - [1, -1])))
    >>> print(round(problem.solve(solver=SPARSELS()), 6), x.value.round(6))
    1.0 [1. 0.]
    """

    BOUNDED_VARIABLES = True

    def __init__(self, **keywords: Any) -> None:
        super().__init__()
        self._keywords = keywords

    def name(self) -> str:
        return "SPARSELS"

    def import_solver(self) -> None:
        """There is nothing more to import."""

    def cite(self, data: Any) -> str:
        return "@misc{sparsels, title = {sparsels: sparse constrained least squares with proven bounds}}"

    def supports_quad_obj(self) -> bool:
        return True

    def apply(self, problem: Any) -> tuple[dict[str, Any], Any]:
        """Keep the objective's constant with the data, so that `tol` and the bracket refer to the whole objective."""
        data, inverse_data = super().apply(problem)
        data[settings.OFFSET], inverse_data[settings.OFFSET] = float(inverse_data[settings.OFFSET]), 0.0
        return data, inverse_data

    def solve_via_data(
        self, data: dict[str, Any], warm_start: bool, verbose: bool, solver_opts: Any, solver_cache: Any = None
    ) -> Result:
        """CVXPY's rows are ``A x + s = b``, with s zero in the first ones and nonnegative in the rest."""
        A, b, equalities = data[settings.A].tocsr(), data[settings.B], data[self.DIMS].zero
        problem = QuadraticProgram(
            data.get(settings.P),
            data[settings.C],
            offset=data[settings.OFFSET],
            bounds=(data.get(settings.LOWER_BOUNDS), data.get(settings.UPPER_BOUNDS)),
            A_eq=A[:equalities],
            b_eq=b[:equalities],
            A_ub=A[equalities:],
            b_ub=b[equalities:],
        )
        cache = {} if solver_cache is None else solver_cache
        earlier = cache.get(self.name()) if warm_start else None
        start = earlier if earlier is not None and earlier.success and earlier.x.size == problem.size else None
        keywords = {"x0": start, "progress": verbose, **self._keywords, **solver_opts}
        keywords.pop("use_quad_obj", None)  # CVXPY's own
        cache[self.name()] = result = solve(problem, **keywords)
        return result

    def invert(self, solution: Result, inverse_data: Any) -> Any:
        status, duals = _STATUSES[solution.status], solution.multipliers
        is_near = solution.primal_residual <= _NEARLY_FEASIBLE and math.isfinite(solution.lower_bound)
        if status == settings.OPTIMAL_INACCURATE and not is_near:
            status = settings.SOLVER_ERROR
        answer = {
            "value": solution.objective,
            "primal": np.array(solution.x),
            "eq_dual": duals.eq,
            "ineq_dual": duals.ub,
        }
        inverted = super().invert({"status": status, **answer}, inverse_data)
        inverted.attr.update(
            {
                settings.SOLVE_TIME: solution.seconds,
                settings.NUM_ITERS: solution.iterations,
                settings.EXTRA_STATS: solution,
            }
        )
        return inverted

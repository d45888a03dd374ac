"""sparsels as a CVXPY solver, for every problem that CVXPY can reduce to a QP or an LP."""

import math
from typing import Any

import numpy as np

from sparsels.api.condensed import Condensed
from sparsels.api.solving import solve
from sparsels.errors import import_extra
from sparsels.problems import QuadraticProgram
from sparsels.result import Result, Status

cvxpy = import_extra("cvxpy", "cvxpy", "sparsels.cvxpy")

from cvxpy import settings  # noqa: E402
from cvxpy.reductions.solution import Solution, failure_solution  # noqa: E402
from cvxpy.reductions.solvers.qp_solvers.qp_solver import QpSolver  # noqa: E402
from cvxpy.reductions.solvers.utilities import extract_dual_value, get_dual_values  # noqa: E402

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
_TAKES_ONE_DUAL_VECTOR = tuple(map(int, cvxpy.__version__.split(".")[:2])) < (1, 8)  # later, one for each constraint
_NEARLY_FEASIBLE = 1e-4  # relative; the reduced tolerance at which Clarabel, too, says "almost solved"


class SPARSELS(QpSolver):  # type: ignore[misc]
    """Pass an instance as CVXPY's `solver`.

    `keywords` go to `sparsels.solve`, as do those of CVXPY's `solve`, apart from `method`, which CVXPY keeps.

    ``problem.solver_stats.extra_stats`` is the `Result` for the minimisation that was solved, less any constant.

    Examples
    --------
    >>> import cvxpy as cp
    >>> x = cp.Variable(2, nonneg=True)
    >>> problem = cp.Problem(cp.Minimize(cp.sum_squares(x - [1, -1])))
    >>> print(round(problem.solve(solver=SPARSELS()), 6), x.value.round(6))
    1.0 [1. 0.]
    """

    def __init__(self, **keywords: Any) -> None:
        super().__init__()
        self._keywords = keywords

    def name(self) -> str:
        return "SPARSELS"

    def import_solver(self) -> None:
        """There is nothing more to import."""

    def cite(self, data: Any) -> str:
        return "@misc{sparsels, title = {sparsels: sparse constrained least squares with proven bounds}}"

    def solve_via_data(
        self, data: dict[str, Any], warm_start: bool, verbose: bool, solver_opts: Any, solver_cache: Any = None
    ) -> tuple[Condensed, Result]:
        rows = {"A_eq": data[settings.A], "b_eq": data[settings.B], "A_ub": data[settings.F], "b_ub": data[settings.G]}
        H = data[settings.P] if data[settings.P].count_nonzero() else None
        condensed = Condensed(QuadraticProgram(H, data[settings.Q], **rows))
        cache = {} if solver_cache is None else solver_cache
        earlier = cache.get(self.name()) if warm_start else None
        is_usable = earlier is not None and earlier.success and earlier.x.size == condensed.problem.size
        keywords = {"x0": earlier if is_usable else None, "progress": verbose, **self._keywords, **solver_opts}
        cache[self.name()] = result = solve(condensed.problem, **keywords)
        return condensed, result

    def invert(self, solution: tuple[Condensed, Result], inverse_data: Any) -> Any:
        condensed, result = solution
        status = _STATUSES[result.status]
        stats = {
            settings.SOLVE_TIME: result.seconds,
            settings.NUM_ITERS: result.iterations,
            settings.EXTRA_STATS: result,
        }
        is_near = result.primal_residual <= _NEARLY_FEASIBLE and math.isfinite(result.lower_bound)
        if status == settings.OPTIMAL_INACCURATE and not is_near:
            status = settings.SOLVER_ERROR
        if status not in settings.SOLUTION_PRESENT:
            return failure_solution(status, stats)
        x, eq = condensed.expand(result)
        duals = np.concatenate([eq, result.multipliers.ub])
        if _TAKES_ONE_DUAL_VECTOR:
            by_id = {self.DUAL_VAR_ID: duals}
        else:
            by_id = get_dual_values(
                duals, extract_dual_value, inverse_data[self.EQ_CONSTR] + inverse_data[self.NEQ_CONSTR]
            )
        return Solution(status, result.objective + inverse_data[settings.OFFSET], {self.VAR_ID: x}, by_id, stats)

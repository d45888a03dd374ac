"""Turn a finished run into a `Result` in the caller's terms."""

import math

import numpy as np

from sparsels.api.monitor import Monitor
from sparsels.form.point import Point
from sparsels.form.standard_form import sense, split_multipliers
from sparsels.judge.certificates import farkas_bounds
from sparsels.judge.doubts import excuses
from sparsels.judge.judge import Judge
from sparsels.judge.stationarity import best_stationarity
from sparsels.linalg.arrays import Vector
from sparsels.methods.run import Run
from sparsels.problems import Inequalities, Problem
from sparsels.result import Multipliers, Result, Status

MESSAGES = {
    Status.optimal: "The constraints hold and the objective is optimal to the tolerance.",
    Status.infeasible: "No point meets the constraints; `violations` shows the rows in conflict at x.",
    Status.unbounded: "The objective improves without limit from x along the ray in `certificate`.",
    Status.iteration_limit: "The iteration limit was reached; raise max_iter, or pass this result as x0.",
    Status.time_limit: "The time limit was reached; raise time_limit, or pass this result as x0.",
    Status.stopped: "Stopped on request.",
    Status.inaccurate: "Progress stalled before optimality was shown; loosen tol, add damping or try another method.",
}


def build_result(problem: Problem, run: Run, halted: Status | None, monitor: Monitor) -> Result:
    """`halted` is the limit that ended the run, if one did; what the judge has established outranks it."""
    judge, best = run.judge, run.judge.best
    status = judge.status or halted or (Status.iteration_limit if run.out_of_iterations else Status.inaccurate)
    bounds, dual_residual = best_stationarity(judge)
    if sense(problem) < 0:
        multipliers = split_multipliers(problem, -bounds, -judge.rows)
    else:
        multipliers = split_multipliers(problem, bounds, judge.rows)
    route = run.route  # it reads the clock, and its steps must fit within `seconds`
    record = monitor.finish(run)
    return Result(
        x=best.x,
        objective=record.objective - sense(problem) * judge.form.shift_cost(best.x),
        status=status,
        message=MESSAGES[status]
        + (excuses(judge, problem.row_names) if status is Status.optimal else _shortfall(judge)),
        lower_bound=record.lower_bound,
        upper_bound=record.upper_bound,
        multipliers=multipliers,
        certificate=_certificate(problem, judge),
        violations=_residual(best) if isinstance(problem, Inequalities) else best.row_excess,
        primal_residual=float(judge.standing.miss.relative),
        dual_residual=dual_residual,
        method=run.method,
        linear_solver=run.linear_solver_used,
        iterations=run.iteration,
        products=record.products,
        seconds=record.seconds,
        history=tuple(monitor.history),
        variable_names=problem.variable_names,
        row_names=problem.row_names,
        route=route,
    )


def _residual(point: Point) -> Vector:
    form = point.form
    if form.constants is None:
        return point.residual
    residual, (rows, constants) = point.residual.copy(), form.constants
    residual[rows] = constants
    return residual


def _certificate(problem: Problem, judge: Judge) -> Multipliers | Vector | None:
    if judge.farkas is not None:
        return split_multipliers(problem, farkas_bounds(judge.form, judge.farkas), judge.farkas)
    return judge.ray if judge.status is Status.unbounded else None


def _shortfall(judge: Judge) -> str:
    if judge.decided:
        return ""
    if not judge.feasible:
        return f" x misses a row by {np.abs(judge.best.row_excess).max():.3g}."
    if math.isinf(judge.gap):
        return " No bound on the optimum was found."
    return f" The objective is within {max(judge.gap, judge.best.objective - judge.lower_bound):.3g} of the optimum."

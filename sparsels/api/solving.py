"""The front door: `solve`."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from sparsels.api.monitor import Monitor
from sparsels.api.outcome import build_result
from sparsels.api.settings import Settings
from sparsels.estimate.handover import handover_of
from sparsels.form.form import Form
from sparsels.form.standard_form import sense, standard_form
from sparsels.judge.judge import Judge
from sparsels.linalg.arrays import Vector
from sparsels.methods import registry
from sparsels.methods.options import Gradient, Ubi
from sparsels.methods.run import Halt, Run, computing
from sparsels.plan import auto
from sparsels.problems import Problem
from sparsels.problems.later_inputs import as_point
from sparsels.result import Multipliers, Result, State, Status

_LAST_REPAIRS = 8  # steps of two products each, which give a run cut short a bound toward infinite limits


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during a solve. `result` holds the best point so far."""

    def __init__(self, result: Result) -> None:
        super().__init__()
        self.result = result


def solve(
    problem: Problem,
    *,
    method: str | Gradient | Ubi = "auto",
    linear_solver: str = "auto",
    tol: float = 1e-8,
    x0: Any = None,
    max_iter: int | None = None,
    time_limit: float | None = None,
    callback: Callable[[State], bool | None] | None = None,
    progress: bool = False,
    threads: int | None = None,
) -> Result:
    """Solve a problem.

    Parameters
    ----------
    problem : LeastSquares, QuadraticProgram or Inequalities
    method : str, Gradient or Ubi
        "auto", "newton", "interior", "gradient", "lawson-hanson", "han", "popescu" or "ubi".
    linear_solver : str
        "auto", "cholmod", "banded", "ldl", "lsqr", "cg" or "amg".
    tol : float
        The relative accuracy of the objective, and of the constraint rows, that `optimal` stands for.
    x0 : array, Result or ObjectiveBounds, optional
        A warm start; it is clipped to the bounds.
    max_iter : int, optional
    time_limit : float, optional
        In seconds. It takes effect within about a second, except inside a library's ordering or factorisation.
    callback : function, optional
        Called with a `State` after each iteration; it returns True to stop.
    progress : bool
        Show the objective and its bracket on standard error.
    threads : int, optional
        All cores by default.

    Returns
    -------
    Result
        It always holds the best point found and a true bracket. On Ctrl-C, the `KeyboardInterrupt` carries it as
        ``.result``.

    Examples
    --------
    >>> from sparsels import LeastSquares
    >>> result = solve(LeastSquares([[1, 0], [0, 1], [1, 1]], [2, -1, 1], bounds=(0, None)))
    >>> print(result.status, result.x.round(6))
    optimal [1.5 0. ]
    """
    started = time.perf_counter()
    settings = Settings(method, linear_solver, tol, x0, max_iter, time_limit, callback, progress, threads)
    handover = handover_of(x0)
    return _solve(problem, (handover and handover.take_form(problem)) or standard_form(problem), settings, started)


def solve_form(problem: Problem, form: Form, **keywords: Any) -> Result:
    """`solve`, for a caller that shares the work on the matrices among several forms of `problem`."""
    form.counter.products = 0
    return _solve(problem, form, Settings(**keywords), time.perf_counter())


def _solve(problem: Problem, form: Form, settings: Settings, started: float) -> Result:
    if settings.method_name != "auto":
        registry.require_suitable(settings.method_name, form)
    monitor = Monitor(started, sense(problem), settings.callback, settings.progress)
    with computing(form, settings.threads):
        run = _new_run(problem, form, settings, started)
        run.observer, run.watched = monitor, settings.callback is not None or settings.progress
        try:
            auto.solve(run, settings.method_name)
        except Halt as halt:
            return _halted(problem, run, halt.status, monitor)
        except KeyboardInterrupt:
            raise Interrupted(_halted(problem, run, Status.stopped, monitor)) from None
        return build_result(problem, run, None, monitor)


def _new_run(problem: Problem, form: Form, settings: Settings, started: float) -> Run:
    is_resolve = getattr(settings.x0, "answers_other_data", False) is True
    x0 = None
    if settings.x0 is not None:
        x0 = form.clip(settings.x0.x if is_resolve else as_point("x0", settings.x0, problem))
    judge = Judge(form, float(settings.tol), x0)
    judge.require_convex()
    options = settings.options
    if isinstance(options, Ubi) and options.z0 is not None:
        options = replace(options, z0=sense(problem) * options.z0)
    return Run(
        form,
        judge,
        x0=x0,
        rows0=_start_multipliers(settings.x0, form, sense(problem)),
        linear_solver=settings.linear_solver,
        options=options,
        max_iter=settings.max_iter,
        is_resolve=is_resolve,
        deadline=started + settings.seconds_allowed,
    )


def _halted(problem: Problem, run: Run, status: Status, monitor: Monitor) -> Result:
    judge = run.judge
    is_decided = judge.decided or judge.offer(judge.best.x if run.latest is None else run.latest)
    if not (is_decided or judge.form.is_boxed_in) and judge.last_dual is not None:
        judge.offer_dual(judge.repair.descended(judge.last_dual, _LAST_REPAIRS))
    return build_result(problem, run, status, monitor)


def _start_multipliers(x0: Any, form: Form, sign: float) -> Vector | None:
    earlier = getattr(x0, "multipliers", None)
    if isinstance(earlier, Multipliers):
        rows = sign * np.concatenate([earlier.ub, earlier.eq, earlier.constraints])
    elif handover := handover_of(x0):
        rows = handover.rows
    else:
        return None
    return rows if rows.size == form.row_lb.size else None

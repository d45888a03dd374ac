"""Results for problems that were not solved: the failed and the screened."""

import math
import traceback
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from sparsels.errors import InvalidProblem
from sparsels.form.point import Point
from sparsels.form.standard_form import sense, standard_form
from sparsels.problems import Inequalities, Problem
from sparsels.result import Multipliers, Result, Status

if TYPE_CHECKING:
    from sparsels.estimate import ObjectiveBounds


def failed_result(name: str, cause: str, size: int = 0) -> Result:
    """x has `size` entries, all NaN, as is the objective."""
    nothing = np.zeros(0)
    return Result(
        x=np.full(size, np.nan),
        objective=math.nan,
        status=Status.failed,
        message=cause if cause.startswith(f"{name}:") else f"{name}: {cause}",
        lower_bound=-math.inf,
        upper_bound=math.inf,
        multipliers=Multipliers(nothing, nothing, nothing, nothing),
        certificate=None,
        violations=nothing,
        primal_residual=math.nan,
        dual_residual=math.nan,
        method="none",
        linear_solver="none",
        iterations=0,
        products=0,
        seconds=0.0,
    )


def screened_result(problem: Problem, estimate: "ObjectiveBounds", threshold: float) -> Result:
    """The estimate's point and bracket."""
    point = Point(standard_form(problem), estimate.x)
    return replace(
        failed_result("", ""),
        x=estimate.x,
        objective=sense(problem) * point.objective,
        status=Status.screened,
        message=screening_message(estimate.lower, threshold),
        lower_bound=estimate.lower,
        upper_bound=estimate.upper,
        violations=point.residual if isinstance(problem, Inequalities) else point.row_excess,
        products=estimate.products,
        seconds=estimate.seconds,
        variable_names=problem.variable_names,
        row_names=problem.row_names,
    )


def screening_message(lower_bound: float, threshold: float) -> str:
    return f"The optimum is at least {lower_bound:.7g}, which is above screen={threshold:g}."


def described(error: BaseException) -> str:
    """One line on an error. Its traceback stays behind on the worker, so an unexpected one says where it arose."""
    if isinstance(error, InvalidProblem):
        return str(error)
    frames = traceback.extract_tb(error.__traceback__)
    place = f" (at {frames[-1].filename}:{frames[-1].lineno})" if frames and not isinstance(error, OSError) else ""
    return f"{type(error).__name__}: {error}{place}"

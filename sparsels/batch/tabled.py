"""Read a `Table` as results, each built only when it is asked for."""

from dataclasses import dataclass

import numpy as np

from sparsels.api.outcome import MESSAGES
from sparsels.batch.family import Family, column_name, missing_message
from sparsels.batch.table import Table
from sparsels.batch.unsolved import failed_result, screening_message
from sparsels.form.point import Point
from sparsels.form.standard_form import split_multipliers
from sparsels.judge.stationarity import stationarity
from sparsels.linalg.arrays import Mask
from sparsels.result import Record, Result, Status

_JUDGE_PRODUCTS = 3  # the loop itself works on the Gram matrix


@dataclass(frozen=True, eq=False)
class TabledResults:
    """The settled columns of `table`. Solving them was cheaper than screening, so screening comes after."""

    family: Family
    table: Table

    def __post_init__(self) -> None:
        table, failed = self.table, self.table.missing >= 0
        table.x[failed] = table.objective[failed] = np.nan
        table.lower_bound[failed], table.upper_bound[failed] = -np.inf, np.inf

    def where(self) -> dict[Status, Mask]:
        """Which columns have each status."""
        table, screen = self.table, self.family.options.screen
        screened = table.optimal & (table.lower_bound > (np.inf if screen is None else screen))
        return {Status.optimal: table.optimal & ~screened, Status.screened: screened, Status.failed: table.missing >= 0}

    def result(self, index: int, status: Status) -> Result:
        table, problem, screen = self.table, self.family.problem, self.family.options.screen
        if status is Status.failed:
            return failed_result(column_name(index), missing_message(table.missing[index], index), problem.size)
        point, rows = Point(self.family.form, table.x[index].copy()), table.rows[index].copy()
        # b is gone by now, so the point is told what the judge worked out from it.
        point.gradient, point.fit_size = table.gradient[index], float(table.fit_size[index])
        point.residual = np.zeros(0)
        with np.errstate(all="ignore"):
            bounds, dual_residual = stationarity(point, rows)
        numbers = (table.seconds, table.objective, table.lower_bound, table.upper_bound)
        seconds, objective, lower, upper = (float(values[index]) for values in numbers)
        record = Record(int(table.iterations[index]), seconds, _JUDGE_PRODUCTS, objective, lower, upper)
        return Result(
            x=point.x,
            objective=objective,
            status=status,
            message=MESSAGES[status]
            if screen is None or status is Status.optimal
            else screening_message(lower, screen),
            lower_bound=lower,
            upper_bound=upper,
            multipliers=split_multipliers(problem, bounds, rows),
            certificate=None,
            violations=point.row_excess,
            primal_residual=float(table.violation[index]),
            dual_residual=dual_residual,
            method="dense-active-set",
            linear_solver="dense",
            iterations=record.iteration,
            products=record.products,
            seconds=seconds,
            history=(record,),
            variable_names=problem.variable_names,
            row_names=problem.row_names,
        )

"""The keywords that every problem of a batch is solved with."""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from sparsels.api.settings import Settings
from sparsels.batch.unsolved import screened_result
from sparsels.problems import Problem
from sparsels.problems.later_inputs import holds_point
from sparsels.problems.validation import as_number
from sparsels.result import Result

# Stored pickles of a `BatchResult` look for the class under this name.
sys.modules["sparsels.settings"] = sys.modules[Settings.__module__]


@dataclass(frozen=True, eq=False)
class Options:
    """The settings of `solve`, without a start, and the threshold for screening."""

    settings: Settings
    screen: float | None

    def __post_init__(self) -> None:
        if self.screen is not None:
            object.__setattr__(self, "screen", as_number("screen", self.screen, finite=False))

    def content(self, x0: Any) -> dict[str, Any]:
        """All that bears on a result, apart from the problem."""
        names = ("method", "linear_solver", "tol", "max_iter", "time_limit")
        start = {"x0": x0.x, "multipliers0": getattr(x0, "multipliers", None)} if holds_point(x0) else {"x0": x0}
        return {**{name: getattr(self.settings, name) for name in names}, "screen": self.screen, **start}

    def screen_or_solve(self, problem: Callable[[], Problem], solve: Callable[..., Result], x0: Any) -> Result:
        """Call `solve` with the keywords, unless an estimate rules the problem out. It is built only for that."""
        if self.screen is not None:
            from sparsels.estimate import estimate_bounds

            built = problem()
            estimate = estimate_bounds(built, threshold=self.screen, rel_gap=0.0, time_limit=self.settings.time_limit)
            if estimate.exceeds:
                return screened_result(built, estimate, self.screen)
            x0 = estimate if x0 is None else x0
        return solve(**{**vars(self.settings), "x0": x0})


def usable_start(result: Result) -> Result | None:
    """An earlier batch's result as a warm start; a failed one has none."""
    return result if result.x.size and np.isfinite(result.x).all() else None

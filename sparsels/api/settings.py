"""The keywords of `solve`, checked."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from sparsels.errors import InvalidProblem
from sparsels.linalg.systems.choose import LINEAR_SOLVERS
from sparsels.methods.options import Gradient, Ubi
from sparsels.methods.registry import METHODS
from sparsels.problems.validation import as_count, as_number
from sparsels.result import State


@dataclass(frozen=True)
class Settings:
    """Building one raises `InvalidProblem` for a bad value."""

    method: str | Gradient | Ubi = "auto"
    linear_solver: str = "auto"
    tol: float = 1e-8
    x0: Any = None
    max_iter: int | None = None
    time_limit: float | None = None
    callback: Callable[[State], bool | None] | None = None
    progress: bool = False
    threads: int | None = None

    def __post_init__(self) -> None:
        _require_choice("method", self.method_name, ("auto", *METHODS))
        _require_choice("linear_solver", self.linear_solver, LINEAR_SOLVERS)
        if not 0 < as_number("tol", self.tol) < 1:
            raise InvalidProblem(f"tol is {self.tol:g}, but must lie between 0 and 1")
        if self.max_iter is not None:
            object.__setattr__(self, "max_iter", as_count("max_iter", self.max_iter))
        if self.threads is not None:
            object.__setattr__(self, "threads", as_count("threads", self.threads, least=1))
        if self.time_limit is not None:
            as_number("time_limit", self.time_limit, least=0.0, finite=False)
        if self.callback is not None and not callable(self.callback):
            raise InvalidProblem("callback must be a function of one argument, the state")

    @property
    def options(self) -> Gradient | Ubi | None:
        return self.method if isinstance(self.method, Gradient | Ubi) else None

    @property
    def method_name(self) -> str:
        return self.method.name if isinstance(self.method, Gradient | Ubi) else self.method

    @property
    def seconds_allowed(self) -> float:
        return math.inf if self.time_limit is None else float(self.time_limit)


def _require_choice(name: str, value: Any, choices: tuple[str, ...]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InvalidProblem(f"{name} is {value!r}, but must be one of {', '.join(map(repr, choices))}")

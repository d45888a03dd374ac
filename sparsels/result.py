"""What a solve returns, and what it shows on the way."""

import os
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

from sparsels.linalg.arrays import Vector


class Status(StrEnum):
    """How a solve ended. The first three are checked claims about the problem."""

    optimal = "optimal"
    infeasible = "infeasible"
    unbounded = "unbounded"
    iteration_limit = "iteration_limit"
    time_limit = "time_limit"
    stopped = "stopped"
    inaccurate = "inaccurate"
    screened = "screened"
    failed = "failed"


@dataclass(frozen=True, eq=False)
class Multipliers:
    """Lagrange multipliers, with ``gradient + A_ub' ub + A_eq' eq + C' constraints + bounds = 0``.

    In a minimisation they are positive at an upper limit and negative at a lower one; a maximisation reverses this.
    `constraints` runs through all the blocks in order. An absent kind of row has an empty array.
    """

    bounds: Vector
    ub: Vector
    eq: Vector
    constraints: Vector


class Record(NamedTuple):
    """One line of `Result.history`."""

    iteration: int
    seconds: float
    products: int
    objective: float
    lower_bound: float
    upper_bound: float


@dataclass(frozen=True, eq=False)
class State:
    """What `callback` sees after each iteration. `x` is a copy of the current point, inside the bounds."""

    iteration: int
    seconds: float
    products: int
    objective: float
    lower_bound: float
    upper_bound: float
    method: str
    x: Vector


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """The outcome of a solve.

    Attributes
    ----------
    x, objective
        The best point found, inside the bounds, and its objective. For `infeasible`, the point of least violation.
    status, message
    lower_bound, upper_bound
        A proven bracket on the optimal value, whatever the status; infinite where nothing is proven.
    multipliers
    certificate
        For `infeasible`, a Farkas vector in the shape of `multipliers`; for `unbounded`, a ray; otherwise None.
    violations
        How far each row lies above its upper limit (positive) or below its lower one (negative), in the order of
        the problem's `row_names`. Empty without rows.
    primal_residual, dual_residual
        Violation of the rows and of stationarity, relative to the size of their terms.
    method, linear_solver, iterations, products, seconds, history
        What was chosen and what it cost. Each product with A, A' or H counts as one.
    variable_names, row_names
        The problem's labels, if it has any.
    route
        The steps that ran, rewrites included, each with its seconds. Empty in a result stored by release 0.1.
    """

    x: Vector
    objective: float
    status: Status
    message: str
    lower_bound: float
    upper_bound: float
    multipliers: Multipliers
    certificate: Multipliers | Vector | None
    violations: Vector
    primal_residual: float
    dual_residual: float
    method: str
    linear_solver: str
    iterations: int
    products: int
    seconds: float
    history: tuple[Record, ...] = ()
    variable_names: tuple[str, ...] | None = None
    row_names: tuple[str, ...] | None = None
    route: tuple[tuple[str, float], ...] = ()

    @property
    def success(self) -> bool:
        """Whether the status is `optimal`."""
        return self.status is Status.optimal

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole result to one .npz file, atomically."""
        from sparsels.io.archive import save_result

        save_result(path, self)

    @staticmethod
    def load(path: str | os.PathLike[str]) -> "Result":
        """Read a result that `save` wrote."""
        from sparsels.io.archive import load_result

        return load_result(path)

    def __repr__(self) -> str:
        return (
            f"Result({self.status}, objective={self.objective:.10g} "
            f"in [{self.lower_bound:.10g}, {self.upper_bound:.10g}], {self.x.size} variables,\n"
            f"       {self.method}/{self.linear_solver}, {self.iterations} iterations, {self.seconds:.3g} s)"
        )

"""What a solve returns, and what it shows on the way."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import Any, NamedTuple

import numpy as np

from sparsels.errors import import_extra
from sparsels.linalg.arrays import Vector
from sparsels.problems.containers import to_index
from sparsels.storage.faults import Malformed, damaged, reading
from sparsels.storage.fields import fields_of, kind_of, save_fields
from sparsels.storage.numpy_files import parse_npz
from sparsels.storage.source import read_bytes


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

    def to_pandas(self) -> Any:
        """x as a pandas Series, indexed by the variables' labels as they went in. Needs the `pandas` extra."""
        pandas = import_extra("pandas", "pandas", "to_pandas")
        return pandas.Series(self.x.flatten(), index=to_index(self.variable_names), name="x")

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole result to one .npz file, atomically."""
        history = np.array(self.history, dtype=np.float64).reshape(-1, len(Record._fields))
        save_fields(path, "Result", {**vars(self), "status": str(self.status), "history": history}, {Multipliers: vars})

    @staticmethod
    def load(path: str | os.PathLike[str]) -> "Result":
        """Read a result that `save` wrote. A torn or foreign file raises `InvalidProblem`."""
        with reading(path):
            return restore_result(parse_npz(read_bytes(path)))

    def __repr__(self) -> str:
        return (
            f"Result({self.status}, objective={self.objective:.10g} "
            f"in [{self.lower_bound:.10g}, {self.upper_bound:.10g}], {self.x.size} variables,\n"
            f"       {self.method}/{self.linear_solver}, {self.iterations} iterations, {self.seconds:.3g} s)"
        )


def restore_result(arrays: Mapping[str, Any]) -> Result:
    """The result in the arrays of a file from `Result.save`."""
    if (kind := kind_of(arrays)) != "Result":
        raise Malformed(f"it holds a {kind}, not a result; a problem opens with sparsels.read")
    with damaged("a saved Result"):
        fields = fields_of(arrays, {Multipliers: vars})
        history = tuple(Record(int(i), s, int(p), *rest) for i, s, p, *rest in fields["history"].tolist())
        return Result(**{**fields, "status": Status(fields["status"]), "history": history})

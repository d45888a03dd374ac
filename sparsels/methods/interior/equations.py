"""What the path-following loop needs from a kind of problem."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from sparsels.form.point import Point
from sparsels.linalg.arrays import Mask, Vector
from sparsels.linalg.fused import Value, fused
from sparsels.methods.interior.barrier import Barrier
from sparsels.methods.run import Run


class Face(NamedTuple):
    """A guess at the solution, and at which variables of the barrier end at a limit."""

    value: Vector
    y: Vector
    at_lower: Mask
    at_upper: Mask


class Equations(ABC):
    """The optimality conditions other than complementarity, linearised at the barrier's current value."""

    barrier: Barrier
    ridge = 0.0  # to add to the barrier's curvature
    least_error = 1e-17  # below which the path has nothing more to give
    correctors = 0  # extra centring solves that one factorisation is worth

    @abstractmethod
    def review(self) -> bool:
        """Evaluate the residuals at a new iterate, and offer it to the judge. Returns whether it has decided."""

    @abstractmethod
    def error(self, total: float) -> float:
        """A relative measure of the distance from optimality, to tell progress from a stall. `total` sums t z."""

    @abstractmethod
    def factor(self, curvature: Vector, total: float) -> None:
        """Prepare solves for this curvature of the barrier."""

    @abstractmethod
    def solve(self, force: Vector) -> tuple[Vector, Vector]:
        """The Newton step of the barrier's variables, and of the rows' multipliers."""

    def latest(self, run: Run) -> Point:
        """The iterate that `review` saw."""
        return run.judge.last

    def advance(self, row_step: Vector, length: float) -> None:  # noqa: B027
        """Move the rows' multipliers."""

    @abstractmethod
    def face(self) -> Face:
        """The face that the current iterate points to."""

    @abstractmethod
    def face_at(self, x: Vector, rows: Vector) -> Face:
        """The face on which a warm start lies."""

    def remember_face(self) -> Face | None:
        """`face`, if later iterates may be worse than this one."""
        return None

    @abstractmethod
    def solve_on(self, face: Face) -> Face:
        """Offer the minimiser on `face` to the judge, and return the face that it points to in turn."""


@fused("vector")
def row_side(force: Value, y: Value, compliance: Value, mismatch: Value) -> Value:
    return compliance * (force + y) - mismatch


@fused("vector")
def slack_step(force: Value, y: Value, compliance: Value, dy: Value) -> Value:
    return compliance * (dy + (force + y))

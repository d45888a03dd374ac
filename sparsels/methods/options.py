"""Parameters of single methods, passed to `solve` in place of the method's name."""

from dataclasses import dataclass
from typing import ClassVar

from sparsels.errors import InvalidProblem
from sparsels.problems.validation import as_number


@dataclass(frozen=True)
class Gradient:
    """Projected gradient; ``accelerated=False`` is plain steepest descent."""

    accelerated: bool = True
    name: ClassVar[str] = "gradient"


@dataclass(frozen=True)
class Ubi:
    """Übi's algorithm VR.

    With `epsilon` the result is the paper's x(epsilon), judged like any other point; without, epsilon is driven
    down until x is optimal. `z0` is the target for an LP's objective: at or above the maximum of a maximisation,
    at or below the minimum otherwise. It is chosen if None.
    """

    epsilon: float | None = None
    z0: float | None = None
    name: ClassVar[str] = "ubi"

    def __post_init__(self) -> None:
        if self.epsilon is not None and as_number("epsilon", self.epsilon) <= 0:
            raise InvalidProblem(f"epsilon is {self.epsilon:g}, but must be positive")
        if self.z0 is not None:
            as_number("z0", self.z0)

"""The one linear system that every Newton-type step solves."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from sparsels.linalg.arrays import Sparse, Vector
from sparsels.linalg.factors.base import Factor
from sparsels.linalg.matrix import Matrix


class System(ABC):
    """Solves, for fixed H and B and changing nonnegative diagonals D and E::

        [ H + D   B' ] [ dx ]   [ top    ]
        [   B    -E  ] [ dy ] = [ bottom ]

    B holds the least-squares rows, where E is 1, above the constraint rows. ``D[j] = inf`` fixes ``dx[j] = 0``, and
    ``E[i] = inf`` drops row i with ``dy[i] = 0``. With ``bottom = -r``, dx minimises ``|r + B dx|`` and dy is the
    new residual. The system may be singular: then any solution of moderate length will do, and where there is
    none, a long step along which the quadratic falls.
    """

    name: str  # as `Result.linear_solver` reports it
    direct: bool  # whether a solve is cheap and accurate once `update` has run
    iterates = True  # whether a solve ends in iteration or refinement, which below rounding level follows noise
    seconds = math.inf  # predicted for one factorisation; a low estimate, if this system took a refused one's place

    def __init__(self, H: Matrix | None, B: Matrix | None, check_time: Callable[[], None]) -> None:
        self.H = H
        self.B = B
        self.check_time = check_time  # long loops call it; it raises once the time is up

    @property
    def gradient_like_steps(self) -> int:
        """The steps of the latest solve, if it was large and had only the diagonal's help; otherwise 0."""
        return 0

    @property
    def parts(self) -> tuple[Factor, Sparse] | None:
        """A general sparse factor and the pattern of its lower triangle, if the system has one."""
        return None

    @abstractmethod
    def update(self, D: Vector, E: Vector) -> None:
        """Set the diagonals, and factor or precondition. Raises `Breakdown` if no regularisation helps."""

    @abstractmethod
    def solve(self, top: Vector, bottom: Vector, rtol: float) -> tuple[Vector, Vector]:
        """(dx, dy), with the residual cut by `rtol` where that can be done; 0 asks for rounding level."""

    def step(self, top: Vector, rtol: float) -> Vector:
        """dx alone for a zero `bottom`, which saves a system on the normal equations two products."""
        return self.solve(top, np.zeros(0 if self.B is None else self.B.shape[0]), rtol)[0]

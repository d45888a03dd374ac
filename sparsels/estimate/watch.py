"""What ends an estimate: its budget, or a bracket that answers the question."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager

from sparsels.linalg.arrays import Vector
from sparsels.linalg.matrix import Counter
from sparsels.methods.run import Halt, Run
from sparsels.result import Status


class Budget(Counter):
    """A counter that raises `Halt` rather than allow a product beyond `limit` or after `deadline`."""

    def __init__(self, limit: int) -> None:
        self.limit = limit
        self.deadline = math.inf
        self._spent = 0

    @property
    def products(self) -> int:
        return self._spent

    @products.setter
    def products(self, count: int) -> None:
        if count > self.limit:
            raise Halt(Status.iteration_limit)
        if time.perf_counter() > self.deadline:
            raise Halt(Status.time_limit)
        self._spent = count

    @contextmanager
    def narrowed(self, products: int) -> Iterator[None]:
        """Allow only so many more products for a while."""
        limit, self.limit = self.limit, min(self.limit, self._spent + products)
        try:
            yield
        finally:
            self.limit = limit


class Watch:
    """The observer of an estimate. It keeps the judge's bracket, since reading that may itself take a product.

    Everything is in the form's sense, that of a minimisation.
    """

    def __init__(self, x: Vector, rel_gap: float, threshold: float | None, maximize: bool) -> None:
        self.x = x
        self.lower, self.upper = -math.inf, math.inf
        self.status: Status | None = None
        self._rel_gap = rel_gap
        self._threshold = threshold
        self._maximize = maximize

    def __call__(self, run: Run) -> None:
        self.read(run)
        if self.status is not None or self.is_narrow or self.exceeds is not None:
            raise Halt(Status.stopped)

    def read(self, run: Run) -> None:
        judge = run.judge
        lower, upper, self.status = judge.lower_bound, judge.upper_bound, judge.status
        if upper <= self.upper:
            self.upper, self.x = upper, judge.best.x
        self.lower = min(max(self.lower, lower), self.upper)

    @property
    def bracket(self) -> tuple[float, float]:
        """In the caller's sense."""
        return (0.0 - self.upper, 0.0 - self.lower) if self._maximize else (self.lower, self.upper)

    @property
    def is_narrow(self) -> bool:
        width = self.upper - self.lower
        return width < math.inf and width <= self._rel_gap * min(abs(self.lower), abs(self.upper))

    @property
    def exceeds(self) -> bool | None:
        lower, upper = self.bracket
        if self._threshold is None or lower <= self._threshold < upper:
            return None
        return lower > self._threshold

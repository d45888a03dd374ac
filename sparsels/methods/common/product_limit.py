"""A count of products that ends the run before it passes a limit."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager

from sparsels.linalg.matrix import Counter
from sparsels.methods.run import Halt
from sparsels.result import Status


class ProductLimit(Counter):
    """A counter that raises `Halt` rather than allow a product beyond `limit` or after `deadline`."""

    def __init__(self, limit: float) -> None:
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

    def lift(self) -> None:
        """Count from zero again, without limits."""
        self.limit, self.deadline, self._spent = math.inf, math.inf, 0

    @contextmanager
    def narrowed(self, products: int) -> Iterator[None]:
        """Allow only so many more products for a while."""
        limit, self.limit = self.limit, min(self.limit, self._spent + products)
        try:
            yield
        finally:
            self.limit = limit

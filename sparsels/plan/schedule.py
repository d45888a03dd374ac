"""Run the cheapest route, on a budget set by the next one's price, until the judge has decided."""

import math
import time
from collections.abc import Iterable, Sequence

from sparsels.linalg import rates
from sparsels.methods.run import Run
from sparsels.plan.routes.base import Route
from sparsels.plan.structure import Structure

_OVERRUN = 2.0  # times its own price that a route may always spend; with the next route's, 3 times the best in all
_HOPELESS = 8.0  # times what it has spent that a route is expected to need, if its gap shows no end
_REPRIEVE = 1.25  # the growth of work between reviews once a rival is due; less shows too little of the rate
_HOPELESS_RIVAL = 1e3  # times the chosen route's price; so dear a route may not even fit in memory
_WORTH_SHOWING = 4.0  # times the chosen route's price; `explain` analyses no rival that is plainly dearer


class Quotes:
    """The routes that apply, each with a low estimate of its price, sharpened only while it might be the least."""

    def __init__(self, structure: Structure, routes: Sequence[Route], tol: float) -> None:
        self.structure, self._tol = structure, tol
        self.prices: dict[Route, float] = {}
        self._expected: dict[Route, float] = {}  # of routes that overran, in place of their own prices
        self._fallbacks = [route for route in routes if route.fallback]
        self._add(route for route in routes if not route.fallback)

    def cheapest(self, ceiling: float = math.inf) -> Route | None:
        """The route of least price, if that is at most `ceiling`."""
        while ranked := self._ranked():
            route = ranked[0]
            if self.prices[route] > ceiling:
                break
            limit = min(ceiling, self.prices[ranked[1]]) if len(ranked) > 1 else ceiling
            price = max(route.price(self.structure, self._tol, limit), self._expected.get(route, 0.0))
            self.prices[route] = price
            if price == math.inf:
                del self.prices[route]
            elif price <= limit:
                return route
        return None

    def sharpened(self, seconds: float) -> list[tuple[Route, float]]:
        """The rivals of a route of this price, cheapest first."""
        ceiling = _WORTH_SHOWING * seconds
        prices = [(route, route.price(self.structure, self._tol, ceiling)) for route in self._ranked()]
        return sorted((item for item in prices if item[1] < _HOPELESS_RIVAL * seconds), key=lambda item: item[1])

    def least_price(self) -> float:
        """A low estimate of the cheapest route's price."""
        return min(self.prices.values(), default=math.inf)

    def cut_short(self, route: Route, spent: float, remaining: float) -> None:
        """Take back a route that overran, at its forecast. The price at least doubles, so turns are few."""
        self.prices[route] = self._expected[route] = min(max(remaining, _OVERRUN * spent), _HOPELESS * spent)

    def stalled(self, route: Route) -> None:
        """Take note that `route` has ended without a decision, which opens the fallbacks."""
        if route.is_trial and self.prices:
            return
        self._add(self._fallbacks)
        self._fallbacks = []
        self.prices = {other: price for other, price in self.prices.items() if other.superseded_by != route.name}

    def _add(self, routes: Iterable[Route]) -> None:
        for route in routes:
            if (price := route.price(self.structure, self._tol, 0.0)) < math.inf:
                self.prices[route] = price

    def _ranked(self) -> list[Route]:
        return sorted(self.prices, key=self.prices.__getitem__)


class _HandOver(Exception):
    """A route has spent its budget, which is the argument."""


class _Budget:
    """Counts a route's work in the cost model's seconds, and ends it once another would have been quicker."""

    def __init__(self, run: Run, price: float, quotes: Quotes) -> None:
        self._quotes, self._outer, self._counter = quotes, run.budget, run.form.counter
        self._before = self._counter.products, run.iteration, run.charged
        self._least, self._review_at = _OVERRUN * price, price
        self._reviews = [(0.0, math.inf)]  # what was spent at each, and the digits then missing
        self.spent, self.remaining = 0.0, math.inf

    def __call__(self, run: Run) -> None:
        if self._outer is not None:
            self._outer(run)
        products, iteration, charged = self._before
        self.spent = (self._counter.products - products) * self._quotes.structure.product_seconds
        self.spent += (run.iteration - iteration) * rates.CALL + run.charged - charged
        if self.spent > self._review_at:
            self._review(run)

    def _review(self, run: Run) -> None:
        self.remaining = self._forecast(run)
        rival = self._quotes.cheapest(self.spent) if self.spent >= self._least else None
        if rival is not None:
            price = self._quotes.prices[rival]
            if self.remaining > price or self.spent > _OVERRUN * price:
                raise _HandOver(self)
        due = max(self._least, self._quotes.least_price())
        self._review_at = min(2.0 * self.spent, due) if due > self.spent else _REPRIEVE * self.spent

    def _forecast(self, run: Run) -> float:
        """The work still needed, if the gap goes on closing as it has lately."""
        gap, allowed = run.judge.gap, run.judge.allowed_gap
        missing = math.log10(max(gap / allowed, 1.0)) if allowed > 0 else math.inf
        spent, missed = next(review for review in reversed(self._reviews) if review[0] * _REPRIEVE <= self.spent)
        self._reviews.append((self.spent, missing))
        return (self.spent - spent) * missing / (missed - missing) if missing < missed < math.inf else math.inf


def follow(run: Run, routes: Sequence[Route], tol: float | None = None) -> None:
    """Try `routes`, the cheapest first, until the judge has decided. `tol` is the accuracy to price, if not its own."""
    started, outer = time.perf_counter(), run.budget
    quotes = Quotes(Structure(run.form, run.deadline), routes, run.judge.tol if tol is None else tol)
    while route := quotes.cheapest():
        budget = _Budget(run, quotes.prices.pop(route), quotes)
        run.budget = budget if route.budgeted else None
        try:
            take(run, route, started)
            if not run.judge.decided:
                quotes.stalled(route)
        except _HandOver as handed:
            if run.latest is not None:
                run.judge.offer(run.latest)
            if handed.args[0] is not budget:
                raise
            quotes.cut_short(route, budget.spent, budget.remaining)
        finally:
            run.budget = outer
        if run.judge.decided:
            return
        started = time.perf_counter()


def take(run: Run, route: Route, started: float | None = None) -> None:
    """Run one route, whatever its price. Its step in `Run.route` counts from `started`, to take in its analysis."""
    run.steps.append((route.name, started or time.perf_counter()))
    run.method, wish = route.method or route.name, run.linear_solver
    run.linear_solver = route.linear_solver if wish == "auto" else wish
    try:
        route.minimize(run)
    finally:
        run.linear_solver = wish

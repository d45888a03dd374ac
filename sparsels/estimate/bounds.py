"""`estimate_bounds`, and what it returns."""

import math
import time
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from sparsels.errors import InvalidProblem
from sparsels.estimate.handover import Handover
from sparsels.estimate.messages import message
from sparsels.estimate.onto_rows import StepsOntoRows
from sparsels.estimate.route import follow_plan
from sparsels.estimate.watch import Watch
from sparsels.estimate.watched_judge import WatchedJudge
from sparsels.form.form import Form
from sparsels.form.standard_form import sense, standard_form
from sparsels.judge.judge import Judge
from sparsels.linalg.arrays import Vector
from sparsels.linalg.structure import has_entries
from sparsels.methods.common.product_limit import ProductLimit
from sparsels.methods.papers import chan
from sparsels.methods.run import Halt, Run, computing
from sparsels.plan.rewrites.huge_limits import solve_without_huge_limits
from sparsels.problems import Problem, QuadraticProgram
from sparsels.problems.validation import as_count, as_number

_FINEST_GAP = 1e-8  # the default of `solve`
_PROBE_STEPS = 8  # products that look for downward curvature; a solve's 20 would be a tenth of the default budget


@dataclass(frozen=True, eq=False, kw_only=True)
class ObjectiveBounds:
    """A proven bracket on the optimal value. As `x0` of `solve`, it passes on its point and its work.

    Attributes
    ----------
    lower, upper
        Infinite where nothing is proven; for a sum of squares, `lower` is at least 0.
    x
        A point inside the bounds that attains `upper`, or `lower` in a maximisation, if that is finite.
    exceeds
        Whether the optimal value is above `threshold`; None if that is undecided or was not asked.
    message
        Why the estimate ended and, if a bound is trivial, what would help.
    products, seconds
        The cost. Each product with A, A' or H counts as one, and one with a working set as its share of the entries.
    """

    lower: float
    upper: float
    x: Vector
    exceeds: bool | None
    message: str
    products: int
    seconds: float
    _handover: Handover | None = field(default=None, repr=False)

    def __repr__(self) -> str:
        verdict = "" if self.exceeds is None else f", exceeds={self.exceeds}"
        cost = f"{self.products} products, {self.seconds:.3g} s"
        return f"ObjectiveBounds([{self.lower:.10g}, {self.upper:.10g}]{verdict}, {cost})"


def estimate_bounds(
    problem: Problem,
    *,
    method: str = "dual",
    rel_gap: float = 0.01,
    max_products: int = 200,
    time_limit: float | None = None,
    threshold: float | None = None,
) -> ObjectiveBounds:
    """Bracket the optimal value without solving the problem.

    Parameters
    ----------
    problem : LeastSquares, QuadraticProgram or Inequalities
    method : {"dual", "chan"}
        "dual" takes any problem, by the route that is cheapest for the width asked for. "chan" is the construction
        of Chan (2008), for least squares or a QP with bounds alone.
    rel_gap : float
        Stop once ``upper - lower`` is at most this share of both ``|lower|`` and ``|upper|``. A problem that is
        solved to 1e-8 stops in any case.
    max_products : int
        Never exceeded.
    time_limit : float, optional
        In seconds. It is checked at each product.
    threshold : float, optional
        Stop as soon as it is known on which side of this value the optimum lies.

    Returns
    -------
    ObjectiveBounds

    Examples
    --------
    >>> from sparsels.datasets import signal
    >>> bounds = estimate_bounds(signal(scale=0.001), threshold=1.0)
    >>> bounds.exceeds, 1.0 < bounds.lower < bounds.upper
    (True, True)
    """
    started = time.perf_counter()
    if not isinstance(problem, Problem):
        raise InvalidProblem(f"problem is a {type(problem).__name__}; build one, such as LeastSquares(A, b), first")
    if not isinstance(method, str) or method not in ("dual", "chan"):
        raise InvalidProblem(f"method is {method!r}, but must be 'dual' or 'chan'")
    if method == "chan":
        chan.require_suitable(problem)
    counter = ProductLimit(as_count("max_products", max_products))
    seconds = math.inf if time_limit is None else as_number("time_limit", time_limit, least=0.0, finite=False)
    watch = Watch(
        np.clip(0.0, *problem.bounds),
        as_number("rel_gap", rel_gap, least=0.0),
        None if threshold is None else as_number("threshold", threshold, finite=False),
        maximize=sense(problem) < 0,
    )
    if not isinstance(problem, QuadraticProgram):
        watch.lower = 0.0
    form, halted = None, None
    try:
        form = standard_form(problem, counter)
        with computing(form):
            _estimate(form, method, counter, watch, started + seconds)
    except Halt as halt:
        halted = halt.status
    products, seconds = counter.products, time.perf_counter() - started
    counter.lift()
    lower, upper = watch.bracket
    return ObjectiveBounds(
        lower=lower,
        upper=upper,
        x=watch.x,
        exceeds=watch.exceeds,
        message=message(problem, method, watch, halted, products, seconds),
        products=products,
        seconds=seconds,
        _handover=Handover(watch.rows, problem, form),
    )


def _estimate(form: Form, method: str, counter: ProductLimit, watch: Watch, deadline: float) -> None:
    # The judge measures its gap by the upper bound, and `rel_gap` by the smaller end.
    tol = _FINEST_GAP if method == "chan" else max(0.9 * watch.rel_gap / (1.0 + watch.rel_gap), _FINEST_GAP)
    judge = Judge(form, tol) if method == "chan" else WatchedJudge(form, tol, watch)
    observer = StepsOntoRows(watch, counter) if form.C is not None and has_entries(form.C) else watch
    run = Run(form, judge, deadline=deadline, observer=observer, watched=True, rough=True)
    if isinstance(judge, WatchedJudge):
        judge.run = run
    judge.require_convex(_PROBE_STEPS)
    if method == "dual":
        watch(run)
    counter.deadline = deadline
    minimize = partial(follow_plan, watch=watch, counter=counter)
    try:
        if method == "chan":
            chan.estimate(run, counter)
        elif not solve_without_huge_limits(run, minimize):
            minimize(run)
        watch.read(run.judge, is_final=True)
    finally:
        if run.judge is judge:  # a relaxation's judge may hold a point beyond the limits that it left out
            with suppress(Halt):
                watch.read(judge)

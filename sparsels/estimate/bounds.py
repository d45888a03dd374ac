"""`estimate_bounds`, and what it returns."""

import math
import time
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from sparsels.errors import InvalidProblem
from sparsels.estimate import chan, dual
from sparsels.estimate.watch import Budget, Watch
from sparsels.form.form import Form
from sparsels.form.standard_form import sense, standard_form
from sparsels.judge.judge import Judge
from sparsels.linalg.arrays import Vector
from sparsels.methods.run import Halt, Run, computing
from sparsels.problems import Problem, QuadraticProgram
from sparsels.problems.validation import as_count, as_number
from sparsels.result import Status

_FINEST_GAP = 1e-8
_PROBE_STEPS = 8


@dataclass(frozen=True, eq=False, kw_only=True)
class ObjectiveBounds:
    """A proven bracket on the optimal value. It can be passed to `solve` as `x0`.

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
        The cost. Each product with A, A' or H counts as one.
    """

    lower: float
    upper: float
    x: Vector
    exceeds: bool | None
    message: str
    products: int
    seconds: float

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
        "dual" takes any problem and tightens as the budget grows. "chan" is the construction of Chan (2008), for
        least squares or a QP with bounds alone.
    rel_gap : float
        Stop once ``upper - lower`` is at most this share of both ``|lower|`` and ``|upper|``. A problem that is
        solved to 1e-8 stops in any case.
    max_products : int
        Never exceeded.
    time_limit : float, optional
        In seconds. It is checked at each product, and one factorisation is not interrupted.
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
    budget = Budget(as_count("max_products", max_products))
    seconds = math.inf if time_limit is None else as_number("time_limit", time_limit, least=0.0, finite=False)
    watch = Watch(
        np.clip(0.0, *problem.bounds),
        as_number("rel_gap", rel_gap, least=0.0),
        None if threshold is None else as_number("threshold", threshold, finite=False),
        maximize=sense(problem) < 0,
    )
    if not isinstance(problem, QuadraticProgram):
        watch.lower = 0.0
    halted = None
    try:
        form = standard_form(problem, budget)
        with computing(form):
            _estimate(form, method, budget, watch, started + seconds)
    except Halt as halt:
        halted = halt.status
    lower, upper = watch.bracket
    return ObjectiveBounds(
        lower=lower,
        upper=upper,
        x=watch.x,
        exceeds=watch.exceeds,
        message=_outcome(watch) or _shortfall(watch, halted, method) + _advice(problem, watch),
        products=budget.products,
        seconds=time.perf_counter() - started,
    )


def _estimate(form: Form, method: str, budget: Budget, watch: Watch, deadline: float) -> None:
    run = Run(form, Judge(form, _FINEST_GAP), deadline=deadline, observer=watch)
    run.judge.require_convex(_PROBE_STEPS)
    if method == "dual":
        watch(run)
    budget.deadline = deadline
    try:
        if method == "chan":
            chan.estimate(run, budget.limit)
        else:
            dual.estimate(run)
    finally:
        with suppress(Halt):
            watch.read(run)


def _outcome(watch: Watch) -> str:
    """The message if the question is answered; otherwise nothing."""
    if watch.status is Status.infeasible:
        return "No point meets the constraints."
    if watch.status is Status.unbounded:
        return "The objective improves without limit."
    if watch.exceeds is not None:
        return f"The optimum is {'above' if watch.exceeds else 'not above'} the threshold."
    return "The bracket is within rel_gap." if watch.is_narrow else ""


def _shortfall(watch: Watch, halted: Status | None, method: str) -> str:
    if watch.status is Status.optimal:
        return "x is optimal; rounding keeps the bracket from closing further."
    if method == "chan":
        return 'This is all that Chan\'s estimate proves; method="dual" is usually much tighter.'
    if halted is Status.time_limit:
        return "The time limit was reached; raise time_limit for a tighter bracket."
    if halted is Status.iteration_limit:
        return "The products are spent; raise max_products for a tighter bracket."
    return "Progress stalled."


def _advice(problem: Problem, watch: Watch) -> str:
    """Why a side of the bracket is trivial, and what would help."""
    proof_side, point_side = ("lower", "upper") if sense(problem) > 0 else ("upper", "lower")
    advice = "" if watch.upper < math.inf else f" The {point_side} bound is infinite: no feasible point is confirmed."
    squares = not isinstance(problem, QuadraticProgram)
    if watch.lower > (0.0 if squares else -math.inf) or watch.status is Status.optimal:
        return advice
    unbounded = np.count_nonzero(np.isinf(problem.bounds[1] - problem.bounds[0]))
    if not unbounded:
        return f"{advice} The {proof_side} bound is trivial so far{'; the optimum may be 0' if squares else ''}."
    return (
        f"{advice} The {proof_side} bound is trivial: {unbounded} of the variables have an infinite bound, toward "
        f"which the objective was not shown to stop improving. Finite bounds, {'damp' if squares else 'more curvature'}"
        ", more products or a full solve would help."
    )

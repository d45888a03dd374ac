"""Why an estimate ended, and what would give a better one."""

import math

import numpy as np

from sparsels.estimate.watch import Watch
from sparsels.form.standard_form import sense
from sparsels.problems import Problem, QuadraticProgram
from sparsels.result import Status

_FEWEST_PRODUCTS = 20  # that give any useful bracket, the checks of an operator included


def message(problem: Problem, method: str, watch: Watch, halted: Status | None, products: int, seconds: float) -> str:
    """`halted` is the limit that ended the estimate, if one did, after these `products` and `seconds`."""
    return _outcome(watch) or _shortfall(watch, halted, method, products, seconds) + _advice(problem, watch)


def _outcome(watch: Watch) -> str:
    """The message if the question is answered; otherwise nothing."""
    if watch.status is Status.infeasible:
        return "No point meets the constraints."
    if watch.status is Status.unbounded:
        return "The objective improves without limit."
    if watch.exceeds is not None:
        return f"The optimum is {'above' if watch.exceeds else 'not above'} the threshold."
    return "The bracket is within rel_gap." if watch.is_narrow else ""


def _shortfall(watch: Watch, halted: Status | None, method: str, products: int, seconds: float) -> str:
    if watch.status is Status.optimal:
        return "x is optimal; rounding keeps the bracket from closing further."
    if method == "chan":
        return 'This is all that Chan\'s estimate proves; method="dual" is usually much tighter.'
    factor = watch.work_needed(products)
    if halted is Status.time_limit:
        return f"The time limit was reached; time_limit={_rounded_up(factor * seconds):g} would probably do."
    if halted is Status.iteration_limit:
        needed = _rounded_up(factor * max(products, _FEWEST_PRODUCTS))
        return f"The products are spent; max_products={needed:.0f} would probably do."
    return "Progress stalled."


def _rounded_up(value: float) -> float:
    """To one digit, which is all that a forecast has."""
    unit = 10.0 ** math.floor(math.log10(value))
    return unit * math.ceil(value / unit)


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

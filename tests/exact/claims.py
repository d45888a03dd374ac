"""Hold every claim about a problem against the oracle. Each check raises AssertionError for a false one."""

import functools
from fractions import Fraction
from typing import NamedTuple

import numpy as np

import sparsels
from sparsels.api.settings import Settings
from sparsels.batch.family import Family
from sparsels.batch.options import Options
from tests.exact import families
from tests.exact.oracle import ExactModel, Truth, exact
from tests.trials import METHODS

CLAIMS = ("optimal", "infeasible", "unbounded")
TOLERANCES = (1e-3, 1e-4, 1e-6, 1e-8, 1e-8, 1e-8, 1e-10)


class Case:
    """`problem` is what sparsels gets. If it is a `stored` copy of the exact one, claims may be off by `blur`."""

    def __init__(self, problem, stored=None, truth=None):
        self.model, self.problem, self.blur = ExactModel(problem), stored or problem, 0
        self.truth = truth or self.model.solve()
        if stored is not None:
            reach = np.minimum(np.maximum(*np.abs(problem.bounds)), 1.0 if problem.bounds[0][0] == 0 else np.inf)
            self.blur = Fraction(4 * np.linalg.norm(stored.H - problem.H, 2) * (reach @ reach))

    @staticmethod
    def seeded(seed):
        rng, family = np.random.default_rng(seed), families.FAMILIES[seed % len(families.FAMILIES)]
        problem = family(rng)
        case = Case(problem, families.rounded(rng, problem) if family is families.covariance else None)
        case.family, case.tol = family.__name__, float(rng.choice(TOLERANCES))
        return case

    def padded(self, rng, count):
        """The case beside `count` ordinary ones, as one problem: too large for the library's long arithmetic."""
        others = _ordinary_cases(type(self.problem))
        cases = [others[index] for index in rng.integers(len(others), size=count)]
        cases.insert(rng.integers(count), self)
        x = None if self.truth.x is None else np.concatenate([case.truth.x for case in cases])
        truth = Truth(self.truth.status, sum(case.truth.value for case in cases), x)
        case = Case(families.side_by_side([case.problem for case in cases]), truth=truth)
        case.family, case.tol = self.family, self.tol
        return case

    def check_bracket(self, lower, upper):
        lower, upper = (lower, upper) if self.model.floats.sign > 0 else (-upper, -lower)
        value = self.truth.value
        assert lower <= value + self.blur, f"lower bound {lower!r} above the optimum {float(value)!r}"
        assert upper >= value - self.blur, f"upper bound {upper!r} below the optimum {float(value)!r}"

    def check(self, result, tol):
        m = self.model.floats
        assert ((m.lb <= result.x) & (result.x <= m.ub)).all(), "x is outside its bounds"
        status = self.truth.status
        assert result.status not in CLAIMS or result.status == status, f"{result.status}, but it is {status}"
        self.check_bracket(result.lower_bound, result.upper_bound)
        if result.status == "optimal":
            width = result.upper_bound - result.lower_bound
            is_excused = "ounding" in result.message
            assert is_excused or width <= 1.2 * tol * abs(result.objective), f"a bracket of {width:g}, without a word"
            assert result.lower_bound <= result.objective <= result.upper_bound
            self.check_optimal(result.x, tol if not is_excused else 50 * tol, tol)

    def check_optimal(self, x, tol, violation):
        error, allowed = self.error(x), Fraction(tol) * self.scale() + self.rounding() + self.blur
        assert error <= allowed, f"called optimal, but off by {float(error):g} from {float(self.truth.value)!r}"
        assert self.violation(x) <= violation, f"called optimal, but misses a row by {self.violation(x):g} of its terms"

    def error(self, x):
        return abs(self.model.value(exact(x)) - self.truth.value)

    def scale(self):
        """The objective, without a part that no x can change."""
        return min(abs(self.truth.value), abs(self.truth.value - self.model.offset))

    def rounding(self):
        """What storing the true solution in floats could cost, many times over."""
        m, x = self.model.floats, np.abs(self.truth.x.astype(float))
        misfit = (self.model.A @ self.truth.x - self.model.b).astype(float) * np.sqrt(self.model.weights.astype(float))
        in_play = (misfit >= 0) | (np.arange(misfit.size) >= m.hinged)
        fit = np.linalg.norm((np.abs(m.A) @ x + np.abs(m.b))[in_play])
        first = np.abs(m.c) @ x + x @ np.abs(m.H) @ x + (len(m.C) > 0) * fit * np.linalg.norm(misfit[in_play])
        if len(m.C) and not m.b.size:
            first += np.abs(m.c).sum() * (np.abs(m.C) @ x).max()
        return Fraction(1e-14 * first + (2e-13 * fit) ** 2)

    def violation(self, x):
        m = self.model.floats
        activity, terms = self.model.C @ exact(x), np.abs(m.C) @ np.abs(x)
        limits = zip(activity, m.lower.tolist(), m.upper.tolist(), strict=True)
        excess = np.array([float(max(_above(-a, -low), _above(a, high))) for a, low, high in limits])
        typical = np.abs(m.C) @ np.full(x.size, np.abs(x).max())
        return (excess / np.maximum(terms + 0.1 * typical, 1e-300)).max(initial=0.0)

    def check_verdicts(self, x, tol):
        """`verify` on anybody's x."""
        verdict = sparsels.verify(self.problem, x, tol=tol)
        self.check_bracket(verdict.lower_bound, verdict.upper_bound)
        if verdict.optimal:
            assert self.truth.status == "optimal", f"verified, but the problem is {self.truth.status}"
            self.check_optimal(x, 50 * tol, tol)
        return verdict

    def check_estimate(self, max_products):
        bounds = sparsels.estimate_bounds(self.problem, max_products=max_products)
        assert bounds.products <= max_products
        self.check_bracket(bounds.lower, bounds.upper)
        return bounds


@functools.cache
def _ordinary_cases(kind):
    rng = np.random.default_rng(0)
    make = families.ordinary_inequalities if kind is sparsels.Inequalities else families.ordinary
    cases = (Case(problem) for problem in (make(rng) for _ in range(120)) if type(problem) is kind)
    return [case for case in cases if case.truth.status == "optimal"]


def _above(value, limit):
    return 0 if limit == np.inf else max(value - Fraction(limit), 0)


class Outcome(NamedTuple):
    seed: int
    family: str
    way: str
    result: str  # "right", "undecided", "true" where no decision was asked for, "FALSE" or "CRASH"
    note: str = ""

    @property
    def fault(self):
        return self.result in ("FALSE", "CRASH")


def check_seed(seed, padding=0):
    """The outcomes of the seed's problem: by `auto`, and by one of the other ways to draw a claim, in rotation."""
    case, turn = Case.seeded(seed), seed // len(families.FAMILIES)
    if padding and not case.blur:
        case = case.padded(np.random.default_rng(seed), padding)
    other = list(WAYS)[1 + turn % (len(WAYS) - 1)]
    outcomes = []
    for way in ("auto", other):
        try:
            result, note = WAYS[way](case, turn // (len(WAYS) - 1)), ""
        except Exception as error:
            if "cannot take" in str(error):
                continue
            result, note = "FALSE" if isinstance(error, AssertionError) else "CRASH", repr(error)
        outcomes.append(Outcome(seed, case.family, way, result, f"tol {case.tol:g} {note}"))
    return outcomes


def _solved(case, method="auto", max_iter=None):
    result = sparsels.solve(case.problem, method=method, tol=case.tol, max_iter=max_iter, time_limit=30)
    case.check(result, case.tol)
    return "right" if result.status in CLAIMS else "undecided" if max_iter is None else "true"


def _estimated(case, turn):
    case.check_estimate(3 + 7 * turn % 200)
    return "true"


def _verified(case, turn):
    x = np.clip(0.0, *case.problem.bounds) if case.truth.x is None else case.truth.x.astype(float)
    case.check_verdicts(x + (np.abs(x) + 1) * 10.0 ** -(turn % 14) * np.cos(turn + np.arange(x.size)), case.tol)
    return "true"


def _in_a_batch(case, turn):
    """The loop for many columns alone; what it leaves goes to `auto`."""
    if not isinstance(case.problem, sparsels.LeastSquares):
        raise sparsels.InvalidProblem("solve_many cannot take it")
    keywords = dict(vars(case.problem))
    A, b = keywords.pop("A"), keywords.pop("b")
    family = Family(sparsels.LeastSquares(A, 0 * b, **keywords), Options(Settings(tol=case.tol), None))
    table = family.solve_block(b[:, None])
    if table.optimal[0]:
        assert case.truth.status == "optimal", f"optimal, but it is {case.truth.status}"
        case.check_bracket(table.lower_bound[0], table.upper_bound[0])
        case.check_optimal(table.x[0], case.tol, case.tol)
    return "true"


WAYS = {
    "auto": lambda case, turn: _solved(case),
    "a named method": lambda case, turn: _solved(case, METHODS[1 + turn % (len(METHODS) - 1)]),
    "stopped early": lambda case, turn: _solved(case, METHODS[turn % len(METHODS)], max_iter=turn % 5),
    "estimate_bounds": _estimated,
    "verify": _verified,
    "solve_many": _in_a_batch,
}

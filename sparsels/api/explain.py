"""Show how a problem would be solved, without solving it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sparsels.api.settings import Settings
from sparsels.form.standard_form import standard_form
from sparsels.linalg.matrix import DenseMatrix, Matrix
from sparsels.linalg.structure import entry_count, has_entries
from sparsels.methods.run import computing
from sparsels.plan.rewrites import huge_limits
from sparsels.plan.routes import catalog, small
from sparsels.plan.schedule import Quotes
from sparsels.plan.structure import Structure
from sparsels.problems import Problem

_DENSE_ROW = 0.5  # of the columns
_MOSTLY_FULL = 0.2  # of the entries; dense BLAS overtakes a sparse product about here


@dataclass(frozen=True)
class Plan:
    """What `explain` found. The wording and the routes' names may change between releases.

    Attributes
    ----------
    structure
        The facts found, as phrases.
    rewrites
        What the problem would be turned into first.
    route, seconds
        The cheapest route, as `Result.route` would name it, and its cost by a fixed model of two cores. The model
        cannot see conditioning, so this is an order of magnitude.
    alternatives
        Other routes that may take over if `route` stalls or overruns, each with a low estimate of its seconds.
    """

    structure: tuple[str, ...]
    rewrites: tuple[str, ...]
    route: str
    seconds: float
    alternatives: tuple[tuple[str, float], ...]

    def __str__(self) -> str:
        sections = {
            "structure": self.structure,
            "rewrites": self.rewrites or ("none",),
            "route": (f"{self.route}, predicted cost {self.seconds:.2g} s",),
            "otherwise": [f"{name}, {seconds:.2g} s or more" for name, seconds in self.alternatives],
        }
        return "\n".join(
            f"{'' if count else label:<10} {line}"
            for label, lines in sections.items()
            for count, line in enumerate(lines)
        )


def explain(problem: Problem, *, tol: float = 1e-8) -> Plan:
    """The plan that `solve` would follow for this `tol`. It analyses the matrices, but solves nothing.

    Examples
    --------
    >>> from sparsels import datasets
    >>> plan = explain(datasets.signal(scale=0.01))
    >>> plan.route, "the Hessian is a narrow band" in plan.structure
    ('interior', True)
    """
    tol, form = float(Settings(tol=tol).tol), standard_form(problem)
    relaxed = huge_limits.without_huge_limits(form)
    with computing(form):
        structure = Structure(relaxed or form)
        quotes = Quotes(structure, catalog.ROUTES, tol)
        is_obvious = small.is_obvious(structure)
        route = small.likeliest(structure) if is_obvious else quotes.cheapest()
        assert route is not None  # the routes by products take every form
        seconds = route.price(structure, tol, math.inf) if is_obvious else quotes.prices[route]
        del quotes.prices[route]
        return Plan(
            structure=tuple(dict.fromkeys(filter(None, [*_facts(structure), route.finding]))),
            rewrites=tuple(filter(None, [huge_limits.PHRASE if relaxed else "", route.rewrite])),
            route=route.name,
            seconds=seconds,
            alternatives=tuple((other.name, price) for other, price in quotes.sharpened(seconds)),
        )


def _facts(structure: Structure) -> Iterator[str]:
    form = structure.form
    bounded = np.count_nonzero(np.isfinite(form.lb) | np.isfinite(form.ub))
    yield f"{form.size:,} variables, {bounded:,} with a bound"
    for name, matrix in (("A", form.A), ("H", form.H), ("the constraint matrix", form.C)):
        if matrix is not None:
            yield f"{name} is {matrix.shape[0]:,} x {matrix.shape[1]:,}, {', '.join(_storage(matrix))}"
    if form.hinged:
        yield f"{form.hinged:,} rows of A count only when violated"
    if structure.rows:
        equalities = np.count_nonzero(form.row_lb == form.row_ub)
        yield f"equalities: {equalities:,}, inequalities: {structure.rows - equalities:,}"
    if form.H is None and form.A is None:
        yield "the objective is linear"
    elif structure.has_entries and structure.is_diagonal:
        yield "the objective is diagonal"
    elif structure.is_band:
        yield "the Hessian is a narrow band"


def _storage(matrix: Matrix) -> Iterator[str]:
    if not has_entries(matrix):
        yield "an operator"
    elif isinstance(matrix, DenseMatrix):
        yield "dense"
    else:
        assert matrix.sparse is not None
        (rows, columns), lengths = matrix.shape, np.diff(matrix.sparse.indptr)
        yield f"sparse with {entry_count(matrix):,} entries"
        if entry_count(matrix) > _MOSTLY_FULL * rows * columns:
            yield "dense in effect"
        for kind, found in (("dense", lengths > max(1.0, _DENSE_ROW * columns)), ("singleton", lengths == 1)):
            if found.any():
                yield f"{kind} rows: {np.count_nonzero(found):,}"

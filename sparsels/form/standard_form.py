"""From a caller's problem to the standard form, and from its rows back to the caller's multipliers."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsels.errors import InvalidProblem
from sparsels.form.convexity import made_convex
from sparsels.form.form import Form, Weighting
from sparsels.form.residue import without_residue
from sparsels.linalg.arrays import Vector, is_operator
from sparsels.linalg.matrix import Counter, stack
from sparsels.linalg.operator_matrix import as_linear_map
from sparsels.problems import Inequalities, LeastSquares, Problem, QuadraticProgram
from sparsels.result import Multipliers

_FEWEST_THINNED = 30_000  # entries; with fewer, a dense product is done before a sparse one has begun
_THIN, _SAMPLED_ROWS = 0.05, 64  # the share of nonzero entries, in so many rows, below which a sparse product wins


def standard_form(problem: Problem, counter: Counter | None = None) -> Form:
    """The problem as a minimisation. Constraint rows are A_ub, A_eq, `constraints`."""
    if not isinstance(problem, Problem):
        raise InvalidProblem(
            f"problem is a {type(problem).__name__}; pass a LeastSquares, a QuadraticProgram or an Inequalities"
        )
    counter = counter or Counter()
    lb, ub = problem.bounds
    if isinstance(problem, Inequalities):
        return _presolved(Form(lb=lb, ub=ub, counter=counter, **_violation_terms(problem, counter)))
    if isinstance(problem, LeastSquares):
        objective = _least_squares_terms(problem, counter)
    else:
        objective = _quadratic_terms(problem, counter)
    return _presolved(Form(lb=lb, ub=ub, counter=counter, **objective, **_constraint_rows(problem, counter)))


def _presolved(form: Form) -> Form:
    return without_residue(form.with_target(form.b) if form.A is not None and form.empty_rows.size else form)


def sense(problem: Problem) -> float:
    """The factor, 1 or -1, between the caller's objective and the form's."""
    return -1.0 if isinstance(problem, QuadraticProgram) and problem.maximize else 1.0


def split_multipliers(problem: Problem, bounds: Vector, rows: Vector) -> Multipliers:
    """Multipliers for the form's stacked rows, by the keyword that each row came from."""
    if isinstance(problem, Inequalities):
        return Multipliers(bounds, rows, rows, rows)
    ub_end = 0 if problem.b_ub is None else problem.b_ub.size
    eq_end = ub_end + (0 if problem.b_eq is None else problem.b_eq.size)
    return Multipliers(bounds, rows[:ub_end], rows[ub_end:eq_end], rows[eq_end:])


def _least_squares_terms(problem: LeastSquares, counter: Counter) -> dict[str, Any]:
    roots = None if problem.weights is None else np.sqrt(problem.weights)
    b = problem.b if roots is None else roots * problem.b
    A = as_linear_map("A", problem.A, counter, roots)
    terms = {"A": A, "b": b, "ridge": problem.damp**2}
    if roots is not None and not is_operator(problem.A):
        terms["weighting"] = Weighting(as_linear_map("A", problem.A, counter), problem.b, roots, A)
    return terms


def _quadratic_terms(problem: QuadraticProgram, counter: Counter) -> dict[str, Any]:
    terms: dict[str, Any] = {"offset": sense(problem) * problem.offset}
    if np.count_nonzero(problem.c):
        terms["c"] = -problem.c if problem.maximize else problem.c
    if problem.H is not None:
        flip = np.full(problem.size, -1.0) if problem.maximize else None
        terms["H"], terms["shift"] = made_convex(as_linear_map("H", problem.H, counter, flip, symmetric=True))
    return terms


def _violation_terms(problem: Inequalities, counter: Counter) -> dict[str, Any]:
    A, b = as_linear_map("A", problem.A, counter), problem.b
    if problem.b_eq is not None:
        A, b = stack([A, as_linear_map("A_eq", problem.A_eq, counter)]), np.concatenate([b, problem.b_eq])
    return {"A": A, "b": b, "hinged": problem.b.size}


def _constraint_rows(problem: LeastSquares | QuadraticProgram, counter: Counter) -> dict[str, Any]:
    blocks = []
    if problem.b_ub is not None:
        blocks.append(("A_ub", problem.A_ub, np.full(problem.b_ub.size, -np.inf), problem.b_ub))
    if problem.b_eq is not None:
        blocks.append(("A_eq", problem.A_eq, problem.b_eq, problem.b_eq))
    blocks += [(f"constraints[{index}].A", *block) for index, block in enumerate(problem.constraints)]
    blocks = [block for block in blocks if block[2].size]
    if not blocks:
        return {}
    names, matrices, lower, upper = zip(*blocks, strict=True)
    C = stack([as_linear_map(name, _thinned(rows), counter) for name, rows in zip(names, matrices, strict=True)])
    return {"C": C, "row_lb": np.concatenate(lower), "row_ub": np.concatenate(upper)}


def _thinned(rows: Any) -> Any:
    """Bounds and differences often come as a dense array, which hides their structure."""
    if not isinstance(rows, np.ndarray) or rows.size < _FEWEST_THINNED:
        return rows
    sample = rows[:: 1 + len(rows) // _SAMPLED_ROWS]
    is_thin = all(np.count_nonzero(part) < _THIN * part.size for part in (sample, rows))
    return sp.csr_array(rows) if is_thin else rows

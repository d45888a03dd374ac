"""Übi's algorithm VR, from "An approximate solution to linear and quadratic programming problems by the method of
least squares" (1998).

The constraints are stacked above the objective's squares times a small epsilon, and the whole is solved as one NNLS
problem. An LP's objective becomes the one square ``(c'x - z0)^2``. The solution x(epsilon) misses the constraints by
about epsilon squared times their multipliers; to reach the optimum they are shifted by that miss, and solved again with
the same factor.
"""

import math
from typing import ClassVar

import numpy as np

from sparsels.errors import InvalidProblem
from sparsels.form.form import Form
from sparsels.judge.dual_bound import admissible_rows
from sparsels.linalg.arrays import EPS, Vector
from sparsels.methods.common.diagnosis import diagnose
from sparsels.methods.options import Ubi
from sparsels.methods.papers.finite.limits import Limits
from sparsels.methods.papers.finite.nnls import Nnls, solve_in_box
from sparsels.methods.papers.finite.primal_dual import is_lp
from sparsels.methods.papers.finite.squares import Squares, as_squares, entries_refusal, may_lack_optimum
from sparsels.methods.papers.finite.subproblems import Orthogonal, Projected
from sparsels.methods.papers.finite.weighting import WeightedSystem, Weights
from sparsels.methods.run import Run

# Epsilon for data scaled to one, and how far a linear part's target lies, in multiples of the size of x. A correction
# shrinks the miss by about epsilon squared, and below 1e-7 that square drowns in rounding.
_STAGES = ((1e-2, 1e2), (1e-3, 1e3), (1e-4, 1e4), (1e-5, 1e5), (1e-6, 1e5), (1e-7, 1e5), (1e-2, 1e6))
_MOST_CORRECTIONS = 12  # at four digits each, four suffice once the active set has settled
_MOST_TARGETS = 100  # a limit only: the moving target converges linearly
_LARGEST_EPSILON = 1e100  # its square must be finite


class Vr(Nnls):
    """NNLS that activates the column at the least angle to the residual, and drops variables without a search."""

    factor: ClassVar[type[Orthogonal]] = Projected
    _least_residual = math.inf
    _cautious = False

    def _descend(self) -> None:
        """Steps 8 to 18. They can raise the residual, and so cycle; once they do, Lawson and Hanson's take over."""
        if self._cautious:
            return super()._descend()
        for _ in range(len(self.columns.active)):
            active = np.array(self.columns.active, dtype=int)
            solution = self.x[active] + self.step
            self.x[active] = np.clip(solution, self.form.lb[active], self.form.ub[active])
            outside = active[(solution <= self.form.lb[active]) | (solution >= self.form.ub[active])]
            if not outside.size:
                break
            self.columns.remove(int(outside[-1]))
            self.run.check_time()
            self._aim()
        length = float(np.linalg.norm(self.residual))
        self._cautious, self._least_residual = length >= self._least_residual, length


def refusal(form: Form) -> str | None:
    return entries_refusal(form)


def minimize(run: Run) -> None:
    squares = as_squares(run.form)
    options = run.options if isinstance(run.options, Ubi) else Ubi()
    target = options.z0 - run.form.offset if options.z0 is not None and is_lp(run.form) else None
    if run.form.C is None and squares.linear is None:
        solve_in_box(run, squares, Vr)
    elif options.epsilon is None or (is_lp(run.form) and target is None):  # the best z0 is the optimum itself
        _drive(run, squares, target)
    else:
        _solve_once(run, squares, options.epsilon, target)


def _solve_once(run: Run, squares: Squares, epsilon: float, target: float | None) -> None:
    """The paper's x(epsilon), in the caller's units."""
    if epsilon > _LARGEST_EPSILON:
        raise InvalidProblem(f"epsilon is {epsilon:g}, too large to square; it is meant to be a small weight")
    form, x = run.form, run.start()
    # The paper's squares add up to a QP's objective, not to twice it.
    weight = epsilon if form.H is None else epsilon * math.sqrt(0.5)
    linear = epsilon if target is not None else weight * _scaled_weights(form, squares, x, *_STAGES[1])[1]
    system = WeightedSystem(form, squares, Weights(np.ones(form.row_lb.size), weight, linear), x)
    vr = Vr(run, system.form, system.start)
    for _ in range(_MOST_TARGETS if target is None and squares.linear is not None else 1):
        vr.b = system.right_side(np.zeros(form.row_lb.size), system.matching_target(x) if target is None else target)
        previous, x = x, vr.solve(lambda x: x[: form.size])[: form.size]
        if np.allclose(x, previous, rtol=1e-12, atol=0.0):
            break
    rows, residual = system.duals(vr.residual)
    run.judge.offer(x, residual=residual, rows=rows)
    run.judge.prefer(run.judge.last)  # this point was asked for, even if the start was nearer to the constraints


def _drive(run: Run, squares: Squares, target: float | None) -> None:
    """Lower epsilon in stages, until the judge has decided."""
    x, rows = run.start(), admissible_rows(run.form, run.rows0)
    for stage, (epsilon, distance) in enumerate(_STAGES):
        weight, linear = _scaled_weights(run.form, squares, x, epsilon, distance)
        row_weights = np.zeros(0) if run.form.C is None else 1.0 / run.form.row_scales.rows
        system = WeightedSystem(run.form, squares, Weights(row_weights, weight, weight * linear), x)
        x, rows = _correct(run, system, rows, None if stage else target)
        if not stage and may_lack_optimum(run, squares):
            diagnose(run, minimize)
        if run.judge.decided or run.out_of_iterations:
            return


def _correct(run: Run, system: WeightedSystem, rows: Vector, target: float | None) -> tuple[Vector, Vector]:
    """Solve with shifted constraints and a moved target, for as long as the corrections shrink quickly."""
    size, vr = run.form.size, Vr(run, system.form, system.start)
    limits = Limits(run.form)
    x, change = system.start[:size], math.inf
    for count in range(_MOST_CORRECTIONS):
        previous_b = vr.b
        vr.b = system.right_side(rows, system.matching_target(x) if count or target is None else target)
        previous, change = change, float(np.linalg.norm(vr.b - previous_b))
        if count > 2 and not EPS * np.linalg.norm(vr.residual) < change < 0.5 * previous:
            break
        x = vr.solve(lambda x: x[:size])[:size]
        rows, residual = system.duals(vr.residual)
        limits.offer(run.judge, x / limits.units, limits.row_multipliers(rows), residual=residual)
        if run.out_of_iterations:
            break
    return x, rows


def _scaled_weights(form: Form, squares: Squares, x: Vector, epsilon: float, distance: float) -> tuple[float, float]:
    """The weight of the squares at which scaled constraints are missed by ``epsilon^2`` times the size of x, and
    that of the linear part's row relative to it."""
    limits = Limits(form)
    extent = max(limits.typical_size, float(np.abs(x / limits.units).max(initial=0.0))) or 1.0
    slope = 0.0 if squares.linear is None else float(np.linalg.norm(squares.linear * limits.units))
    stiffness = float((squares.E.column_norms * limits.units).max(initial=0.0)) ** 2 + slope / extent or 1.0
    return epsilon / math.sqrt(stiffness), math.sqrt(stiffness / distance) / slope if slope else 1.0

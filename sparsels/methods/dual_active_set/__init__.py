"""A dense dual active-set method for small and medium problems with any limits. One solve compiles nothing.

Each round solves for the step from the latest x and multipliers, as a least-distance problem, with the working set of
the round before. The first round finds the face. The others refine the answer against the caller's data, and where
the Hessian is singular they are the steps of a proximal-point method, as in DAQP (Arnström, Bemporad and Axehill).
"""

import threading
from collections.abc import Hashable
from typing import cast

import numpy as np

from sparsels.errors import Breakdown
from sparsels.form.form import Form
from sparsels.linalg.arrays import EPS, Vector
from sparsels.linalg.threads import one_thread_if
from sparsels.methods.dual_active_set import least_distance
from sparsels.methods.dual_active_set.reduction import Reduction
from sparsels.methods.run import Run

_ROUNDS, _PROXIMAL_ROUNDS = 8, 16  # what has not converged by then converges too slowly to be worth waiting for
STEPS_PER_LIMIT = 3  # in one round; more than this is cycling
_UNTHREADED_FACTOR, _UNTHREADED_PRODUCT = 10_000, 400_000  # entries, below which OpenBLAS starts no threads anyway
_TOUCHING = 1e-8  # of a row's terms: as close as a start from an earlier solve to the default `tol` would be
_TINY_STEP, _SHRINKING = 1e-9, 0.03  # of the first step and of the one before; six rounds then reach the first
_LONGEST_KEPT = 20  # solves, after which a factor is made afresh, lest the errors of its updates add up
_FRESH_ROUNDS = 2  # after them the residual is carried along, and so keeps what rounding takes from x


def refusal(form: Form) -> str | None:
    if form.hinged:
        return "it takes no one-sided squares"
    if form.H is not None and (form.A is not None or form.ridge):
        return "it takes either squares or an H"
    return None if form.has_entries else "it needs the entries of each matrix"


def minimize(run: Run) -> None:
    run.linear_solver_used = "dense"
    try:
        reduction = reduction_of(run.form)
    except Breakdown:
        return
    with one_thread_if(_entries(run.form) > _UNTHREADED_PRODUCT):
        iterate = _Iterate(run.form, reduction, run.start())
        if run.x0 is not None and not (run.is_resolve and iterate.take_working_set()):
            iterate.guess_face(run.rows0)
        _iterate(run, iterate)
        if run.is_resolve and run.judge.decided and run.judge.certificate is None:
            iterate.leave_working_set()


def _entries(form: Form) -> int:
    return form.size * (form.size + form.b.size + form.row_lb.size)


def reduction_of(form: Form) -> Reduction:
    """It is kept with the form, for other solves with the same matrices."""
    kept, key = cast(dict[Hashable, Reduction], form.systems), _key(form)
    if key not in kept or np.count_nonzero(kept[key].is_equality != (form.row_lb == form.row_ub)):
        with one_thread_if(_entries(form) > _UNTHREADED_FACTOR):
            kept[key] = Reduction(form)
    return kept[key]


def is_prepared(form: Form) -> bool:
    """Whether an earlier solve has left the reduction."""
    return _key(form) in form.systems


def _key(form: Form) -> Hashable:
    return Reduction, form.H, form.A, form.C, form.ridge


def _iterate(run: Run, iterate: "_Iterate") -> None:
    judge, is_proximal = run.judge, iterate.reduction.is_proximal
    most_steps = STEPS_PER_LIMIT * iterate.reduction.scales.size
    for count in run.iterations(_PROXIMAL_ROUNDS if is_proximal else _ROUNDS):
        before = iterate.x
        limit = most_steps if run.max_iter is None else min(most_steps, run.max_iter - run.iteration)
        outcome, steps = iterate.advance(limit, fresh=count < _FRESH_ROUNDS)
        run.iteration += steps
        run.latest, run.latest_objective = iterate.x, None
        if run.watched:  # a line of history costs more than a round
            run.note(iterate.x)
        if steps == most_steps:
            return
        if outcome == least_distance.CONFLICT:
            if judge.offer_farkas(iterate.conflict()):
                return
            iterate.ignore_conflict()
        elif outcome == least_distance.SOLVED and iterate.has_settled:
            if judge.offer(iterate.x, residual=iterate.residual, rows=iterate.rows):
                return
            if is_proximal and judge.offer_ray(iterate.x - before):
                return


class _Iterate:
    """x, its residual and multipliers, and the working set behind them."""

    def __init__(self, form: Form, reduction: Reduction, x: Vector) -> None:
        self.form, self.reduction, self.x = form, reduction, x
        self.residual: Vector | None = None
        self.has_settled = False  # after the latest round that was solved
        self._step_lengths: list[float] = []
        self._age = 0  # the solves that the working set's factor has served
        self._multipliers = np.zeros(reduction.scales.size)
        self._lower, self._upper = reduction.limits(form)
        self._eliminated = form.size + reduction.equalities
        self._working = least_distance.empty_set(reduction.Z.shape[1])

    @property
    def rows(self) -> Vector:
        return self._multipliers[self.form.size :]

    def _has_settled(self) -> bool:
        """Whether another round would gain little, because the steps have become tiny or have stopped shrinking."""
        steps = self._step_lengths
        if len(steps) == 1:
            # Bounds are met exactly, and equalities by an orthogonal factor. Other rows need a second round.
            members = self._working.members[: self._working.size[0]]
            return self.reduction.is_accurate and not np.count_nonzero(members % self._lower.size >= self.form.size)
        return not _TINY_STEP * steps[0] < steps[-1] < _SHRINKING * steps[-2]

    def guess_face(self, rows: Vector | None) -> None:
        """Start with the bounds that x touches, and the rows that have multipliers or, without any, that x touches."""
        form = self.form
        if rows is None:
            values, near = self._row_values(), _TOUCHING * self._row_terms()
            rows = np.where(values >= form.row_ub - near, 1.0, np.where(values <= form.row_lb + near, -1.0, 0.0))
        pressed = np.concatenate([self.x == form.ub, rows > 0, self.x == form.lb, rows < 0])
        pressed &= np.isfinite(np.concatenate([self._upper, self._lower]))
        least_distance.start_with.interpreted(self._working, self.reduction.normals, pressed.nonzero()[0])

    def take_working_set(self) -> bool:
        """Start with that of the solve before, if it is there, not too old, and still has its limits."""
        working, age = self.reduction.left_over.pop(threading.get_ident(), (self._working, _LONGEST_KEPT))
        limits = np.concatenate([self._upper, self._lower])[working.members[: working.size[0]]]
        if age == _LONGEST_KEPT or np.count_nonzero(np.isinf(limits)):
            return False
        self._working, self._age = working, age
        working.multipliers[:] = 0.0
        return True

    def leave_working_set(self) -> None:
        """The next solve starts on this face, and need not factor it again."""
        self.reduction.left_over[threading.get_ident()] = self._working, self._age + 1

    def advance(self, limit: int, fresh: bool) -> tuple[int, int]:
        """One round of at most `limit` steps. Returns how it ended, and their number."""
        form, reduction, equalities = self.form, self.reduction, self.reduction.equalities
        if fresh and form.A is not None:
            self.residual = form.A.dot(self.x) - form.b
        if equalities.size:
            self._move(reduction.P.dot((form.row_ub - self._row_values())[equalities]))
        # Eliminated rows have no limits left, so their values do not matter.
        rows, terms = (self._row_values(), self._row_terms()) if equalities.size < self.rows.size else [form.row_ub] * 2
        values = np.concatenate([self.x, rows])
        room = np.concatenate([self._upper - values, values - self._lower]) * reduction.side_scales
        rounding = np.concatenate([np.abs(self.x), terms] * 2) * (EPS * reduction.side_scales)
        y, outcome, steps = least_distance.project.interpreted(
            self._working, reduction.normals, room, rounding, self._slope().dot(reduction.Z), limit
        )
        if outcome == least_distance.SOLVED:
            self._move(reduction.Z.dot(y))
            self._step_lengths.append(float(y.dot(y)) ** 0.5)
            before, self._multipliers = self._multipliers, self._working_multipliers()
            self.has_settled, at_bounds = self._has_settled(), self._multipliers[: form.size]
            np.copyto(self.x, form.ub, where=at_bounds > 0)
            np.copyto(self.x, form.lb, where=at_bounds < 0)
            # With a well-conditioned Hessian the equalities' multipliers can wait for the round that is offered.
            if equalities.size and (len(self._step_lengths) > 1 or not reduction.is_accurate or self.has_settled):
                self._multipliers[self._eliminated] = before[self._eliminated]
                self._multipliers[self._eliminated] -= self._slope().dot(reduction.P)
        return outcome, steps

    def conflict(self) -> Vector:
        """The rows' part of a Farkas vector, after a round that ended in a conflict."""
        multipliers = self._working_multipliers()
        for _ in range(2 if self._eliminated.size else 0):  # the second pass refines
            multipliers[self._eliminated] -= self._combined(multipliers) @ self.reduction.P
        return multipliers[self.form.size :]

    def ignore_conflict(self) -> None:
        """Go on without the limit that completed a conflict, which the judge puts down to rounding."""
        working = self._working
        is_lower, limit = divmod(working.members[working.size[0] - 1], self._lower.size)
        (self._lower if is_lower else self._upper)[limit] = -np.inf if is_lower else np.inf
        self._working = least_distance.empty_set(self.reduction.Z.shape[1])
        self._multipliers = np.zeros(self._lower.size)

    def _move(self, step: Vector) -> None:
        self.x = self.x + step
        if self.form.A is not None and self.residual is not None:
            self.residual = self.residual + self.form.A.dot(step)

    def _row_values(self) -> Vector:
        return self.form.row_ub if self.form.C is None else self.form.C.dot(self.x)

    def _row_terms(self) -> Vector:
        return self.form.row_ub if self.form.C is None else self.form.row_scales.terms(self.x)

    def _working_multipliers(self) -> Vector:
        size = self._lower.size
        sides = np.bincount(self._working.members, self._working.multipliers, 2 * size)
        return np.asarray((sides[:size] - sides[size:]) * self.reduction.scales)

    def _combined(self, multipliers: Vector) -> Vector:
        at_bounds, C = multipliers[: self.form.size], self.form.C
        rows = multipliers[self.form.size :]
        return at_bounds + C.tdot(rows) if C is not None and np.count_nonzero(rows) else at_bounds.copy()

    def _slope(self) -> Vector:
        """The gradient of the Lagrangian."""
        form, slope = self.form, self._combined(self._multipliers)
        if form.A is not None and self.residual is not None:
            slope += form.A.tdot(self.residual)
        if form.H is not None:
            slope += form.H.dot(self.x)
        if form.ridge:
            slope += form.ridge * self.x
        return slope if form.c is None else slope + form.c

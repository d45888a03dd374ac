"""Goldfarb and Idnani's dual method in decimal arithmetic of some hundred digits, for a small problem.

With that many digits nothing needs care. The Gram matrix may square any condition number, plain rank-one updates do
for a factorisation, and a regularisation far below rounding makes every problem strictly convex, an LP too.
"""

import decimal
from collections.abc import Callable
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from sparsels.form.extended import Correction
from sparsels.form.form import Form
from sparsels.linalg.arrays import EPS, Indices, Vector
from sparsels.linalg.matrix import dense_or_empty
from sparsels.methods.last_step.lattice import Long, nearest_integers
from sparsels.methods.run import Run

_DIGITS = 200  # twelve times a double's, so that a product of that many data is exact
_REGULARISATION = Decimal("1e-60")  # it moves the solution of a problem of condition 1e20 by 1e-20
_NEGLIGIBLE = Decimal("1e-75")  # the rounding of one over the regularisation, grown by 65 digits in the updates
_DUST = Decimal("1e-45")  # what the regularisation leaves of a zero
_ENDLESS = Decimal("1e35")  # a point this far out is held by the regularisation alone
_MOST_ROUNDED_TOGETHER = 8  # variables; the reduction then takes up to about 0.1 s
_FURTHEST_ROUNDING = Decimal("1e6")  # floats; x keeps ten digits
_SHIFTS = (0.0, *(EPS * 8.0**power for power in range(1, 5)))  # of the diagonal, if rounding left H indefinite


class _Program(NamedTuple):
    """Minimise ``z'Qz / 2 + g'z`` with ``N z >= h``. Its numbers are at most about one."""

    Q: Long
    g: Long
    N: Long
    h: Long


class _Outcome(NamedTuple):
    z: Long | None  # None if the rows conflict
    multipliers: Long  # of the rows of N; in a conflict, its proof


def operations(form: Form) -> float:
    """About how many long operations a solve takes."""
    size, rows = form.size + form.hinged, form.row_lb.size + form.hinged
    steps = min(size, rows + form.size)
    return (form.b.size - form.hinged) * form.size**2 + 2.0 * size**3 + steps * size * (8.0 * size + 3.0 * rows)


def minimize(run: Run) -> None:
    """Offer the judge the solution, a Farkas vector, or a ray and a feasible point."""
    with decimal.localcontext(decimal.Context(prec=_DIGITS)):
        translation = _Translation(run)
        program, judge = translation.program, run.judge
        for shift in _SHIFTS:
            Q = program.Q + np.diag(program.Q.diagonal() * Decimal(shift) + _REGULARISATION)
            if (inverse := _inverse(Q, run.check_time)) is not None:
                break
        else:
            return
        program = program._replace(Q=Q)
        outcome = _solve(program, inverse.copy(), run.check_time)
        if outcome.z is None:
            judge.offer_farkas(translation.rows(outcome.multipliers / outcome.multipliers.max()).astype(float))
            return
        length = max(np.abs(outcome.z), default=0)
        if length > _ENDLESS or (shift and length * Decimal(shift) > Decimal("1e-6")):
            judge.offer_ray(translation.x(outcome.z / length).astype(float))
            if judge.ray is not None:
                identity = np.eye(len(Q), dtype=int) * Decimal(1)
                nearest = _solve(program._replace(Q=identity, g=0 * program.g), identity.copy(), run.check_time)
                outcome = nearest._replace(multipliers=0 * nearest.multipliers)
        translation.offer(outcome)


def _inverse(Q: Long, check_time: Callable[[], None]) -> Long | None:
    """By Gauss and Jordan; None unless Q is positive definite."""
    work = Q.copy()
    for k in range(len(Q)):
        check_time()
        pivot, column = work[k, k], work[:, k].copy()
        if not pivot > 0:
            return None
        work[:, k], column[k] = Decimal(0), Decimal(0)
        work[k, k] = Decimal(1)
        work[k] /= pivot
        used = np.flatnonzero(column)
        work[used] -= np.outer(column[used], work[k])
    return work


def _solve(program: _Program, reduced: Long, check_time: Callable[[], None]) -> _Outcome:
    """`reduced` starts as the inverse of Q, and stays its inverse on the null space of the active rows."""
    Q, g, N, h = program
    z, multipliers, active = -(reduced @ g), np.full(h.size, Decimal(0)), np.zeros(0, int)
    pseudoinverse, entering = np.zeros((0, g.size), object), -1
    for _ in range(50 * (h.size + 1)):
        check_time()
        if entering < 0:
            slack = N @ z - h
            if not h.size or slack.min() >= -_NEGLIGIBLE:
                break
            entering = int(slack.argmin())
        normal = N[entering]
        step, falling = reduced @ normal, pseudoinverse @ normal
        rate = step @ normal
        full = (h[entering] - normal @ z) / rate if rate > _NEGLIGIBLE else None
        blocking = [(multipliers[active[k]] / rise, k) for k, rise in enumerate(falling) if rise > _NEGLIGIBLE]
        if full is None and not blocking:
            multipliers[:] = Decimal(0)
            multipliers[active], multipliers[entering] = -falling, Decimal(1)
            return _Outcome(None, multipliers)
        length, leaving = min(blocking if full is None else [(full, -1), *blocking])
        z = z if full is None else z + length * step
        multipliers[active] -= length * falling
        multipliers[entering] += length
        if leaving < 0:
            reduced -= np.outer(step, step / rate)
            pseudoinverse = np.vstack([pseudoinverse - np.outer(falling, step / rate), step / rate])
            active, entering = np.append(active, entering), -1
        else:
            freed, others = pseudoinverse[leaving], np.delete(pseudoinverse, leaving, axis=0)
            curved = Q @ freed
            scaled = freed / (freed @ curved)
            reduced += np.outer(freed, scaled)
            multipliers[active[leaving]] = Decimal(0)
            pseudoinverse, active = others - np.outer(others @ curved, scaled), np.delete(active, leaving)
    return _Outcome(z, multipliers)


class _Translation:
    """The form as a `_Program`, whose variables are x in its own units and the violation of each hinged row."""

    def __init__(self, run: Run) -> None:
        form = self._form = run.form
        self._judge, size, hinged = run.judge, form.size, form.hinged
        self._units = units = _long(form.units * (run.judge.feasibility.forced_size or 1.0))
        A, b, roots = form.unweighted if form.A is not None else (None, form.b, 1.0)
        factors = _long(np.broadcast_to(roots, b.shape))
        self._A, self._b = factors[:, None] * _long(dense_or_empty(A, size)) * units, factors * _long(b)
        plain, spread = self._A[hinged:], np.abs(self._A).max(initial=0) or Decimal(1)
        Q = np.full((size + hinged,) * 2, Decimal(0))
        Q[:size, :size] = plain.T @ plain + np.diag(Decimal(form.ridge) * units**2)
        if form.H is not None:
            Q[:size, :size] += units[:, None] * _long(form.H.dense) * units
        Q[size:, size:] = np.eye(hinged, dtype=int) * spread**2
        slope = -(self._b[hinged:] @ plain) + units * _long(np.zeros(size) if form.c is None else form.c)
        g = np.concatenate([slope, np.full(hinged, Decimal(0))])
        self._scale = max(np.abs(Q).max(initial=0), np.abs(g).max(initial=0)) or Decimal(1)

        lower, upper = np.concatenate([form.row_lb, form.lb]), np.concatenate([form.row_ub, form.ub])
        sides = np.flatnonzero(np.isfinite(lower)), np.flatnonzero(np.isfinite(upper))
        self._limited, self._limits = np.concatenate(sides), np.concatenate([lower[sides[0]], upper[sides[1]]])
        rows = np.vstack([_long(dense_or_empty(form.C, size)) * units, np.diag(units)])[self._limited]
        lengths = np.array([length or Decimal(1) for length in np.abs(rows).max(axis=1, initial=0)], object)
        self._factors = np.repeat([1, -1], [side.size for side in sides]) / lengths
        N = np.block(
            [
                [self._factors[:, None] * rows, np.zeros((len(rows), hinged), int)],
                [-self._A[:hinged] / spread, np.eye(hinged, dtype=int)],
            ]
        )
        h = np.concatenate([self._factors * _long(self._limits), -self._b[:hinged] / spread])
        self.program = _Program(Q / self._scale, g / self._scale, N, h)

    def x(self, z: Long) -> Long:
        return np.asarray(_cleaned(z[: self._form.size]) * self._units)

    def rows(self, multipliers: Long) -> Long:
        """The form's multipliers of its constraint rows."""
        total = np.full(self._form.row_lb.size + self._form.size, Decimal(0))
        np.add.at(total, self._limited, -_cleaned(multipliers[: self._limited.size]) * self._factors)
        return total[: self._form.row_lb.size]

    def offer(self, outcome: _Outcome) -> None:
        if outcome.z is None:
            return
        form, x = self._form, self.x(outcome.z)
        held = (outcome.multipliers[: self._limited.size] > 0) & (self._limited >= form.row_lb.size)
        x[self._limited[held] - form.row_lb.size] = _long(self._limits[held])
        parts = (x, self._A @ (x / self._units) - self._b, self.rows(outcome.multipliers) * self._scale)
        rounded, y, rows = (part.astype(float) for part in parts)
        if not all(np.isfinite(part).all() for part in (rounded, y, rows)):
            return

        def offer_as(point: Vector) -> None:
            tails = ((part - _long(head)).astype(float) for part, head in zip(parts, (point, y, rows), strict=True))
            self._judge.offer_refined(point, y, rows, Correction(*tails))

        offer_as(rounded)
        free = np.flatnonzero((form.lb < rounded) & (rounded < form.ub) & (rounded != 0))
        if free.size > 1 and not self._judge.standing.is_proven:
            free = free[np.argsort(np.abs(rounded / form.units)[free])[-_MOST_ROUNDED_TOGETHER:]]
            offer_as(self._rounded_together(x, free, outcome.multipliers))

    def _rounded_together(self, x: Long, free: Indices, multipliers: Long) -> Vector:
        """Floats near x whose errors cancel in the objective and in the rows that bind."""
        rounded, judge, program = x.astype(float), self._judge, self.program
        spacing = np.spacing(np.abs(rounded[free]))
        goal = Decimal(judge.tol * max(abs(judge.last.value), judge.last.noise)) / self._scale / 100 or _NEGLIGIBLE
        binding = (multipliers[:, None] * program.N[:, free])[: self._limited.size]
        fit = self._A[: self._form.hinged, free]
        costs = (program.Q[np.ix_(free, free)] + fit.T @ fit / self._scale + binding.T @ binding / goal) / goal
        steps = _long(spacing) / self._units[free]
        gram = steps[:, None] * costs * steps + np.eye(free.size, dtype=int) / _FURTHEST_ROUNDING**2
        moves = nearest_integers(gram, (x[free] - _long(rounded[free])) / _long(spacing))
        rounded[free] += moves.astype(float) * spacing
        return self._form.clip(rounded)


def _cleaned(values: Long) -> Long:
    return np.asarray(values * (np.abs(values) > _DUST))


def _long(values: Vector) -> Long:
    return np.array([Decimal(value) for value in values.ravel().tolist()], object).reshape(values.shape)

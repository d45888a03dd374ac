"""An LP as one system of inequalities in its primal and dual variables: Han's (5.1).

For ``min c't`` with ``G t >= h``, a pair (t, u) is optimal exactly if::

    c't - h'u <= 0,    G t >= h,    u >= 0,    G'u = c,

where an equality's u is free. As in the paper, a limit ``t_j >= 0`` has no u, and its column asks ``(G'u)_j <= c_j``.
If there is no such pair, the least-squares residual of ``G t >= h`` proves the LP infeasible, or that of the columns is
a ray, or both.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp

from sparsels.form.form import Form
from sparsels.linalg.arrays import Vector
from sparsels.linalg.matrix import SparseMatrix
from sparsels.methods.papers.finite.limits import Limits, without_noise
from sparsels.methods.papers.finite.nnls import Lift
from sparsels.methods.run import Run

# Takes a sum of squares and a start; returns the solution and its residual.
InequalitySolver: TypeAlias = Callable[[Run, Form, Vector, Lift], tuple[Vector, Vector]]


def is_lp(form: Form) -> bool:
    return form.A is None and form.H is None and not form.ridge


def refusal(form: Form) -> str | None:
    """Why the form is neither a sum of squares in a box nor an LP."""
    if is_lp(form):
        return None if form.C is None or form.C.sparse is not None else "it needs the entries of an LP's rows"
    if form.A is None or not form.is_sum_of_squares:
        return "it takes sums of squares and LPs, not QPs"
    return None if form.C is None else "it takes constraint rows only in an LP"


def solve_squares_or_lp(run: Run, solver: InequalitySolver, *, takes_bounds: bool) -> None:
    """Hand `solver` the run's own sum of squares, or the system of its LP."""
    if is_lp(run.form):
        _solve_lp(run, solver, takes_bounds)
    else:
        x, residual = solver(run, run.form, run.start(), lambda x: x)
        run.judge.offer(x, residual=residual)


def _solve_lp(run: Run, solver: InequalitySolver, signs_as_bounds: bool) -> None:
    form, judge, limits = run.form, run.judge, Limits(run.form)
    c = np.zeros(form.size) if form.c is None else form.c * limits.units
    primal_unit, dual_unit = limits.typical_size or 1.0, float(np.abs(c).max(initial=0.0)) or 1.0
    system = PrimalDual(form, limits, c / dual_unit, limits.h / primal_unit, signs_as_bounds)
    start = np.pad(run.start() / limits.units / primal_unit, (0, system.form.size - form.size))
    pair, residual = solver(run, system.form, start, lambda pair: primal_unit * limits.units * pair[: form.size])
    shortfall, ray = system.halves(residual)
    if not judge.offer_farkas(limits.multipliers(without_noise(shortfall))):
        judge.offer_farkas(limits.multipliers(shortfall))
    judge.offer_ray(limits.units * without_noise(ray))
    # Where every limit is zero, so is t.
    limits.offer(judge, limits.typical_size * pair[: form.size], dual_unit * system.u(pair))


class PrimalDual:
    """`form` is the system, as a sum of squares in (t, u). With `signs_as_bounds`, ``u >= 0`` are its bounds."""

    def __init__(self, lp: Form, limits: Limits, c: Vector, h: Vector, signs_as_bounds: bool) -> None:
        self._size, self._has_u = lp.size, ~limits.is_sign
        G, signed = limits.G[self._has_u], ~limits.equal[self._has_u]
        signs = sp.eye_array(signed.size, format="csr")[signed & (not signs_as_bounds)]
        # A loose limit has a huge h, and would make the gap's row swamp all the others.
        gap = np.concatenate([c, -h[self._has_u]]) / max(1.0, np.sqrt(np.abs(h).max(initial=0.0)))
        A = sp.vstack([gap[None, :], sp.block_array([[None, -signs], [-limits.G, None], [None, G.T]])], format="csr")
        b = np.concatenate([np.zeros(1 + signs.shape[0]), -h, c])
        is_equation = np.r_[np.zeros(1 + signs.shape[0], bool), limits.equal, (lp.lb != 0) | (lp.ub == 0)]
        self._order = np.argsort(is_equation, kind="stable")  # a form has its hinged rows first
        lb = np.concatenate([np.full(c.size, -np.inf), np.where(signed & signs_as_bounds, 0.0, -np.inf)])
        self.form = Form(
            lb=lb,
            ub=np.full(lb.size, np.inf),
            counter=lp.counter,
            A=SparseMatrix(sp.csr_array(A)[self._order], lp.counter),
            b=b[self._order],
            hinged=int(np.count_nonzero(~is_equation)),
        )

    def halves(self, residual: Vector) -> tuple[Vector, Vector]:
        """The residual of ``G t >= h``, and that of the columns."""
        in_order = residual[np.argsort(self._order)]
        columns = in_order.size - self._size
        return in_order[columns - self._has_u.size : columns], in_order[columns:]

    def u(self, pair: Vector) -> Vector:
        """One entry for each row of G."""
        u = np.zeros(self._has_u.size)
        u[self._has_u] = pair[self._size :]
        return u

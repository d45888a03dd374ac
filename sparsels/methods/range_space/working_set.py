"""The limits that may bear force, and their multipliers. Bounds and rows are numbered alike, the bounds first."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from sparsels.form.form import Form
from sparsels.form.point import Point
from sparsels.linalg.arrays import EPS, Indices, Vector
from sparsels.linalg.factors.base import FLOP_SECONDS
from sparsels.linalg.systems.base import System
from sparsels.linalg.systems.flexibility import Flexibility
from sparsels.linalg.threads import limited_threads
from sparsels.methods.active_set.face import Face
from sparsels.methods.active_set.quadratic import Quadratic
from sparsels.methods.active_set.search import Search, Start

_FEW = 64  # violated limits that all join at once; they cost about as much as the round that this saves
_FEW_SHARE = 0.5  # and so do this many for each member
_MOST_SEARCHES = 100  # in one dual problem; one to four are usual, and the next round goes on from there
_PRESSED = 1e-8  # of the largest force, from which a warm start's limit counts as bearing any
_NONE = np.zeros(0)


class WorkingSet:
    """A multiplier is positive at an upper limit, and negative at a lower one."""

    def __init__(self, form: Form, system: System) -> None:
        self._form, self._flexibility, self._face = form, Flexibility(system, form.size), Face(system.check_time)
        movable = sp.diags_array((form.lb < form.ub) * 1.0, format="csr")
        self._N = movable if form.C is None else sp.vstack([movable, form.C.sparse @ movable], format="csr")
        self._N.eliminate_zeros()
        self._lower, self._upper = np.concatenate([form.lb, form.row_lb]), np.concatenate([form.ub, form.row_ub])
        # A row is compared with its neighbours at its largest entry, and in that variable's units.
        self._sites, self._scales = np.arange(form.size), np.diff(self._N.indptr).clip(max=1) * 1.0
        if form.C is not None:
            sizes = abs(self._N[form.size :])
            self._sites = np.concatenate([self._sites, sizes.argmax(axis=1)])
            self._scales[form.size :] /= np.maximum(sizes.max(axis=1).toarray(), EPS**10)
        self._members: Indices = np.zeros(0, np.intp)
        self._multipliers, self._at_upper = _NONE, np.zeros(0, bool)
        self.farkas: Vector | None = None  # a direction of the rows' multipliers along which the dual has no maximum

    @property
    def row_multipliers(self) -> Vector:
        return self._for_rows(self._multipliers)

    def forces(self) -> Vector:
        """N' times the multipliers."""
        return self._flexibility.forces(self._multipliers)

    def seconds_with(self, count: int) -> float:
        """The predicted work so far, and that of `count` more members."""
        size = self._members.size + count
        return self._flexibility.seconds_with(count) + FLOP_SECONDS * (2.0 * self._face.flops + size**3 / 3.0)

    def snapped(self, x: Vector) -> Vector:
        """x in the box, and exactly on the bounds that bear force."""
        x = self._form.clip(x)
        held = (self._multipliers != 0) & (self._members < x.size)
        x[self._members[held]] = self._limits()[held]
        return x

    def newcomers(self, x: Vector) -> Indices:
        """Violated limits outside the set: all if they are few, else those violated more than their neighbours."""
        values = self._values(x)
        excess = np.abs(values - np.clip(values, self._lower, self._upper)) * self._scales
        violated = np.flatnonzero(excess > 0)
        if violated.size <= max(_FEW, _FEW_SHARE * self._members.size):
            return violated
        heights, sites = np.zeros(self._flexibility.neighbours.shape[0]), self._sites[violated]
        np.maximum.at(heights, sites, excess[violated])
        near = self._flexibility.neighbours[sites]
        is_peak = excess[violated] >= np.maximum.reduceat(heights[near.indices], near.indptr[:-1])
        return np.asarray(violated[is_peak | (self._lower[violated] == self._upper[violated])])

    def admit(self, newcomers: Indices) -> None:
        self._flexibility.extend(self._N[newcomers])
        self._scales[newcomers] = 0.0
        self._members = np.concatenate([self._members, newcomers])
        self._multipliers = np.pad(self._multipliers, (0, newcomers.size))
        self._at_upper = np.pad(self._at_upper, (0, newcomers.size))

    def admit_pressed(self, point: Point, rows: Vector, most_seconds: float) -> None:
        """Start with the limits that bear force at a warm start, if they are few enough."""
        form = self._form
        gradient = point.gradient if form.C is None else point.gradient + form.C.tdot(rows)
        pressure = np.abs(gradient) * (point.x == np.where(gradient > 0, form.lb, form.ub)) * (form.lb < form.ub)
        pressed = np.concatenate([pressure > _PRESSED * pressure.max(), rows != 0])
        chosen = np.flatnonzero(pressed & (self._scales > 0))
        if chosen.size and self.seconds_with(chosen.size) <= most_seconds:
            self.admit(chosen)

    def balance(self, x: Vector, check_time: Callable[[], None]) -> Vector:
        """Solve the dual problem, where x answers the present multipliers. Returns the change of the forces."""
        if not self._members.size:
            return np.zeros(x.size)
        values, lower, upper = self._values(x)[self._members], self._lower[self._members], self._upper[self._members]
        is_nearer_upper = upper - values < values - lower
        self._at_upper = np.where(self._multipliers == 0, is_nearer_upper, self._multipliers > 0)
        low = np.where(self._at_upper & (lower < upper), 0.0, -np.inf)
        high = np.where(~self._at_upper & (lower < upper), 0.0, np.inf)
        start = Start(low, high, self._multipliers, self._limits() - values, EPS * np.abs(values))
        quadratic = Quadratic(self._flexibility.matrix, 0.0, np.zeros((0, values.size)), _NONE)
        with limited_threads(1):  # idle BLAS threads would spin, and slow the sparse solves that follow
            search = Search(quadratic, self._face, start, _NONE, _NONE)
            for _ in range(_MOST_SEARCHES):
                if not search.improve(values.size, check_time) or search.ray is not None:
                    break
        if (ray := search.ray) is not None:
            self.farkas = self._for_rows(ray)
        self._multipliers = search.x
        return self._flexibility.forces(search.moved)

    def _values(self, x: Vector) -> Vector:
        return x if self._form.C is None else np.concatenate([x, self._form.C.dot(x)])

    def _limits(self) -> Vector:
        return np.where(self._at_upper, self._upper[self._members], self._lower[self._members])

    def _for_rows(self, values: Vector) -> Vector:
        is_row, rows = self._members >= self._form.size, np.zeros(self._form.row_lb.size)
        rows[self._members[is_row] - self._form.size] = values[is_row]
        return rows

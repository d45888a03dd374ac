"""The limits that may bear force, and their multipliers. Bounds and rows are numbered alike, the bounds first."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from sparsels.form.form import Form
from sparsels.linalg.arrays import EPS, Indices, Vector
from sparsels.linalg.threads import limited_threads
from sparsels.methods.active_set.face import Face
from sparsels.methods.active_set.quadratic import Quadratic
from sparsels.methods.active_set.search import Search, Start

_MOST_SEARCHES = 100  # in one dual problem; one to four are usual, and the next round goes on from there
_NONE = np.zeros(0)


class WorkingSet(ABC):
    """A multiplier is positive at an upper limit, and negative at a lower one. The members' rows make up N."""

    def __init__(self, form: Form, check_time: Callable[[], None]) -> None:
        self._form, self._face, self._check_time = form, Face(check_time), check_time
        self._lower, self._upper = np.concatenate([form.lb, form.row_lb]), np.concatenate([form.ub, form.row_ub])
        self._members: Indices = np.zeros(0, np.intp)
        self._multipliers, self._at_upper = _NONE, np.zeros(0, bool)
        self.farkas: Vector | None = None  # a direction of the rows' multipliers along which the dual has no maximum

    @property
    @abstractmethod
    def _matrix(self) -> Vector:
        """``N K^-1 N'``."""

    @abstractmethod
    def _extend(self, newcomers: Indices) -> None:
        """Add rows to N."""

    @property
    def row_multipliers(self) -> Vector:
        return self._for_rows(self._multipliers)

    def snapped(self, x: Vector) -> Vector:
        """x in the box, and exactly on the bounds that bear force."""
        x = self._form.clip(x)
        held = (self._multipliers != 0) & (self._members < x.size)
        x[self._members[held]] = self._limits()[held]
        return x

    def admit(self, newcomers: Indices) -> None:
        self._extend(newcomers)
        self._members = np.concatenate([self._members, newcomers])
        self._multipliers = np.pad(self._multipliers, (0, newcomers.size))
        self._at_upper = np.pad(self._at_upper, (0, newcomers.size))

    def balance(self, x: Vector) -> Vector:
        """Solve the dual problem, where x answers the present multipliers. Returns their change."""
        if not self._members.size:
            return _NONE
        values, lower, upper = self._values(x)[self._members], self._lower[self._members], self._upper[self._members]
        is_nearer_upper = upper - values < values - lower
        self._at_upper = np.where(self._multipliers == 0, is_nearer_upper, self._multipliers > 0)
        low = np.where(self._at_upper & (lower < upper), 0.0, -np.inf)
        high = np.where(~self._at_upper & (lower < upper), 0.0, np.inf)
        start = Start(low, high, self._multipliers, self._limits() - values, EPS * np.abs(values))
        quadratic = Quadratic(self._matrix, 0.0, np.zeros((0, values.size)), _NONE)
        with limited_threads(1):  # idle BLAS threads would spin, and slow the sparse solves that follow
            search = Search(quadratic, self._face, start, _NONE, _NONE)
            for _ in range(_MOST_SEARCHES):
                if not search.improve(x.size, self._check_time) or search.ray is not None:
                    break
        if (ray := search.ray) is not None:
            self.farkas = self._for_rows(self._refined(ray))
        self._multipliers = search.x
        return search.moved

    def _refined(self, ray: Vector) -> Vector:
        """Multipliers whose forces cancel, from some whose forces nearly do."""
        return ray

    def _excess(self, x: Vector) -> Vector:
        values = self._values(x)
        return np.asarray(np.abs(values - np.clip(values, self._lower, self._upper)))

    def _values(self, x: Vector) -> Vector:
        return x if self._form.C is None else np.concatenate([x, self._form.C.dot(x)])

    def _limits(self) -> Vector:
        return np.where(self._at_upper, self._upper[self._members], self._lower[self._members])

    def _for_rows(self, values: Vector) -> Vector:
        is_row, rows = self._members >= self._form.size, np.zeros(self._form.row_lb.size)
        rows[self._members[is_row] - self._form.size] = values[is_row]
        return rows

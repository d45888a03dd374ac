"""The working set for a sparse factor, whose graph tells which violated limits are neighbours."""

import numpy as np
import scipy.sparse as sp

from sparsels.form.form import Form
from sparsels.form.point import Point
from sparsels.linalg import rates
from sparsels.linalg.arrays import EPS, Indices, Sparse, Vector
from sparsels.linalg.systems.base import System
from sparsels.linalg.systems.flexibility import Flexibility
from sparsels.methods.range_space.working_set import WorkingSet

_FEW = 64  # violated limits that all join at once; they cost about as much as the round that this saves
_FEW_SHARE = 0.5  # and so do this many for each member
_PRESSED = 1e-8  # of the largest force, from which a warm start's limit counts as bearing any


class MeshLimits(WorkingSet):
    """For the latest factor of `system`."""

    def __init__(self, form: Form, system: System) -> None:
        super().__init__(form, system.check_time)
        self._flexibility = Flexibility(system, form.size)
        movable = sp.diags_array((form.lb < form.ub) * 1.0, format="csr")
        self._N = movable if form.C is None else sp.vstack([movable, form.C.sparse @ movable], format="csr")
        self._N.eliminate_zeros()
        self.violated = 0  # limits outside the set, at the latest look for newcomers
        # A row is compared with its neighbours at its largest entry, and in that variable's units.
        self._sites, self._scales = np.arange(form.size), np.diff(self._N.indptr).clip(max=1) * 1.0
        if form.C is not None:
            columns, largest = _largest_entries(self._N[form.size :])
            self._sites = np.concatenate([self._sites, columns])
            self._scales[form.size :] /= np.maximum(largest, EPS**10)

    @property
    def size(self) -> int:
        """The number of members."""
        return self._members.size

    def forces(self, multipliers: Vector | None = None) -> Vector:
        """N' times the members' multipliers, or others in their place."""
        return self._flexibility.forces(self._multipliers if multipliers is None else multipliers)

    def seconds_with(self, count: int) -> float:
        """The predicted work so far, and that of `count` more members."""
        size = self._members.size + count
        return self._flexibility.seconds_with(count) + rates.FLOP * (2.0 * self._face.flops + size**3 / 3.0)

    def newcomers(self, x: Vector) -> Indices:
        """Violated limits outside the set: all if they are few, else those violated more than their neighbours."""
        excess = self._excess(x) * self._scales
        violated = np.flatnonzero(excess > 0)
        self.violated = violated.size
        if violated.size <= max(_FEW, _FEW_SHARE * self._members.size):
            return violated
        heights, sites = np.zeros(self._flexibility.neighbours.shape[0]), self._sites[violated]
        np.maximum.at(heights, sites, excess[violated])
        near = self._flexibility.neighbours[sites]
        is_peak = excess[violated] >= np.maximum.reduceat(heights[near.indices], near.indptr[:-1])
        return np.asarray(violated[is_peak | (self._lower[violated] == self._upper[violated])])

    def admit_pressed(self, point: Point, rows: Vector, most_seconds: float) -> None:
        """Start with the limits that bear force at a warm start, if they are few enough."""
        form = self._form
        gradient = point.gradient if form.C is None else point.gradient + form.C.tdot(rows)
        pressure = np.abs(gradient) * (point.x == np.where(gradient > 0, form.lb, form.ub)) * (form.lb < form.ub)
        pressed = np.concatenate([pressure > _PRESSED * pressure.max(), rows != 0])
        chosen = np.flatnonzero(pressed & (self._scales > 0))
        if chosen.size and self.seconds_with(chosen.size) <= most_seconds:
            self.admit(chosen)

    @property
    def _matrix(self) -> Vector:
        return self._flexibility.matrix

    def _extend(self, newcomers: Indices) -> None:
        self._flexibility.extend(self._N[newcomers])
        self._scales[newcomers] = 0.0


def _largest_entries(rows: Sparse) -> tuple[Indices, Vector]:
    """The column and the size of each row's. SciPy's `argmax` loops over the rows in Python."""
    largest, columns = abs(rows).max(axis=1).toarray(), np.zeros(rows.shape[0], np.intp)
    owners = np.repeat(np.arange(rows.shape[0]), np.diff(rows.indptr))
    places = np.flatnonzero(np.abs(rows.data) == largest[owners])
    columns[owners[places]] = rows.indices[places]
    return columns, largest

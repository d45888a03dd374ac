"""The variables that the search may move, with their block of the Hessian.

Where few variables end off their bounds, few columns of A are ever needed, and the whole Gram matrix is never formed.
"""

from collections.abc import Callable

import numpy as np

from sparsels.form.form import Form
from sparsels.linalg.arrays import Indices, Mask, Vector
from sparsels.linalg.columns import Columns
from sparsels.linalg.matrix import dense_or_empty
from sparsels.linalg.memory import fits

_ALWAYS_WHOLE = 400  # columns; their Gram matrix takes as long as the products and copies that a working set needs
WHOLE_SHARE = 1 / 6  # of the variables; once so many are free, the working set is likely to take in most of them
_MOST_CARRIED = 1.5  # members for each free variable and newcomer; beyond it, starting again is quicker


def is_whole_for(form: Form, free: float) -> bool:
    """Whether every variable belongs in the working set, if so many are free."""
    if form.A is None or form.size <= _ALWAYS_WHOLE or form.A.gram is not None:
        return True
    return free > WHOLE_SHARE * form.size and fits(8.0 * form.size**2)


class WorkingSet:
    """`G` is the Hessian of the objective, without its ridge, for the variables `members`."""

    def __init__(self, form: Form, likely_free: float, check_time: Callable[[], None]) -> None:
        self._form, self._check_time = form, check_time
        self.members: Indices = np.zeros(0, np.intp)
        self.outside: Mask = np.ones(form.size, np.bool_)
        self.G = np.zeros((0, 0))
        self.flops = 0.0  # spent on G
        self._columns: Columns | None = None
        if is_whole_for(form, likely_free):
            self._take_all()

    @property
    def is_whole(self) -> bool:
        return self.members.size == self._form.size

    def admit(self, free: Mask, newcomers: Indices) -> bool:
        """Take in `newcomers`, and all that are `free`. Returns whether the old members have kept their places."""
        A, count = self._form.A, int(np.count_nonzero(free))
        assert A is not None
        if is_whole_for(self._form, count):
            self._take_all()
            return False
        if self._columns is None or self.members.size > _MOST_CARRIED * (count + newcomers.size):
            self.outside = ~free
            self.outside[newcomers] = False
            self.members = np.flatnonzero(~self.outside)
            self._columns = A.columns.take(self.members)
            self.G = self._columns.gram(self._check_time)
            self.flops += self._columns.gram_flops
            return False
        if newcomers.size:
            added = A.columns.take(newcomers := np.sort(newcomers))
            border = self._columns.cross(added)
            self.G = np.block([[self.G, border], [border.T, added.gram(self._check_time)]])
            self.members, self.outside[newcomers] = np.concatenate([self.members, newcomers]), False
            self.flops -= self._columns.gram_flops
            self._columns = self._columns.joined(added)
            self.flops += self._columns.gram_flops
        return True

    def spread(self, values: Vector, others: Vector | None = None) -> Vector:
        """A vector for all the variables, with `values` for the members and `others`, or zeros, for the rest."""
        if self._columns is None:
            return values
        whole = np.zeros(self._form.size) if others is None else others.copy()
        whole[self.members] = values
        return whole

    def product(self, step: Vector) -> Vector:
        """A times a step of the members."""
        assert self._form.A is not None
        return (self._columns or self._form.A).dot(step)

    def _take_all(self) -> None:
        form = self._form
        self.members, self._columns = np.arange(form.size), None
        if form.A is None:
            self.G = dense_or_empty(form.H, form.size)
            return
        if form.A.gram is None:
            form.A.gram = form.A.columns.gram(self._check_time)
            self.flops += form.A.columns.gram_flops
        self.G = form.A.gram

"""The variables that the search may move, with their block of the Hessian.

Where few variables end off their bounds, few columns of A are ever needed, and the whole Gram matrix is never formed.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from sparsels.form.form import Form
from sparsels.linalg.arrays import Indices, Mask, Vector
from sparsels.linalg.columns import Columns
from sparsels.linalg.gram import FEWEST_SCANNED, is_worth_scanning, scan
from sparsels.linalg.matrix import DenseMatrix, dense_or_empty
from sparsels.linalg.memory import fits

_ALWAYS_WHOLE = 400  # columns; their Gram matrix takes as long as the products and copies that a working set needs
WHOLE_SHARE = 1 / 6  # of the variables; once so many are free, the working set is likely to take in most of them
_MOST_CARRIED = 1.5  # members for each free variable and newcomer; beyond it, dropping the others is quicker
_MOST_SCANNED = 0.7  # of the columns; their Gram matrix takes as long as that of all in single precision
_FEWEST_SINGLE = 200  # columns; half of their Gram matrix takes as long as the cycles that single precision adds


def is_whole_for(form: Form, free: float) -> bool:
    """Whether every variable belongs in the working set, if so many are free."""
    if form.A is None or form.size <= _ALWAYS_WHOLE or form.A.has_gram:
        return True
    return free > WHOLE_SHARE * form.size and fits(8.0 * form.size**2)


def suits_single(form: Form, full_entries: int) -> bool:
    """Whether to try A'A in single precision, given the entries in full rows. A singular one turns indefinite."""
    return (
        full_entries >= FEWEST_SCANNED and form.size >= _FEWEST_SINGLE and bool(form.ridge or form.b.size >= form.size)
    )


class WorkingSet:
    """`G` is the Hessian of the objective, without its ridge, for the variables `members`. At first there are none."""

    def __init__(self, form: Form, check_time: Callable[[], None]) -> None:
        self._form, self._check_time = form, check_time
        self.members: Indices = np.zeros(0, np.intp)
        self.outside: Mask = np.ones(form.size, np.bool_)
        self.G = np.zeros((0, 0))
        self.is_single = False  # whether G has the errors of single precision
        self.flops = 0.0  # spent on G
        self._copies: list[Columns] = []  # of the members' columns, unless they are read from A in place

    @property
    def is_whole(self) -> bool:
        return self.members.size == self._form.size

    def take_all(self, y: Vector | None = None) -> Vector | None:
        """Given a residual y, G may be in single precision, and then A'y is returned: it comes with the same pass."""
        form, A, product = self._form, self._form.A, None
        self.members, self._copies = np.arange(form.size), []
        if A is None:
            self.G = dense_or_empty(form.H, form.size)
            return None
        if y is not None and not A.has_gram and is_worth_scanning(A.columns.dense):
            if suits_single(form, A.columns.dense.size):
                A.single_gram, product = self._scanned(y, is_single=True)
            else:
                A.gram, product = self._scanned(y, is_single=False)
        G = A.single_gram if y is not None and A.gram is None else None
        self.is_single = G is not None
        if G is None:
            if A.gram is None:
                self.G, A.single_gram = self.G[:0, :0].copy(), None  # to make room
                A.gram = A.columns.gram(self._check_time)
                self.flops += A.columns.gram_flops
            G = A.gram
        self.G = G
        return product

    def take(self, chosen: Mask, y: Vector) -> Vector | None:
        """Make these the members, in one pass over a tall A, and without a copy. Returns as `take_all` does."""
        if np.count_nonzero(chosen) > _MOST_SCANNED * chosen.size:
            return self.take_all(y)
        self.members, self.outside = np.flatnonzero(chosen), ~chosen
        G, product = self._scanned(y, is_single=False)
        assert G is not None
        self.G = G
        return product

    def admit(self, free: Mask, newcomers: Indices, y: Vector) -> bool:
        """Take in `newcomers`, and all that are `free`. Returns whether the old members have kept their places."""
        A, count = self._form.A, int(np.count_nonzero(free))
        assert A is not None
        joining = free & self.outside
        joining[newcomers] = True
        if self.members.size and not self._copies:
            if joining.any():
                self.take(joining | ~self.outside, y)
            return not joining.any()
        if is_whole_for(self._form, count):
            self.take_all(y)
            return False
        is_kept = self.members.size <= _MOST_CARRIED * (count + newcomers.size)
        if not is_kept:
            self._keep(free[self.members])
        if joining.any():
            self._add(joining.nonzero()[0], A.columns)
        return is_kept

    def spread(self, values: Vector, others: Vector | None = None) -> Vector:
        """A vector for all the variables, with `values` for the members and `others`, or zeros, for the rest."""
        if self.is_whole and not self._copies:
            return values
        whole = np.zeros(self._form.size) if others is None else others.copy()
        whole[self.members] = values
        return whole

    def product(self, step: Vector) -> Vector:
        """A times a step of the members."""
        assert self._form.A is not None
        if not self._copies:
            return self._form.A.dot(self.spread(step))
        return np.asarray(sum(copy.dot(part) for copy, part in zip(self._copies, self._split(step), strict=True)))

    def _split(self, values: Vector | Mask) -> list[Any]:
        return np.split(values, np.cumsum([copy.dense.shape[1] for copy in self._copies[:-1]], dtype=np.intp))

    def _keep(self, kept: Mask) -> None:
        parts = zip(self._copies, self._split(kept), strict=True)
        self._copies = [Columns.joined([copy.take(part.nonzero()[0]) for copy, part in parts])]
        self.outside[self.members[~kept]] = True
        self.members, self.G = self.members[kept], self.G[np.ix_(kept, kept)]

    def _add(self, newcomers: Indices, columns: Columns) -> None:
        added, old = columns.take(newcomers), self.members.size
        G = np.empty((old + newcomers.size,) * 2)
        G[:old, :old], G[old:, old:] = self.G, added.gram(self._check_time)
        if old:
            G[:old, old:] = border = np.vstack([copy.cross(added) for copy in self._copies])
            G[old:, :old] = border.T
        self.G, self.members, self.outside[newcomers] = G, np.concatenate([self.members, newcomers]), False
        self._copies.append(added)
        self.flops += added.gram_flops * (1.0 + 2.0 * old / newcomers.size)

    def _scanned(self, y: Vector, *, is_single: bool) -> tuple[Vector | None, Vector]:
        A = self._form.A
        assert A is not None
        columns, rest = A.columns, A.columns.sparse
        on_full_rows = y if rest is None else y[columns.full]
        G, squares, product = scan(columns.dense, on_full_rows, self.members, self._check_time, is_single=is_single)
        A.counter.products += 1
        self.flops += columns.gram_flops * (0.5 if is_single else (self.members.size / squares.size) ** 2)
        if rest is not None:
            squares, product = squares + rest.power(2).sum(axis=0), product + y[~columns.full] @ rest
            if G is not None:
                chosen = Columns(columns.full, columns.dense[:, :0], rest[:, self.members])
                G = chosen.with_sparse(G, chosen, self._check_time)
        if isinstance(A, DenseMatrix) and "column_norms" not in vars(A):
            A.column_norms = np.sqrt(squares)
        return G, product

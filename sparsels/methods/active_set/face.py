"""Newton steps on a face of the box, from a Cholesky factor that is updated as the face changes.

A variable that is freed borders the factor. One that is held stays in it, and its step is kept at zero through a Schur
complement. The factor is made anew when that is the cheaper way.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg.blas import dgemm, dgemv, dsyrk
from scipy.linalg.lapack import dpotrf, dpotrs, dtrtrs

from sparsels.linalg.arrays import Indices, Mask, Vector
from sparsels.linalg.gram import UNINTERRUPTED_FLOPS
from sparsels.methods.active_set.quadratic import Quadratic

_DAMPINGS = (0.0, 1e-12, 1e-10, 1e-8, 1e-6, 1e-4)  # of the diagonal, in turn; the larger are for a rounded H
_LEAST_PIVOT = 1e-13  # of the diagonal; a few hundred roundings, so that a dependent column cannot pass by chance
_UPDATE_OVERHEAD = 1e6  # flops that fit in the time of an update's extra Python calls (measured: about 40 us)
_SOLVE_FLOPS = 20.0  # that take as long as two triangular solves do, for each entry of the square
_PANEL = 512  # rows of a large factor that are made at a time, in place; BLAS is then at full speed
_SPARE = 1.3  # room to grow, so that the factor is seldom copied
# BLAS threads lose time on factors of an order between these. Below, it uses none, and a limit would cost more.
SERIAL_ORDERS = range(70, 800)


class Face:
    """It outlives a `Quadratic`, if the next one has the same entries and more. `flops` counts its work."""

    def __init__(self, check_time: Callable[[], None]) -> None:
        self._check_time, self.flops = check_time, 0.0
        self.forget()

    def forget(self) -> None:
        """Drop the factor, since the matrix has changed."""
        self.damping = 0.0  # in use, because the factored variables are dependent
        self._order: Indices = np.zeros(0, np.intp)  # the factored variables
        self._held: Indices = np.zeros(0, np.intp)  # places in `_order`
        self._L = np.zeros((0, 0), order="F")
        self._Y = np.zeros((0, 0), order="F")  # the columns `_held` of the inverse of L
        self._S = self._S_factor = np.zeros((0, 0), order="F")  # Y'Y, lower triangle

    def move_to(self, free: Mask, quadratic: Quadratic) -> None:
        """Make `free` the variables that steps move."""
        is_free = free[self._order]
        count, old = np.count_nonzero(free), self._order.size
        anew = count**3 / 3
        if count == old and not self._held.size and is_free.all():
            return
        if anew > _UPDATE_OVERHEAD:
            kept = ~is_free[self._held]
            is_free[self._held] = True
            leaving = np.flatnonzero(~is_free)
            held = np.count_nonzero(kept) + leaving.size
            size = count + held
            update = (size**3 - old**3) / 3 + size**2 * leaving.size + 2 * size * held * (leaving.size + size - old)
            # Every later update and step pays for the held variables too, hence the second test.
            if update + held**3 / 3 + _UPDATE_OVERHEAD < anew and 3 * held < count:
                entering = free.copy()
                entering[self._order] = False
                self.flops += update + held**3 / 3
                if self._update(kept, entering.nonzero()[0], leaving, quadratic):
                    return
        self._factor(free, quadratic)

    def _factor(self, free: Mask, quadratic: Quadratic) -> None:
        order = free.nonzero()[0]
        first = order if order.size <= 2 * _PANEL else order[:_PANEL]
        self._held, self._Y = order[:0], np.zeros((first.size, 0))
        for self.damping in _DAMPINGS if order.size else ():
            self.flops += order.size**3 / 3
            block = quadratic.block(first, first).T
            if (factor := self._cholesky(block, block.diagonal().copy())) is not None:
                self._order, self._Y = first, self._Y[: first.size]
                if first is order or len(self._L) < order.size:
                    self._L = factor
                else:
                    self._L[: first.size, : first.size] = factor
                if self._extend(order[first.size :], quadratic):
                    return
        self._order = order[:0]

    def dependent(self, quadratic: Quadratic) -> float:
        """About how many free variables depend on the others: the damping's share of the trace, from one probe."""
        probe = np.sqrt(quadratic.diagonal) * np.random.default_rng(0).choice([-1.0, 1.0], quadratic.diagonal.size)
        return -self.damping * float(probe @ self.step(probe))

    def step(self, gradient: Vector) -> Vector:
        """The Newton step of the free variables, with zeros for the others."""
        step, order, held = np.zeros(gradient.size), self._order, self._held
        if not order.size:
            return step
        self.flops += _SOLVE_FLOPS * order.size * (order.size + 2 * held.size)
        downhill = -gradient[order]
        if held.size:
            downhill[held] = 0.0
        z = self._solve(downhill)
        if held.size:
            forces = dpotrs(self._S_factor, dgemv(1.0, self._Y, z, trans=1), 1)[0]
            z -= dgemv(1.0, self._Y, forces)
        step[order] = self._solve(z, transposed=True)
        if held.size:
            step[order[held]] = 0.0
        return step

    def _solve(self, right: Vector, *, transposed: bool = False) -> Vector:
        solution: Vector = dtrtrs(self._L[:, : len(right)], right, 1, transposed, 0, len(self._L), 1)[0]
        return solution

    def _cholesky(self, matrix: Vector, diagonal: Vector) -> Vector | None:
        if self.damping:
            matrix.T.reshape(-1)[:: diagonal.size + 1] += self.damping * diagonal
        factor, fault = dpotrf(matrix, 1, 0, 1)  # lower, not cleaned, in place
        return None if fault or not (factor.diagonal() ** 2 > _LEAST_PIVOT * diagonal).all() else factor

    def _update(self, kept: Mask, entering: Indices, leaving: Indices, quadratic: Quadratic) -> bool:
        if not kept.all() or not kept.size:
            self._held = self._held[kept]
            self._Y = self._Y.T[kept].T if kept.size else np.zeros((self._order.size, 0), order="F")
            self._S = np.asfortranarray(self._S[np.ix_(kept, kept)]) if kept.size else np.zeros((0, 0), order="F")
        if not self._extend(entering, quadratic):
            return False
        if leaving.size:
            self._hold(leaving)
        if not self._held.size:
            return True
        self._S_factor, fault = dpotrf(self._S, 1, 0)
        return not fault

    def _extend(self, entering: Indices, quadratic: Quadratic) -> bool:
        old, size = self._order.size, self._order.size + entering.size
        if size > len(self._L):
            larger = np.empty((min(int(_SPARE * size), quadratic.diagonal.size),) * 2, order="F")
            larger[:old, :old] = self._L[:old, :old]
            self._L = larger
        panel = min(_PANEL, 1 + int(UNINTERRUPTED_FLOPS / size**2))
        return all(self._border(entering[start : start + panel], quadratic) for start in range(0, entering.size, panel))

    def _border(self, entering: Indices, quadratic: Quadratic) -> bool:
        old, size = self._order.size, self._order.size + entering.size
        self._check_time()
        border = self._solve(quadratic.block(entering, self._order).T)
        corner = quadratic.block(entering, entering).T
        diagonal = corner.diagonal().copy()
        factor = self._cholesky(dsyrk(-1.0, border, 1.0, corner, trans=1, lower=1, overwrite_c=1), diagonal)
        if factor is None:
            return False
        self._L[old:size, :old], self._L[old:size, old:size] = border.T, factor
        self._order = np.concatenate([self._order, entering])
        rows = np.zeros((entering.size, 0))
        if self._held.size:
            rows = dtrtrs(factor, dgemm(-1.0, border, self._Y, trans_a=1), 1)[0]
            self._S = dsyrk(1.0, rows, 1.0, self._S, trans=1, lower=1, overwrite_c=1)
        self._Y = np.concatenate([self._Y.T, rows.T], axis=1).T
        return True

    def _hold(self, leaving: Indices) -> None:
        old = self._held.size
        columns = np.zeros((self._order.size, leaving.size), order="F")
        columns[leaving, np.arange(leaving.size)] = 1.0
        columns = self._solve(columns)
        self._held = np.concatenate([self._held, leaving])
        self._Y = np.concatenate([self._Y.T, columns.T]).T
        S = np.zeros((self._held.size,) * 2, order="F")
        S[:old, :old], S[old:] = self._S, dgemm(1.0, columns, self._Y, trans_a=1)
        self._S = S

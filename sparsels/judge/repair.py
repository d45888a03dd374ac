"""Mend a dual whose w leans toward an infinite bound, where it would prove nothing.

The amount by which an entry of w leans is its *deficit*. A repair only proposes a `Dual`, whose w is computed afresh
from the data, so it can make a bound weak but never false.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sparsels.form.form import Form
from sparsels.form.point import Point
from sparsels.judge.dual_bound import Dual, admissible_rows
from sparsels.judge.free_columns import FreeColumns, free_columns
from sparsels.linalg.arrays import Indices, Mask, Vector
from sparsels.linalg.fused import Value, dot, fused, pick
from sparsels.linalg.jit import FEWEST_COMPILED_ENTRIES
from sparsels.linalg.krylov import along
from sparsels.linalg.lazy import cached_property
from sparsels.linalg.matrix import DenseMatrix

_LOCAL_STEPS = 8  # at most, before a shift; on five sparse problems three gave the same bounds as ten
_SHIFTED = 0.01  # of the first largest deficit, what is left to the shift: it cost up to 100 times as much
_MARGIN = 0.2  # of the largest deficit: what steps overshoot by where no shift can follow, so that they end
_LINE_STEPS = 4  # of Newton's method in a line search; the derivative is piecewise linear
_LEAST_TILT = 1e-6  # of a variable's own curvature; along a flatter direction a shift goes too far to prove anything
_ERRORS = 3.0  # of w, that a tilt must clear: before the shift, after it, and the one that the bound allows for
_SAFE_SIDE = 1.0 + 1e-9  # lengthens a shift by more than its own rounding


class _Change(NamedTuple):
    """A direction in which to move a dual, and what it does to w. None stands for zero."""

    w: Vector
    y: Vector | None = None
    anchor: Vector | None = None
    rows: Vector | None = None


class _Singletons(NamedTuple):
    """Least-squares rows with one entry, as in a fit to data or a stacked damping. Each steers one entry of w."""

    rows: Indices
    columns: Indices
    values: Vector


class Repair:
    """The repairs that the structure of a form allows. What they need is found on first use."""

    def __init__(self, form: Form) -> None:
        self._form = form
        self._by_factor: _Change | None = None

    def mended(self, dual: Dual) -> Dual | None:
        """The cheap repair, which takes a product at most. None if there is none, or nothing to mend."""
        if self._form.is_boxed_in:
            return None
        levelled = self._levelled(dual)
        if self._singletons is not None:
            return self._steered(levelled, self._singletons)
        return self._shifted(levelled, self._inward) or (None if levelled is dual else levelled)

    def descended(self, dual: Dual, most_steps: int) -> Dual:
        """The dear repair: conjugate steps on the squared deficits, of about two products each, then the cheap one.

        One shift for all columns is as long as the worst of them needs. A few local steps first make it far shorter.
        """
        form, inward, dual = self._form, self._inward, self._levelled(dual)
        scale = np.divide(1.0, form.curvature, out=np.zeros(form.size), where=form.curvature > 0)
        worst = _worst_deficit(dual.w, scale, form.lb, form.ub)
        margin = 0.0 if inward is not None else _MARGIN * math.sqrt(worst) * np.sqrt(form.curvature)
        noise = (form.precision * dual.y_norm) ** 2 / max(dual.y.size, 1)
        enough = noise if inward is None else _SHIFTED**2 * worst
        target, change, energy = (margin, form.lb, form.ub), None, math.inf
        for _ in range(most_steps if inward is None else min(most_steps, _LOCAL_STEPS)):
            if not worst > enough:
                break
            move = _scaled_deficit(dual.w, scale, *target)
            steepest = self._response(move, dual.y)
            previous, energy = energy, dot(move, steepest.w)
            if not energy > 0:
                break
            change = steepest if change is None else _combined(steepest, energy / previous, change)
            dual = _moved(dual, _best_length(dual.w, change.w, scale, target), change)
            worst = _worst_deficit(dual.w, scale, form.lb, form.ub)
        mended = self.mended(dual) if inward is None else self._shifted(dual, inward)
        return mended or Dual(dual.anchor, dual.y, dual.rows)

    def tilted(self, dual: Dual, solve: Callable[[Vector], Vector]) -> Dual | None:
        """For the minimiser of a relaxation, whose w leans by rounding alone. `solve` applies the Hessian's inverse.

        That gives an inward direction whatever the signs, and the shift clears the error of w as well.
        """
        form = self._form
        if not self._is_one_sided:
            return None
        if self._by_factor is None:
            self._by_factor = self._response(solve(self._outward * np.sqrt(form.curvature)))
        terms, factor = dual.terms
        return self._shifted(
            dual, self._by_factor, _ERRORS * dual.anchor.rounding(form.longest_column) * factor * terms
        )

    @cached_property
    def free_columns(self) -> FreeColumns | None:
        """The few variables without bounds that every repair keeps level, if there are such."""
        return free_columns(self._form)

    def _levelled(self, dual: Dual) -> Dual:
        if (free := self.free_columns) is None:
            return dual
        return Dual(dual.anchor, self._form.hinge(dual.y + free.change(dual.y, dual.w[free.indices])), dual.rows)

    def _shifted(self, dual: Dual, inward: _Change | None, margin: Value = 0.0) -> Dual | None:
        """`dual` moved `inward` just far enough that w points away from every infinite bound, by `margin`."""
        form = self._form
        length = 0.0 if inward is None else _shift_needed(dual.w, inward.w, margin, form.lb, form.ub)
        if inward is None or not 0 < length < math.inf:
            return None
        moved = _moved(dual, _SAFE_SIDE * length, inward)
        return None if _proves_nothing(moved) else Dual(moved.anchor, moved.y, moved.rows)

    def _steered(self, dual: Dual, singletons: _Singletons) -> Dual:
        """`dual` with y changed in the singleton rows, so that w vanishes where it leant toward an infinite bound."""
        form, (rows, columns, values) = self._form, singletons
        w, y = dual.w[columns], dual.y.copy()
        y[rows] -= np.isinf(np.where(w > 0, form.lb[columns], form.ub[columns])) * w / values
        return Dual(dual.anchor, y, dual.rows)

    def _response(self, move: Vector, y: Vector | None = None) -> _Change:
        """The change of a dual that goes with a `move` of x. A hinged row follows if it has a `y`, or else upward."""
        form = self._form
        step, w = None, np.zeros(form.size)
        if form.A is not None:
            step = form.A.dot(move)
            step[: form.hinged] *= (step if y is None else y)[: form.hinged] > 0
            if (free := self.free_columns) is not None:
                step += free.change(step if y is None else y, free.slopes(step))
            w = form.A.tdot(step)
        if form.H is None:
            return _Change(w, step)
        return _Change(w + form.H.dot(move) + form.ridge * move, step, move)

    @cached_property
    def _inward(self) -> _Change | None:
        """A change that tilts w away from every infinite bound.

        Constraint rows give one if they imply a finite box, and the objective if its columns make acute angles.
        """
        form, outward, matters = self._form, self._outward, self._matters
        if not self._is_one_sided:
            return None
        for find, least in ((self._from_rows, 0.0), (self._response, _LEAST_TILT * form.curvature * form.units)):
            change = find(outward * form.units)
            if change is not None and (outward * change.w > least)[matters].all():
                return change
        return None

    @property
    def _outward(self) -> Vector:
        """The direction of each variable's one infinite bound."""
        return np.isinf(self._form.ub).astype(np.float64) - np.isinf(self._form.lb)

    @cached_property
    def _matters(self) -> Mask:
        form = self._form
        return np.asarray(self._unboxed & ((form.curvature > 0) | (form.C is not None)))

    @property
    def _unboxed(self) -> Mask:
        """The variables with an infinite bound, other than the `free_columns`."""
        unboxed = np.isinf(self._form.ub - self._form.lb)
        if self.free_columns is not None:
            unboxed[self.free_columns.indices] = False
        return np.asarray(unboxed)

    @cached_property
    def _is_one_sided(self) -> bool:
        return bool(self._matters.any() and self._outward[self._matters].all())

    def _from_rows(self, outward: Vector) -> _Change | None:
        """Each row that limits a move `outward` from the finite bounds, over the room that it leaves."""
        form, C = self._form, self._form.C
        if C is None:
            return None
        rising = C.dot(outward) > 0
        corner = np.where(np.isfinite(form.lb), form.lb, np.where(np.isfinite(form.ub), form.ub, 0.0))
        room = np.where(rising, form.row_ub, form.row_lb) - C.dot(corner)
        rows = np.divide(1.0, room, out=np.zeros(room.size), where=np.where(rising, room > 0, room < 0))
        return _Change(C.tdot(rows), rows=rows)

    @cached_property
    def _singletons(self) -> _Singletons | None:
        """A singleton row for each variable that has an infinite bound, if there are that many."""
        form, A = self._form, self._form.A
        if A is None or (isinstance(A, DenseMatrix) and (form.C is None or _is_large_and_full(A))) or A.sparse is None:
            return None
        pointers = A.sparse.indptr
        rows = form.hinged + np.flatnonzero(np.diff(pointers[form.hinged :]) == 1)
        if not rows.size:
            return None
        rows = rows[np.argsort(np.abs(A.sparse.data[pointers[rows]]), kind="stable")]
        row_of = np.full(form.size, -1)
        row_of[A.sparse.indices[pointers[rows]]] = rows  # of several, the largest is written last
        columns = np.flatnonzero(self._unboxed)
        values = A.sparse.data[pointers[row_of[columns]].clip(max=A.sparse.nnz - 1)]
        return _Singletons(row_of[columns], columns, values) if (row_of[columns] >= 0).all() and values.all() else None


def _proves_nothing(dual: Dual) -> bool:
    """Whether plain squares fall to zero along the w that was carried along, so that it is not worth a product."""
    anchor, form = dual.anchor, dual.anchor.form
    if not form.is_sum_of_squares or form.C is not None or form.ridge or "w" not in vars(dual):
        return False
    return bool(_fall_to_corner(dual.w, anchor.x, form.lb, form.ub) >= dot(dual.y, anchor.misfit))


def _is_large_and_full(A: DenseMatrix) -> bool:
    """Whether a sparse copy, which would cost more than the solve, has no short rows to show."""
    return A.entries.size >= FEWEST_COMPILED_ENTRIES and A.columns.sparse is None


def _combined(first: _Change, multiple: float, second: _Change) -> _Change:
    parts: list[Value] = [None if a is None else along(a, multiple, b) for a, b in zip(first, second, strict=True)]
    return _Change(*parts)


def _moved(dual: Dual, length: float, change: _Change) -> Dual:
    """The dual further on, with its w updated unless a hinge has cut y off."""
    form, anchor = dual.anchor.form, dual.anchor
    if change.anchor is not None:
        anchor = Point(form, along(anchor.x, length, change.anchor))
    y = dual.y if change.y is None else along(dual.y, length, change.y)
    rows = dual.rows if change.rows is None else admissible_rows(form, dual.rows + length * change.rows)
    moved = Dual(anchor, form.hinge(y), rows)
    if y[: form.hinged].min(initial=0.0) >= 0:
        moved.w = along(dual.w, length, change.w)
    return moved


def _best_length(w: Vector, change: Vector, scale: Vector, target: tuple[Value, Vector, Vector]) -> float:
    length = 0.0
    for _ in range(_LINE_STEPS):
        descent, curvature = _line_derivatives(w, length, change, scale, *target)
        if not curvature > 0:
            break
        length += descent / curvature
    return length


def _deficit(w: Value, margin: Value, lb: Value, ub: Value) -> Value:
    """What w lacks to point away from the infinite bounds by `margin`; with two of them it must vanish."""
    below, above = lb == -np.inf, ub == np.inf
    one_sided = pick(above, np.maximum(margin - w, 0.0), pick(below, np.minimum(-margin - w, 0.0), 0.0))
    return pick(below & above, -w, one_sided)


@fused("vector")
def _scaled_deficit(w: Value, scale: Value, margin: Value, lb: Value, ub: Value) -> Value:
    return scale * _deficit(w, margin, lb, ub)


@fused("max")
def _worst_deficit(w: Value, scale: Value, lb: Value, ub: Value) -> Value:
    deficit = _deficit(w, 0.0, lb, ub)
    return deficit * scale * deficit


@fused("sum", "sum")
def _line_derivatives(
    w: Value, length: Value, change: Value, scale: Value, margin: Value, lb: Value, ub: Value
) -> Value:
    deficit = _deficit(w + length * change, margin, lb, ub)
    return deficit * scale * change, pick(deficit != 0, change * scale * change, 0.0)


@fused("max")
def _shift_needed(w: Value, tilt: Value, margin: Value, lb: Value, ub: Value) -> Value:
    deficit = _deficit(w, margin, lb, ub)
    return pick(deficit != 0, np.abs(deficit / tilt), 0.0)


@fused("sum")
def _fall_to_corner(w: Value, x: Value, lb: Value, ub: Value) -> Value:
    corner = pick(w > 0, lb, ub)
    return pick(np.isfinite(corner), w * (x - corner), 0.0)

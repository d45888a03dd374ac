"""Wide, dense, damped least squares in a box, by semismooth Newton steps on the residual y.

With damping d about a centre, the best x for a given y is ``clip(centre - B'y / d)``. The dual function then has the
gradient ``Bx - b - y`` and the Hessian ``-(I + B diag(1 / d) B')`` over the free columns: its order is the number of
rows, however many variables are free. Rows of A with one entry count as damping, and the others are B.
"""

import contextlib
from collections.abc import Callable

import numpy as np
from scipy.linalg.lapack import dtrtrs

from sparsels.form.form import Form
from sparsels.linalg import rates
from sparsels.linalg.arrays import Mask, Vector
from sparsels.linalg.columns import gather_columns
from sparsels.methods.run import Run

_MOST_STEPS = 200  # 5 to 45 on tomography and relaxometry, growing as the damping weakens
_MOST_REFUSALS = 4  # of points whose gap is closed; what is then left is rounding error
_PANEL = 2000  # columns that are copied at a time: enough for BLAS to run at full speed
_LEVEL, _MOST_TRIALS = 0.01, 30  # of the first slope, to end a line search; a trial takes no product


def damping(form: Form) -> Vector | None:
    """d, if every variable has some, and every row of A is full or has one entry at most."""
    assert form.A is not None
    rest, total = form.A.columns.sparse, np.full(form.size, form.ridge)
    if rest is not None:
        if np.bincount(rest.indices).max(initial=0) > 1:
            return None
        total += rest.power(2).sum(axis=0)
    return total if total.all() else None


def minimize(run: Run) -> None:
    """For a form with `damping`."""
    with contextlib.suppress(np.linalg.LinAlgError):
        _ascend(run)


def _ascend(run: Run) -> None:
    form, d = run.form, damping(run.form)
    assert form.A is not None
    assert d is not None
    run.linear_solver_used = "dense"
    B, rest, full = form.A.columns.dense, form.A.columns.sparse, form.A.columns.full
    b, centre = form.b[full], np.zeros(form.size) if rest is None else form.b[~full] @ rest / d
    system, x, y, refusals = _System(B, d, run.check_time), run.start(), np.zeros(b.size), 0
    if run.x0 is not None:  # its face is a far better start than its residual, whose error 1 / d magnifies
        free = (form.lb < x) & (x < form.ub)
        y = system.solve(free, B @ np.where(free, centre, x) - b)
    z = centre - y @ B / d
    for count in run.iterations(_MOST_STEPS):
        x = form.clip(z)
        fit = B @ x - b
        slope, residual = fit - y, np.empty(form.b.size)
        residual[full] = y
        if rest is not None:
            residual[~full] = rest @ x - form.b[~full]
        twice_objective = float(fit @ fit + residual[~full] @ residual[~full] + form.ridge * (x @ x))
        run.note(x, 0.5 * twice_objective + form.offset)
        is_close = not slope @ slope > run.judge.tol * twice_objective  # the left side is twice the duality gap
        if (is_close or run.watched or count in (4, 8, 16, 32, 64)) and run.judge.offer(x, residual=residual):
            return
        if (refusals := refusals + is_close) > _MOST_REFUSALS:
            return
        spent, step = system.flops, system.solve(z == x, slope)
        push = step @ B
        length = _step_length(form, z, push / d, push, float(step @ slope), float(step @ step))
        y, z = y + length * step, z - length * push / d
        run.charged += rates.FLOP * (system.flops - spent) + 2.0 * rates.DENSE_ENTRY * B.size


class _System:
    """The dual Hessian, updated for the columns that change sides. NumPy's BLAS does it, as it does the products."""

    def __init__(self, B: Vector, d: Vector, check_time: Callable[[], None]) -> None:
        self._B, self._roots, self._check_time = B, d**-0.5, check_time
        self._K, self._free = np.eye(len(B)), np.zeros(d.size, np.bool_)
        self.flops = 0.0

    def solve(self, free: Mask, right: Vector) -> Vector:
        """Raises `LinAlgError` if the damping is so weak that rounding has left the matrix indefinite."""
        if np.count_nonzero(free != self._free) > np.count_nonzero(free):
            self._K, self._free = np.eye(right.size), np.zeros(free.size, np.bool_)
        for update, changed in ((np.add, free & ~self._free), (np.subtract, self._free & ~free)):
            places = changed.nonzero()[0]
            for start in range(0, places.size, _PANEL):
                self._check_time()
                columns = gather_columns(self._B, places[start : start + _PANEL])
                columns *= self._roots[places[start : start + _PANEL]]
                update(self._K, columns @ columns.T, out=self._K)
            self.flops += places.size * right.size**2
        self._free = free
        self.flops += right.size**3 / 3
        upper = np.linalg.cholesky(self._K).T
        return np.asarray(dtrtrs(upper, dtrtrs(upper, right, trans=1)[0])[0])


def _step_length(form: Form, z: Vector, fall: Vector, push: Vector, first_slope: float, square: float) -> float:
    """A length at which the dual function is about level, by false position. Its slope is piecewise linear."""
    x, length, low, high = form.clip(z), 1.0, (0.0, first_slope), (1.0, 0.0)
    for _ in range(_MOST_TRIALS):
        slope = first_slope - length * square + float(push @ (form.clip(z - length * fall) - x))
        if abs(slope) <= _LEVEL * first_slope or (slope > 0 and length == 1.0):
            break
        low, high = ((length, slope), high) if slope > 0 else (low, (length, slope))
        length = low[0] + (high[0] - low[0]) * min(max(low[1] / (low[1] - high[1]), 0.1), 0.9)
    return length

"""Newton's method on the hinged rows that are violated, where there are few enough variables for a dense Hessian.

Each step minimises the squares of those rows over the box, and then searches the line to that minimiser with all the
rows. The Gram matrix is updated by the rows that change sides, which soon are few.
"""

from typing import Any

import numpy as np

from sparsels.form.point import Point
from sparsels.linalg import rates
from sparsels.linalg.arrays import EPS, Mask, Vector
from sparsels.linalg.columns import Columns
from sparsels.linalg.fused import dot
from sparsels.linalg.matrix import DenseMatrix
from sparsels.linalg.threads import limited_threads, one_thread_if
from sparsels.methods.active_set import sample
from sparsels.methods.active_set.face import SERIAL_ORDERS, Face
from sparsels.methods.active_set.quadratic import Quadratic
from sparsels.methods.active_set.search import Search, Start
from sparsels.methods.common.line_search import Line
from sparsels.methods.run import Run

# The damping stands in for the rows that a step will violate. It is a share of each variable's curvature with all
# rows, and follows the step lengths, as in Levenberg and Marquardt. From 1e-5 to 0.1, classifiers
# and treatment plans took the same steps.
_FIRST_DAMPING, _LEAST_DAMPING = 1e-3, 1e-13  # the least covers the rounding that updates leave in the Gram matrix
_SHORT, _WHOLE = 0.5, 0.9  # step lengths after which it grows, and shrinks
_MOST_STEPS, _MOST_ROUNDS = 200, 200  # the problems above took at most 12 steps
_LEAST_GAIN = 0.01  # of the best round of a search; finer work is lost on rows that will change sides
_MOST_IDLE = 4  # steps that gain nothing; they refine the proof
# With these, a start from a sample made five classifiers and fits in a tube 1.4 to 3.5 times quicker.
_FEWEST_SAMPLED = 2_000_000  # entries; with fewer, a step is mostly Python
_STRIDE, _LEAST_STRIDE, _SAMPLED_ROWS = 10, 4, 20  # rows for each in the sample; the least in it for each variable
_SAMPLE_GAIN, _OVERFITTED = 0.03, 2  # of the objective in a step, and rows in play for each variable, that end a sample
_BLOCK_ENTRIES = 4_000_000  # of the rows that are copied at a time


def minimize(run: Run, *, is_sample: bool = False) -> None:
    """For a sum of squares in a box, whose A has entries. A sample is left before it is fitted too closely."""
    _start_from_sample(run)
    form, judge, point = run.form, run.judge, run.judge.best
    assert form.A is not None
    run.linear_solver_used = "dense"
    gram, damping, idle = _Gram(run), _FIRST_DAMPING, 0
    for _ in run.iterations(_MOST_STEPS):
        in_play = (point.misfit > 0) | (np.arange(form.b.size) >= form.hinged)
        is_settled = not gram.move_to(in_play)
        search = _search(run, point, gram.matrix + np.diag(damping * form.curvature), is_settled)
        step, change = search.moved, form.A.dot(search.moved)
        plain, slope = change[form.hinged :], dot(point.gradient, step)
        curvature = dot(plain, plain) + form.ridge * dot(step, step)
        line = Line(slope, curvature, point.misfit[: form.hinged], change[: form.hinged])
        is_whole = not slope < 0 or (is_settled and line.fall(1.0) >= -point.noise)
        length = 1.0 if is_whole else line.minimiser(1.0)
        idle = 0 if line.fall(length) > point.noise else idle + 1
        # This residual keeps what rounding takes from x, and so can be orthogonal to the free columns.
        predicted = np.where(in_play, point.misfit + change, 0.0) if is_settled else None
        point = Point(form, search.x if length == 1 else form.clip(point.x + length * step))
        if judge.offer_point(point, residual=predicted) or idle > _MOST_IDLE:
            return
        if is_sample and (line.fall(length) < _SAMPLE_GAIN * point.value or in_play.sum() < _OVERFITTED * form.size):
            return
        damping *= 4.0 if length < _SHORT else 1.0 if length < _WHOLE else 1e-3 if is_settled else 0.1
        damping = max(damping, _LEAST_DAMPING)
        run.note(point.x, point.objective)


def _start_from_sample(run: Run) -> None:
    """The first steps find most rows violated, and are the dearest. A sample of a dense A takes them for less."""
    form, is_cold = run.form, run.x0 is None and not run.iteration
    if not is_cold or not isinstance(form.A, DenseMatrix) or form.A.entries.size < _FEWEST_SAMPLED:
        return
    if (stride := min(_STRIDE, form.hinged // (_SAMPLED_ROWS * form.size))) >= _LEAST_STRIDE:
        trial = run.child(sample.of_hinged_rows(form, stride), run.judge.tol)
        with limited_threads(1):
            minimize(trial, is_sample=True)
        run.judge.offer(trial.judge.best.x)


def _search(run: Run, point: Point, hessian: Vector, is_exact: bool) -> Search:
    """Toward the minimum over the box of the quadratic that has this `hessian` and the gradient of `point`."""
    form, face, no_rows, best_gain = run.form, Face(run.check_time), np.zeros(0), 0.0
    noise = 4.0 * EPS * point.residual_norm * np.sqrt(form.curvature)
    quadratic = Quadratic(hessian, form.ridge, np.zeros((0, form.size)), no_rows)
    search = Search(quadratic, face, Start(form.lb, form.ub, point.x, point.gradient, noise), no_rows, no_rows)
    with one_thread_if(form.size in SERIAL_ORDERS):
        for _ in range(_MOST_ROUNDS):
            is_going = search.improve(form.size, run.check_time)
            if not is_going or (not is_exact and search.gain < _LEAST_GAIN * best_gain):
                break
            best_gain = max(best_gain, search.gain)
    run.charged += rates.FLOP * face.flops
    return search


class _Gram:
    """`matrix` is A'A over some of the rows."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self._rows = np.zeros(run.form.b.size, np.bool_)
        self.matrix = np.zeros((run.form.size, run.form.size))

    def move_to(self, rows: Mask) -> bool:
        """Returns whether anything changed."""
        changes = np.count_nonzero(rows != self._rows)
        if changes > np.count_nonzero(rows):
            self._rows[:], self.matrix[:] = False, 0.0
        self._add(rows & ~self._rows, 1.0)
        self._add(self._rows & ~rows, -1.0)
        self._rows = rows.copy()
        return bool(changes)

    def _add(self, rows: Mask, sign: float) -> None:
        A, chosen = self._run.form.A, np.flatnonzero(rows)
        assert A is not None
        is_dense = isinstance(A, DenseMatrix)
        entries: Any = A.dense if is_dense else A.sparse
        width = max(A.longest_line[0], 1)
        for block in np.array_split(chosen, 1 + chosen.size * width // _BLOCK_ENTRIES) if chosen.size else ():
            part = Columns.of_dense(entries[block]) if is_dense else Columns.of_sparse(entries[block])
            self.matrix += sign * part.gram(self._run.check_time)
            self._run.charged += rates.FLOP * part.gram_flops

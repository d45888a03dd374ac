"""Bracket a tall, dense fit with the Gram matrix G of a sample of its rows, and a few products with all of them.

Scaled up, G stands in for the Hessian in a Newton step, as in the iterative Hessian sketch. As it is, G belongs to a
relaxation: the sampled rows are kept, and each other row's square is replaced by its tangent. That relaxation's
residual is a dual of the whole problem, whatever its bounds and constraint rows.
"""

import math
from dataclasses import replace

import numpy as np

from sparsels.estimate.watch import Watch
from sparsels.form.form import Form
from sparsels.form.point import Point
from sparsels.judge.judge import Judge
from sparsels.linalg.arrays import Vector
from sparsels.linalg.columns import Columns
from sparsels.linalg.matrix import Counter, DenseMatrix
from sparsels.linalg.structure import has_entries
from sparsels.methods.run import Run
from sparsels.plan import auto

# With s of m rows and n free variables, the first point is n / s above the optimum, and its bound m n / s^2 below.
_FIRST_GAP = 0.08  # that the sample is sized for, so that one round gives 10%
_FEW_FREE = 1 / 32  # of the variables, for the first sample, which is then a quarter of the usual size
_SHORTFALL = 1.5  # of its rows, from which a new sample costs less than a second round
_FEWEST_ROWS = 8  # for each column; with fewer, the sample's curvature is off by over a factor of two
_LARGEST_SHARE = 0.35  # of the rows; a larger sample saves too little of the Gram matrix
_FEWEST_COLUMNS = 80  # the whole Gram matrix of fewer takes no longer than the five passes that are made here
_FEWEST_ENTRIES = 2_000_000  # with fewer, it takes no longer than the two small solves
_UNEVEN = 2.0  # a column whose share in the sample is off by this factor rests on a few rows
_TILT = 1e-8  # of a slope's terms: more than a small solve's error, which could lean toward an infinite bound
_TOL = 1e-8  # of the small solves
_ROUNDS = 3  # each narrows the bracket by about n / s


def suits(form: Form) -> bool:
    A = form.A
    if not isinstance(A, DenseMatrix) or form.hinged or A.has_gram or not has_entries(form.C):
        return False
    is_large = form.size >= _FEWEST_COLUMNS and A.entries.size >= _FEWEST_ENTRIES
    return is_large and _rows_for(form, 0.5 * form.size) <= _LARGEST_SHARE * form.b.size


def bracket(run: Run, watch: Watch) -> None:
    """Returns unanswered if the sample does not resemble the whole, or after a few rounds."""
    form, judge = run.form, run.judge
    assert form.A is not None
    unbounded = int(np.count_nonzero(np.isinf(form.lb) & np.isinf(form.ub)))
    sample = _Sample(run, max(_FEW_FREE * form.size, unbounded))
    point = sample.fit(judge.origin)
    free = int(np.count_nonzero((form.lb < point.x) & (point.x < form.ub)))
    if _rows_for(form, free) > _SHORTFALL * sample.rows.size:
        sample = _Sample(run, free)
        point = sample.fit(point)
    if not sample.is_typical():
        return
    outward = np.isinf(form.ub).astype(np.float64) - np.isinf(form.lb)
    for _ in run.iterations(_ROUNDS):
        if point.objective < watch.upper_needed and judge.offer_point(point):
            return
        tilt = _TILT * point.residual_norm * form.A.column_norms * outward
        relaxed = _minimised(run, point, sample.gram, point.gradient - tilt)
        residual = point.residual.copy()
        residual[sample.rows] += sample.entries @ (relaxed.best.x - point.x)
        if judge.offer_point(point, residual=residual, rows=relaxed.rows):
            return
        run.note(point.x)
        point = sample.step(point, point.gradient)


def _rows_for(form: Form, free: float) -> int:
    return int(min(max(math.sqrt(form.b.size * free / _FIRST_GAP), _FEWEST_ROWS * form.size), form.b.size))


class _Sample:
    """As many rows, drawn at random, as are needed with so many `free` variables."""

    def __init__(self, run: Run, free: float) -> None:
        self._run, form = run, run.form
        assert form.A is not None
        self.rows = np.sort(np.random.default_rng(0).choice(form.b.size, _rows_for(form, free), replace=False))
        self.entries, self._share, self._A = form.A.dense[self.rows], self.rows.size / form.b.size, form.A
        self.gram = Columns.of_dense(self.entries).gram(run.check_time)

    def is_typical(self) -> bool:
        squares, expected = self.gram.diagonal(), self._share * self._A.column_norms**2
        return bool(((expected <= _UNEVEN * squares) & (squares <= _UNEVEN * expected)).all())

    def fit(self, start: Point) -> Point:
        """The solution for these rows, weighted to stand for all."""
        form = start.form
        gradient = (self.entries @ start.x - form.b[self.rows]) @ self.entries / self._share
        return self.step(start, gradient + form.ridge * start.x)

    def step(self, start: Point, gradient: Vector) -> Point:
        return Point(start.form, _minimised(self._run, start, self.gram / self._share, gradient).best.x)


def _minimised(run: Run, point: Point, G: Vector, gradient: Vector) -> Judge:
    """The judge of the model that has this gradient at `point`, within the form's limits."""
    form, hessian = run.form, DenseMatrix(G, Counter())
    c = gradient - G @ point.x - form.ridge * point.x
    model = Form(lb=form.lb, ub=form.ub, counter=hessian.counter, H=hessian, c=c, ridge=form.ridge)
    child = run.child(replace(model, C=form.C, row_lb=form.row_lb, row_ub=form.row_ub), _TOL, point.x)
    auto.minimize(child)
    return child.judge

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

# With s of m rows and n free columns, the first point is n / s above the optimum, and its bound m n / s^2 below.
_FIRST_GAP = 0.16  # that the sample is sized for if all columns are free; usually at most half are
_LARGEST_SHARE = 0.35  # of the rows; a larger sample saves too little of the Gram matrix
_FEWEST_COLUMNS = 80  # the whole Gram matrix of fewer takes no longer than the five passes that are made here
_FEWEST_ENTRIES = 2_000_000  # with fewer, it takes no longer than the two small solves
_UNEVEN = 2.0  # a column whose share in the sample is off by this factor rests on a few rows
_TILT = 1e-8  # of a slope's terms: more than a small solve's error, which could lean toward an infinite bound
_TOL = 1e-8  # of the small solves
_ROUNDS = 3  # each narrows the bracket by about n / s


def suits(form: Form) -> bool:
    A = form.A
    if not isinstance(A, DenseMatrix) or form.hinged or A.gram is not None or not has_entries(form.C):
        return False
    is_large = form.size >= _FEWEST_COLUMNS and A.entries.size >= _FEWEST_ENTRIES
    return is_large and _sample_size(form) <= _LARGEST_SHARE * form.b.size


def bracket(run: Run, watch: Watch) -> None:
    """Returns unanswered if the sample does not resemble the whole, or after a few rounds."""
    form, judge = run.form, run.judge
    assert form.A is not None
    chosen = np.sort(np.random.default_rng(0).choice(form.b.size, _sample_size(form), replace=False, shuffle=False))
    sample, share = form.A.dense[chosen], chosen.size / form.b.size
    G, squares = Columns.of_dense(sample).gram(run.check_time), share * form.A.column_norms**2
    if not ((squares <= _UNEVEN * G.diagonal()) & (G.diagonal() <= _UNEVEN * squares)).all():
        return
    kept, scaled = DenseMatrix(G, Counter()), DenseMatrix(G / share, Counter())
    outward = np.isinf(form.ub).astype(np.float64) - np.isinf(form.lb)
    point = judge.origin
    gradient = (sample @ point.x - form.b[chosen]) @ sample / share + form.ridge * point.x
    for _ in run.iterations(_ROUNDS):
        point = Point(form, _minimised(run, point, scaled, gradient).best.x)
        if point.objective < watch.upper_needed and judge.offer_point(point):
            return
        gradient = point.gradient
        tilt = _TILT * point.residual_norm * form.A.column_norms * outward
        relaxed = _minimised(run, point, kept, gradient - tilt)
        residual = point.residual.copy()
        residual[chosen] += sample @ (relaxed.best.x - point.x)
        if judge.offer_point(point, residual=residual, rows=relaxed.rows):
            return
        run.note(point.x)


def _sample_size(form: Form) -> int:
    return int(math.sqrt(form.b.size * form.size / _FIRST_GAP))


def _minimised(run: Run, point: Point, hessian: DenseMatrix, gradient: Vector) -> Judge:
    """The judge of the model that has this gradient at `point`, within the form's limits."""
    form = run.form
    c = gradient - hessian.dot(point.x) - form.ridge * point.x
    model = Form(lb=form.lb, ub=form.ub, counter=hessian.counter, H=hessian, c=c, ridge=form.ridge)
    child = run.child(replace(model, C=form.C, row_lb=form.row_lb, row_ub=form.row_ub), _TOL, point.x)
    auto.minimize(child)
    return child.judge

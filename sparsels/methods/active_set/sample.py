"""Guess which columns or hinged rows of a very tall matrix are in use, from the same problem on a sample of its rows.

A wrong guess costs another pass over the matrix, and nothing else.
"""

from dataclasses import replace

import numpy as np

from sparsels.form.form import Form
from sparsels.linalg.arrays import Indices, Mask, Vector
from sparsels.linalg.gram import is_worth_scanning
from sparsels.linalg.matrix import Counter, DenseMatrix
from sparsels.methods.run import Run

_STRIDE = 25  # rows for each in the sample, which then costs about a tenth of a solve
_FEWEST_ROWS, _MOST_ROWS = 4, 100  # in the sample, for each column; with fewer, most slopes are within its error
_DEVIATIONS = 3.5  # of a sampled slope; one column in 4,000 is off by more in the direction that matters
_DAMPING = 1e-6  # of the diagonal, beyond the errors of single precision, since the free columns may be dependent


def suits(form: Form) -> bool:
    """Whether A is that tall, and most variables may stay at their bounds."""
    A = form.A
    if A is None or A.has_gram or form.b.size < _STRIDE * _FEWEST_ROWS * form.size:
        return False
    if np.mean((form.lb >= 0) | (form.ub <= 0)) <= 0.5 or not is_worth_scanning(A.columns.dense):
        return False
    return A.columns.sparse is None or A.columns.sparse.shape[0] * _STRIDE < form.b.size


def of_rows(form: Form) -> Form:
    """The problem on full rows drawn at random, weighted to stand for all. The few sparse ones are all kept."""
    assert form.A is not None
    columns = form.A.columns
    stride = max(_STRIDE, len(columns.dense) // (_MOST_ROWS * form.size))
    rows, weight = _drawn(0, len(columns.dense), stride), stride**0.5
    entries, b = columns.dense[rows], weight * (form.b if columns.sparse is None else form.b[columns.full])[rows]
    entries *= weight
    if columns.sparse is not None:
        entries, b = np.vstack([entries, columns.sparse.toarray()]), np.concatenate([b, form.b[~columns.full]])
    return _with_rows(form, entries, b, 0)


def of_hinged_rows(form: Form, stride: int) -> Form:
    """The same for a dense A with hinged rows. The others are all kept, unless they are as many."""
    assert form.A is not None
    total, is_sampled = form.b.size, form.b.size >= 2 * form.hinged
    hinged, plain = _drawn(0, form.hinged, stride), _drawn(form.hinged, total, stride if is_sampled else 1)
    rows = np.concatenate([hinged, plain])
    entries, b, weighted = form.A.dense[rows], form.b[rows], slice(None if is_sampled else hinged.size)
    entries[weighted] *= stride**0.5
    b[weighted] *= stride**0.5
    return _with_rows(form, entries, b, hinged.size)


def _drawn(start: int, stop: int, stride: int) -> Indices:
    """One row from each run of `stride`."""
    firsts = np.arange(start, stop - stride + 1, stride)
    return firsts + np.random.default_rng(0).integers(stride, size=firsts.size)


def _with_rows(form: Form, entries: Vector, b: Vector, hinged: int) -> Form:
    A = DenseMatrix(entries, Counter())
    return replace(form, A=A, b=b, hinged=hinged, weighting=None, constants=None, systems={})


def likely_in_use(trial: Run) -> Mask:
    """The variables that the solved sample has moved, and those whose slopes are within its error of zero."""
    form, judge, point = trial.form, trial.judge, trial.judge.best
    assert form.A is not None
    G = form.A.single_gram if form.A.gram is None else form.A.gram
    free = (form.lb < point.x) & (point.x < form.ub)
    if G is None or not judge.feasible:
        return np.ones(form.size, np.bool_)
    slopes = point.gradient if form.C is None else point.gradient + form.C.tdot(judge.rows)
    # Only the part of a column that the free ones cannot mimic adds to the error of its slope.
    block = G[np.ix_(free, free)] + np.diag(np.where(G.diagonal() > 0, _DAMPING * G.diagonal(), 1.0)[free])
    own = np.maximum(G.diagonal() - (G[free] * np.linalg.solve(block, G[free])).sum(axis=0), 0.0)
    errors = np.sqrt(own / form.b.size) * point.residual_norm
    chosen: Mask = free | (point.x != judge.origin.x) | ~(np.abs(slopes) > _DEVIATIONS * errors)
    chosen[0] |= not chosen.any()
    return chosen

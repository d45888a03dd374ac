"""Why a problem has no optimum, from two more problems NNLS."""

import numpy as np
import scipy.sparse as sp

from sparsels.form.form import Form
from sparsels.linalg.arrays import Vector
from sparsels.linalg.matrix import SparseMatrix
from sparsels.methods.common.diagnosis import diagnose
from sparsels.methods.papers.finite.limits import without_noise
from sparsels.methods.papers.finite.nnls import Nnls, solve_in_box
from sparsels.methods.papers.finite.squares import Squares, as_squares, with_slacks
from sparsels.methods.run import Run


def seek_certificate(run: Run, squares: Squares, algorithm: type[Nnls]) -> None:
    """Offer the judge a ray, or a Farkas vector: the residual of the constraints alone."""

    def solve_if_in_box(child: Run) -> None:
        if child.form.is_sum_of_squares and child.form.C is None:
            solve_in_box(child, as_squares(child.form), algorithm)

    if squares.linear is not None:
        _seek_ray(run, algorithm)
    if not run.judge.feasible:
        diagnose(run, solve_if_in_box)


def _seek_ray(run: Run, algorithm: type[Nnls]) -> None:
    """Solve ``c'd = -1`` and ``Hd = 0``, with d pointing away from every limit."""
    form, units = run.form, run.form.units
    assert form.c is not None
    blocks = [matrix.sparse for matrix in (form.A, form.H, form.C) if matrix is not None]
    rows = sp.vstack([sp.csr_array(form.c[None, :]), *blocks], format="csr") @ sp.diags_array(units)
    lengths = np.sqrt((rows * rows).sum(axis=1))
    rows = sp.csr_array(sp.diags_array(1.0 / np.where(lengths > 0, lengths, 1.0)) @ rows)
    fixed = np.r_[-1.0, np.zeros(lengths.size - form.row_lb.size - 1)]
    lower, upper = np.r_[fixed, _at_zero(form.row_lb)], np.r_[fixed, _at_zero(form.row_ub)]
    box = Form(lb=_at_zero(form.lb), ub=_at_zero(form.ub), counter=form.counter)
    cone = with_slacks(box, SparseMatrix(rows, form.counter), lower, upper)
    ray = algorithm(run.child(cone, run.judge.tol), cone, np.zeros(cone.size)).solve(lambda d: d)[: form.size]
    run.judge.offer_ray(units * without_noise(ray))


def _at_zero(limits: Vector) -> Vector:
    return np.where(np.isinf(limits), limits, 0.0)

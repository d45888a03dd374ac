"""A small operator as a dense matrix, which the methods that factor can take."""

from dataclasses import replace

import numpy as np

from sparsels.form.form import Form
from sparsels.linalg.matrix import DenseMatrix, Matrix
from sparsels.linalg.structure import has_entries
from sparsels.plan.rewrites.base import Rewrite
from sparsels.plan.structure import analysis


def written_out(form: Form) -> Rewrite:
    """It takes one product for each column of each operator."""
    H, A, C = _matrices(form)
    return Rewrite(form, replace(form, H=H, A=A, C=C))


@analysis
def _matrices(form: Form) -> list[Matrix | None]:
    return [matrix if matrix is None or has_entries(matrix) else _dense(matrix) for matrix in (form.H, form.A, form.C)]


def _dense(matrix: Matrix) -> Matrix:
    entries = np.empty(matrix.shape)
    for column, unit in enumerate(np.eye(matrix.shape[1])):
        entries[:, column] = matrix.dot(unit)
    dense = DenseMatrix(entries, matrix.counter)
    dense.precision = matrix.precision
    return dense

"""Small dense least squares in a box: an active-set search on the Gram matrix, refined against A itself.

Every step is a few LAPACK calls, so nothing is compiled. `dense_columns` is its counterpart for many right-hand sides.
"""

import numpy as np

from sparsels.form.form import Form
from sparsels.linalg.arrays import Vector
from sparsels.linalg.matrix import DenseMatrix, Matrix
from sparsels.linalg.threads import limited_threads
from sparsels.methods.active_set.search import Faces, Search
from sparsels.methods.run import Run

_MOST_VARIABLES = 2000
_MOST_SPARSE_VARIABLES = 200  # beyond this a sparse factor may be cheaper
_MOST_SPARSE_ENTRIES = 1 << 18  # zeros included
_NEVER_THREADED = 5000  # entries; setting a limit costs more than a BLAS call of this size
_LEAST_THREADED_WORK = 1e9  # multiply-adds in the Gram matrix
_SWEEPS = 4
_REFINEMENTS = 4


def refusal(form: Form) -> str | None:
    if form.A is None or not form.is_sum_of_squares or form.hinged:
        return "it takes only least squares"
    if form.C is not None:
        return "it takes no constraint rows"
    if isinstance(form.A, DenseMatrix):
        return None if form.size <= _MOST_VARIABLES else f"it takes at most {_MOST_VARIABLES} variables"
    small = form.size <= _MOST_SPARSE_VARIABLES and form.size * form.b.size <= _MOST_SPARSE_ENTRIES
    return None if small and form.A.sparse is not None else "it takes only a dense or a small matrix"


def suits(form: Form) -> bool:
    """Whether `auto` should try this first."""
    return refusal(form) is None


def minimize(run: Run) -> None:
    run.linear_solver_used = "dense"
    A = entries(run.form.A, run.form.size)
    # NumPy and SciPy each bring a BLAS, and short calls to both in turn leave their threads fighting for the cores.
    early = Faces(A, run.form.ridge) if A.size * A.shape[1] > _LEAST_THREADED_WORK else None
    with limited_threads(1 if A.size > _NEVER_THREADED or A.shape[1] ** 2 > _NEVER_THREADED else None):
        _sweep(run, early or Faces(A, run.form.ridge))


def _sweep(run: Run, faces: Faces) -> None:
    """Each sweep starts from the true gradient, so the Gram matrix's errors shrink with the step."""
    form, x = run.form, run.start()
    y = faces.A @ x - form.b
    for sweep in range(_SWEEPS):
        objective = 0.5 * float(y @ y + form.ridge * (x @ x))
        search = Search(run, faces, x, _gradient(form, y, x), objective)
        if not search.minimize(first=sweep == 0) or not faces.is_sound:
            run.judge.offer(search.x)
            return
        x, y = _refined(form, faces, search, y)
        if run.judge.offer(x, residual=y):
            return


def entries(matrix: Matrix | None, columns: int) -> Vector:
    """A small matrix as a dense array; None has no rows."""
    if matrix is None:
        return np.zeros((0, columns))
    if isinstance(matrix, DenseMatrix):
        return matrix.entries
    assert matrix.sparse is not None
    return np.asarray(matrix.sparse.toarray())


def _gradient(form: Form, y: Vector, x: Vector) -> Vector:
    assert form.A is not None
    return form.A.tdot(y) + form.ridge * x if form.ridge else form.A.tdot(y)


def _refined(form: Form, faces: Faces, search: Search, y: Vector) -> tuple[Vector, Vector]:
    """x and its residual after Newton steps on the last face. The residual keeps what rounding takes from x."""
    assert form.A is not None
    x, y = search.x, y + form.A.dot(search.moved)
    for _ in range(_REFINEMENTS):
        step = faces.step(_gradient(form, y, x))
        x, y = x + step, y + form.A.dot(step)
        # A step leaves an error of EPS times its size in the gradient, and one of EPS |y| is unavoidable.
        size = float(np.abs(step) @ faces.lengths)
        if size * size <= y @ y:
            break
    inside = np.minimum(np.maximum(x, form.lb), form.ub)
    return inside, y + faces.A @ (inside - x) if (inside != x).any() else y

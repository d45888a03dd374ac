"""Block principal pivoting (Júdice and Pires, 1994) for least squares in a box so small that Python is the whole cost.

Each step solves on a face afresh, and then moves every variable that is on the wrong side. That usually ends in a few
steps but may cycle, so it gives up early and leaves the problem to the search. It takes one problem, or a batch.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.linalg import lapack

from sparsels.linalg.arrays import EPS, Indices, Mask, Vector
from sparsels.linalg.threads import one_thread_if
from sparsels.methods.run import Run

_STEPS = 16  # Gaussian entries need 3 to 5, and positive ones 5 to 9
_PATIENCE = 3  # steps without fewer variables on the wrong side; Kim and Park's value
_LEAST_PIVOT = 1e-5  # of its column's length: refinement then gains six digits a step
_UNTHREADED = 262_144  # multiply-adds in a matrix product, up to which OpenBLAS starts no threads
_NOISE = 16.0 * EPS  # of its terms: a slope below this frees nothing
_ENTRIES_AT_ONCE = 1 << 18  # of the faces of many problems: 2 MB, which stay in the cache


def _pivot(
    G: Vector, lb: Vector, ub: Vector, x: Vector, slope: Vector, step: Vector, is_free: Mask, noise: Vector
) -> tuple[Vector, Mask]:
    """The end of the face's Newton `step`, clipped to the box; and the variables that are on the wrong side there."""
    moved, slope = x + step, slope + step @ G
    x = np.minimum(np.maximum(moved, lb), ub)
    return x, np.where(is_free, x != moved, np.where(slope > 0, x > lb, x < ub) & (np.abs(slope) > noise))


def minimize(run: Run) -> None:
    run.linear_solver_used = "dense"
    with one_thread_if(run.form.size**2 * run.form.b.size > _UNTHREADED):
        _minimize(run)


def _minimize(run: Run) -> None:
    form = run.form
    assert form.A is not None
    A, lb, ub = form.A.dense, form.lb, form.ub
    G, target = A.T @ A, form.b @ A
    if form.ridge:
        G.reshape(-1)[:: form.size + 1] += form.ridge
    lengths = np.sqrt(G.diagonal())
    noise, x = (_NOISE * form.b_norm) * lengths, run.start()
    is_free = (lb < x) & (x < ub) if run.x0 is not None else lb < ub
    fewest, patience = form.size + 1, 0
    for _ in run.iterations(_STEPS):
        free = is_free.nonzero()[0]
        factor, failed = lapack.dpotrf(G.take(free, 0).take(free, 1).T, overwrite_a=1, clean=0) if free.size else (G, 0)
        if failed:
            return
        x = np.where(is_free, 0.0, x)
        slope = G @ x - target
        x, is_wrong = _pivot(G, lb, ub, x, slope, _newton_step(factor, free, slope), is_free, noise)
        run.latest, run.latest_objective = x, None
        if run.watched:  # a line of history costs more than a step
            run.note(x)
        if not (wrong := int(np.count_nonzero(is_wrong))):
            if not free.size or (factor.diagonal() > _LEAST_PIVOT * lengths[free]).all():
                _offer_refined(run, x, partial(_newton_step, factor, free))
            return
        fewest, patience = min(wrong, fewest), 0 if wrong < fewest else patience + 1
        if patience > _PATIENCE:
            return
        is_free ^= is_wrong


def _newton_step(factor: Vector, free: Indices, slope: Vector) -> Vector:
    step = np.zeros(slope.size)
    if free.size:
        step[free] = -lapack.dpotrs(factor, slope[free])[0]
    return step


def _offer_refined(run: Run, x: Vector, newton_step: Callable[[Vector], Vector]) -> None:
    """Refine against A itself. The residual is carried along, and so keeps what rounding takes from x."""
    form = run.form
    assert form.A is not None
    residual = form.A.dot(x) - form.b
    for _ in range(2):
        slope = form.A.tdot(residual)
        step = newton_step(slope + form.ridge * x if form.ridge else slope)
        x, residual = x + step, residual + form.A.dot(step)
        if run.judge.offer(x, residual=residual):
            return


def pivot_each(
    Z: Vector, G: Vector, lb: Vector, ub: Vector, targets: Vector, X: Vector, limit: int
) -> tuple[Vector, Indices]:
    """Move each row of X to the minimum of ``|Z'x - t|``. Returns residuals and step counts.

    ``G = Z Z'`` must be definite, with a diagonal of about one.
    """
    is_free = (lb < X) & (ub > X)
    np.clip(X, lb, ub, out=X)
    Y, steps, left = X @ Z - targets, np.zeros(len(X), np.int64), np.arange(len(X))
    for _ in range(min(_STEPS, limit)):
        x, y = X[left], Y[left]
        slope, length = y @ Z.T, np.sqrt(np.vecdot(y, y))
        step = _newton_steps(G, is_free, slope)
        X[left], is_wrong = _pivot(G, lb, ub, x, slope, step, is_free, 2.0 * EPS * length[:, None])
        Y[left] = y = y + np.where(is_wrong, X[left] - x, step) @ Z
        steps[left] += 1
        # A step leaves an error of EPS times its size in the gradient, and one of EPS |y| is unavoidable.
        again = is_wrong.any(axis=1) | (np.abs(step) @ G.diagonal() > 4.0 * np.sqrt(np.vecdot(y, y)))
        left, is_free = left[again], (is_free ^ is_wrong)[again]
        if not left.size:
            break
    return Y, steps


def _newton_steps(G: Vector, is_free: Mask, slope: Vector) -> Vector:
    steps, identity = np.where(is_free, -slope, 0.0)[..., None], np.eye(len(G))
    width = max(1, _ENTRIES_AT_ONCE // G.size)
    for start in range(0, len(is_free), width):
        chosen = is_free[start : start + width]
        faces = np.where(chosen[:, :, None] & chosen[:, None, :], G, identity)
        steps[start : start + width] = np.linalg.solve(faces, steps[start : start + width])
    return steps[..., 0]

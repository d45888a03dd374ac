"""Block principal pivoting (Júdice and Pires, 1994) for least squares in a box so small that Python is the whole cost.

Each step solves on a face with a fresh Cholesky factor, and then moves every variable that is on the wrong side. That
usually ends in a few steps but may cycle, so it gives up early and leaves the problem to `active_set`.
"""

import numpy as np
from scipy.linalg import lapack

from sparsels.linalg.arrays import EPS, Indices, Vector
from sparsels.linalg.threads import one_thread_if
from sparsels.methods.run import Run

_STEPS = 16  # Gaussian entries need 3 to 5, and positive ones 5 to 9
_PATIENCE = 3  # steps without fewer variables on the wrong side; Kim and Park's value
_LEAST_PIVOT = 1e-5  # of its column's length: refinement then gains six digits a step
_UNTHREADED = 262_144  # multiply-adds in a matrix product, up to which OpenBLAS starts no threads
_NOISE = 16.0 * EPS  # of its terms: a slope below this frees nothing


def minimize(run: Run) -> None:
    run.linear_solver_used = "dense"
    with one_thread_if(run.form.size**2 * run.form.b.size > _UNTHREADED):
        _pivot(run)


def _pivot(run: Run) -> None:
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
        moved = x + _step(factor, free, target - G @ x)
        x = np.minimum(np.maximum(moved, lb), ub)
        slope = G @ moved - target
        is_wrong = np.where(is_free, x != moved, np.where(slope > 0, x > lb, x < ub) & (np.abs(slope) > noise))
        run.latest, run.latest_objective = x, None
        if run.watched:  # a line of history costs more than a step
            run.note(x)
        if not (wrong := int(np.count_nonzero(is_wrong))):
            if not free.size or (factor.diagonal() > _LEAST_PIVOT * lengths[free]).all():
                _offer_refined(run, x, factor, free)
            return
        fewest, patience = min(wrong, fewest), 0 if wrong < fewest else patience + 1
        if patience > _PATIENCE:
            return
        is_free ^= is_wrong


def _step(factor: Vector, free: Indices, force: Vector) -> Vector:
    step = np.zeros(force.size)
    if free.size:
        step[free] = lapack.dpotrs(factor, force[free])[0]
    return step


def _offer_refined(run: Run, x: Vector, factor: Vector, free: Indices) -> None:
    """Refine against A itself. The residual is carried along, and so keeps what rounding takes from x."""
    form = run.form
    assert form.A is not None
    residual = form.A.dot(x) - form.b
    for _ in range(2):
        slope = form.A.tdot(residual)
        step = _step(factor, free, slope + form.ridge * x if form.ridge else slope)
        x, residual = x - step, residual - form.A.dot(step)
        if run.judge.offer(x, residual=residual):
            return

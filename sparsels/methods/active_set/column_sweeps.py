"""Coordinate descent on the columns of A, for least squares in a box whose Gram matrix would cost hundreds of sweeps.

The sweeps are those of `coordinates`, on a single-precision copy of the full rows, and cost a quarter of a gradient
step. Each stage starts from the true gradient, so the errors of the copy shrink with the step.
"""

import numpy as np
import scipy.sparse as sp

from sparsels.form.form import Form
from sparsels.form.point import Point
from sparsels.linalg.arrays import EPS, Indices, Vector, read_only
from sparsels.linalg.jit import kernel
from sparsels.linalg.threads import over_ranges
from sparsels.methods.active_set.coordinates import NEGLIGIBLE, Momentum, movers
from sparsels.methods.run import Run

_MOST_STAGES = 100  # a safeguard: each stage starts from the true gradient, and gains digits or ends
_FIRST_STAGE, _LONGEST_STAGE = 6, 48  # sweeps; each is twice as long as the last, and its products are worth four
_STAGE_FALL = 1e-10  # of the gain of a sweep, within a stage; single precision has no more digits to give
# The judge is asked once a sweep gains this share of the allowed gap, and after each refusal so much less again. With
# bounds the gap falls only as the root of the gain.
_NEAR, _NEARER = 1e-6, 1e-4
_TILE = 16  # rows that are transposed together, and fill a cache line


def minimize(run: Run, sweep_seconds: float, most_sweeps: float) -> None:
    """Gives up once it seems to need over `most_sweeps` more. The run is charged `sweep_seconds` for each."""
    form, judge, point = run.form, run.judge, run.judge.best
    run.linear_solver_used = "dense"
    descent, length, near = _Descent(form, run), _FIRST_STAGE, _NEAR
    for _ in run.iterations(_MOST_STAGES):
        goal = near * judge.tol * abs(point.objective)
        x, gains = descent.stage(point, length, goal)
        point, middle, last = Point(form, x), gains[len(gains) // 2], gains[-1]
        run.charged += len(gains) * sweep_seconds
        if (run.watched or last <= goal) and judge.offer_point(point):
            return
        run.note(x, point.objective)
        if last <= goal:
            near *= _NEARER
        elif not (np.log(last) - np.log(goal)) * len(gains) / 2 < most_sweeps * np.log(middle / last):
            break
        if gains[0] <= EPS**2 * abs(point.objective):
            break
        length = min(2 * length, _LONGEST_STAGE)
    judge.offer_point(point)


class _Descent:
    """Works in units that give each column a length of about one."""

    def __init__(self, form: Form, run: Run) -> None:
        assert form.A is not None
        self._form, self._check_time, columns = form, run.check_time, form.A.columns
        self._units = units = np.ldexp(1.0, -np.frexp(np.sqrt(form.curvature))[1])
        self._diagonal = np.where(form.curvature > 0, form.curvature * units**2, 1.0)
        self._Z = Z = np.empty(columns.dense.shape[::-1], np.float32)
        over_ranges(lambda start, stop: _transpose(read_only(columns.dense), units, start, stop, Z), form.size)
        rest = sp.csc_array((0, form.size)) if columns.sparse is None else columns.sparse
        values = rest.data * np.repeat(units, np.diff(rest.indptr))
        self._rest = rest.indptr.astype(np.intp), rest.indices.astype(np.intp) + len(columns.dense), values
        self._momentum, self._velocity = Momentum(), np.zeros(form.size + form.b.size)

    def stage(self, point: Point, most: int, goal: float) -> tuple[Vector, list[float]]:
        """Sweep until one gains less than `goal`. Returns where they end, and about what each gained."""
        form, units, size = self._form, self._units, self._form.size
        low, high, slopes = (form.lb - point.x) / units, (form.ub - point.x) / units, point.gradient * units
        is_moving = self._velocity[:size] != 0
        chosen = movers(np.where(is_moving, 0.0, slopes / np.sqrt(self._diagonal)), low >= 0, high <= 0)
        chosen = np.union1d(chosen, is_moving.nonzero()[0])
        state, gains = np.zeros(self._velocity.size), []  # the step, and A times it
        moved, image = np.split(state, [size])
        self._momentum.resume(state, self._velocity)
        for _ in range(most):
            self._check_time()
            order = self._momentum.coast(state, chosen.size)
            ahead, ridge = moved.copy(), form.ridge * units**2
            _relax(self._Z, *self._rest, ridge, self._diagonal, low, high, slopes, chosen[order], moved, image)
            gains.append(self._momentum.review(moved, ahead, self._diagonal))
            if gains[-1] <= max(goal, _STAGE_FALL * gains[0]):
                break
        self._velocity = state - self._momentum.earlier
        x = np.where(moved <= low, form.lb, np.where(moved >= high, form.ub, point.x + moved * units))
        return form.clip(x), gains


@kernel()
def _transpose(B: Vector, units: Vector, start: int, stop: int, Z: Vector) -> None:
    for top in range(0, B.shape[0], _TILE):
        for j in range(np.uint64(start), np.uint64(stop)):
            for i in range(np.uint64(top), np.uint64(min(top + _TILE, B.shape[0]))):
                value = B[i, j] * units[j]
                Z[j, i] = value if abs(value) > NEGLIGIBLE else 0.0


@kernel()
def _relax(
    Z: Vector,
    starts: Indices,
    rows: Indices,
    values: Vector,
    ridge: Vector,
    diagonal: Vector,
    low: Vector,
    high: Vector,
    slopes: Vector,
    order: Indices,
    moved: Vector,
    image: Vector,
) -> None:
    """Four columns are read together, which keeps the memory busy. Their products tell how each step tilts the rest."""
    height, steps = np.uint64(Z.shape[1]), np.zeros(4)
    for first in range(0, order.size, 4):
        four = order[first : first + 4]
        p, q, r, s = Z[four[0]], Z[four[1 % four.size]], Z[four[2 % four.size]], Z[four[3 % four.size]]
        a = b = c = d = 0.0
        pq = pr = ps = qr = qs = rs = np.float32(0.0)
        for i in range(height):
            a, b, c, d = a + p[i] * image[i], b + q[i] * image[i], c + r[i] * image[i], d + s[i] * image[i]
            pq, pr, ps = pq + p[i] * q[i], pr + p[i] * r[i], ps + p[i] * s[i]
            qr, qs, rs = qr + q[i] * r[i], qs + q[i] * s[i], rs + r[i] * s[i]
        steps[:] = 0.0
        for place, j in enumerate(four):
            t, u, v = steps[0], steps[1], steps[2]
            slope = (a, b + t * pq, c + t * pr + u * qr, d + t * ps + u * qs + v * rs)[place]
            slope += slopes[j] + ridge[j] * moved[j]
            for k in range(starts[j], starts[j + 1]):
                slope += values[k] * image[rows[k]]
            aim = min(max(moved[j] - slope / diagonal[j], low[j]), high[j])
            steps[place], moved[j] = aim - moved[j], aim
            for k in range(starts[j], starts[j + 1]):
                image[rows[k]] += steps[place] * values[k]
        a, b, c, d = steps[0], steps[1], steps[2], steps[3]
        for i in range(height):
            image[i] += a * p[i] + b * q[i] + c * r[i] + d * s[i]

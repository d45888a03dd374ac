"""The dual active-set method for many right-hand sides of one least-squares form. Arrays hold a problem a row.

The reduction is shared, each round's products are made for all problems at once, and the steps run compiled.
"""

import numpy as np

from sparsels.form.form import Form
from sparsels.linalg.arrays import EPS, Indices, Vector
from sparsels.linalg.jit import kernel
from sparsels.linalg.warm_up import is_warming_up, warm_up
from sparsels.methods.dual_active_set import STEPS_PER_LIMIT, reduction_of, refusal
from sparsels.methods.dual_active_set.least_distance import SOLVED, WorkingSet, empty_set, project, start_with

_ROUNDS = 2  # one finds the face and one refines; what they leave goes to the general solver
# Inequality rows for each variable, from which this beats a slack for each row: a convex fit takes 0.35 ms for 2.7,
# a monotone polynomial 0.025 for 0.09, but ten rows on twenty variables 0.028 for 0.015.
_FEWEST_ROWS = 0.75
_ENTRIES_AT_ONCE = 1 << 18  # of an array with a column for each limit: 2 MB


def suits(form: Form) -> bool:
    """Whether a small least-squares form has many inequality rows, and a unique solution."""
    inequalities = np.count_nonzero(form.row_lb < form.row_ub)
    return bool(inequalities >= _FEWEST_ROWS * form.size) and not refusal(form) and not reduction_of(form).is_proximal


class DualColumnSolver:
    """Solves `form`, whose matrices are `A` and `C`, for any b. Threads may share it."""

    def __init__(self, form: Form, A: Vector, C: Vector) -> None:
        self._form, self._A, self._C, self._reduction = form, A, C, reduction_of(form)

    def solve(self, b: Vector, max_iter: int | None = None) -> tuple[Vector, ...]:
        """x, the residuals, the rows' multipliers and the step counts."""
        limits = self._reduction.scales.size
        parts = np.array_split(b, 1 + len(b) * limits // _ENTRIES_AT_ONCE)
        answers = (self._solve(part, STEPS_PER_LIMIT * limits if max_iter is None else max_iter) for part in parts)
        return tuple(map(np.concatenate, zip(*answers, strict=True)))

    def _solve(self, b: Vector, limit: int) -> tuple[Vector, Vector, Vector, Indices]:
        form, A, C, reduction = self._form, self._A, self._C, self._reduction
        size, equalities, scales = form.size, reduction.equalities, reduction.scales
        lower, upper = reduction.limits(form)
        start = reduction.P @ form.row_ub[equalities] if equalities.size else np.zeros(size)
        x, y = np.tile(start, (len(b), 1)), A @ start - b
        multipliers, steps = np.zeros((len(b), scales.size)), np.zeros(len(b), np.int64)
        working, sides = empty_set(reduction.Z.shape[1]), np.zeros((len(b), 2 * scales.size))
        warm_up("shapes")
        project_each = _project_each.interpreted if is_warming_up("shapes") else _project_each

        def slopes() -> Vector:
            return np.asarray(y @ A + form.ridge * x + multipliers[:, :size] + multipliers[:, size:] @ C)

        for _ in range(_ROUNDS):
            values = np.hstack([x, x @ C.T])
            room = np.hstack([(upper - values) * scales, (values - lower) * scales])
            rounding = np.tile(np.hstack([np.abs(x), form.row_scales.terms(x)]) * (EPS * scales), 2)
            v, held = slopes() @ reduction.Z, multipliers[:, size + equalities]
            project_each(working, reduction.normals, room, rounding, limit, v, sides, steps)
            step = v @ reduction.Z.T
            multipliers = (sides[:, : scales.size] - sides[:, scales.size :]) * scales
            x = np.where(multipliers[:, :size] > 0, form.ub, np.where(multipliers[:, :size] < 0, form.lb, x + step))
            y += step @ A.T
            if equalities.size:
                multipliers[:, size + equalities] = held
                multipliers[:, size + equalities] -= slopes() @ reduction.P
        return x, y, multipliers[:, size:], steps


@kernel()
def _project_each(
    working: WorkingSet,
    normals: Vector,
    room: Vector,
    rounding: Vector,
    limit: int,
    v: Vector,
    sides: Vector,
    steps: Indices,
) -> None:
    """Replace each v by its y, and the multipliers in `sides` by the new ones."""
    for k in range(len(v)):
        start_with(working, normals, sides[k].nonzero()[0])
        for place in range(working.size[0]):
            working.multipliers[place] = sides[k, working.members[place]]
        y, outcome, taken = project(working, normals, room[k], rounding[k], v[k], limit - steps[k])
        steps[k] += taken
        sides[k, :] = 0.0
        for place in range(working.size[0] if outcome == SOLVED else 0):
            sides[k, working.members[place]] = working.multipliers[place]
        for j in range(y.size):
            v[k, j] = y[j]

"""The problem's own units, which make starts, penalties and regularisation independent of the caller's."""

import numpy as np

from sparsels.form.form import Form
from sparsels.form.point import Point
from sparsels.linalg.arrays import Vector

_NOISE = 1e-11  # right-hand sides below this share of the bounds were meant to be zero
_OUTLYING = 100.0  # times the bulk of the variables; Netlib's greenbea has some at 1e6 times


class Units:
    """``value / scale`` is typically of size `primal`, and ``dual * scale`` of size `dual`, for x and the slacks."""

    def __init__(self, form: Form) -> None:
        size = self._size = form.size
        rows = np.zeros(0) if form.C is None else form.row_scales.rows
        self._curvature = _typical(form.curvature * form.units**2)
        self.scale = np.concatenate([form.units, np.full(form.fit_rows, np.sqrt(self._curvature or 1.0)), rows])
        slope = _typical(Point(form, form.clip(np.zeros(size))).gradient * form.units)
        limits = np.array(all_limits(form)) / self.scale
        targets = np.tile(form.b[form.fit_rows :], 3) / np.sqrt(self._curvature or 1.0)  # weighted as if in `limits`
        forced = _typical(np.concatenate([np.clip(0.0, *limits), limits[:, size:].ravel(), targets]))
        allowed = _typical(limits[:, :size])
        if forced < _NOISE * min(1.0, allowed):
            forced = 0.0
        pulled = slope / self._curvature if self._curvature else 0.0
        self.primal = forced or min(filter(None, (pulled, allowed)), default=1.0)
        self.dual = max(slope, self._curvature * self.primal) or 1.0
        self._multipliers = self.dual
        self._outlying: Vector | float = 1.0
        self.mark_start()

    def mark_start(self) -> None:
        """Keep the present sizes as the yardstick of progress."""
        self.first_primal, self.first_dual = self.primal, self.dual

    def stiffness(self) -> Vector:
        """The curvature that relates a typical dual to a typical value."""
        return np.asarray((self.dual / self.primal) / self.scale**2)

    def adapt(self, value: Vector, gradient: Vector, y: Vector) -> None:
        """Follow the iterates, which may end orders of magnitude away from what the data suggested."""
        size = self._size
        sizes = np.abs(value[:size] / self.scale[:size])
        # A few variables may end far beyond the rest. They get a size of their own, and do not set the others'.
        sample = np.sort(sizes[:: 1 + size // 2000])
        bulk = max(_OUTLYING * float(sample[9 * sample.size // 10]), self.primal)
        self.primal = max(float(np.minimum(sizes, bulk).mean()), 1e-4 * self.first_primal)
        self._outlying = np.maximum(sizes / (_OUTLYING * self.primal), 1.0)
        self._multipliers = multipliers = float(np.abs(y * self.scale[size:]).mean()) or self.dual
        # At an unconstrained optimum the gradient vanishes, though the terms that cancel in it do not.
        slope = max(float(np.abs(gradient * self.scale[:size]).mean()), 1e-3 * self._curvature * self.primal)
        slope = slope or self.first_dual
        # Without an interior the multipliers grow for no reason; the objective's own slope holds them back.
        self.dual = max((multipliers * min(slope, multipliers)) ** 0.5, 1e-4 * min(slope, self.first_dual))

    def regularisation(self) -> Vector:
        """Unit sizes for the two diagonals of the saddle-point system."""
        stiffness, size = self.stiffness(), self._size
        return np.concatenate(
            [stiffness[:size] / self._outlying, min(1.0, self.dual / self._multipliers) / stiffness[size:]]
        )


def all_limits(form: Form) -> tuple[Vector, Vector]:
    """The limits of x, then of one slack for each row of B."""
    b = form.b[: form.fit_rows]
    fit_lb = np.where(np.arange(b.size) < form.hinged, -np.inf, b)
    return np.concatenate([form.lb, fit_lb, form.row_lb]), np.concatenate([form.ub, b, form.row_ub])


def _typical(values: Vector) -> float:
    """A size that neither entries at rounding level nor a few huge ones sway; zero if all are zero or infinite."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    if not sizes.size:
        return 0.0
    upper = np.partition(sizes, 9 * sizes.size // 10)[9 * sizes.size // 10]
    return float(np.exp(np.log(sizes[sizes >= 1e-6 * upper]).mean()))

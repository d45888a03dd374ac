"""Tell rounding error from substance, row by row, so that a large row hides no small one."""

import numpy as np

from sparsels.form.form import Form
from sparsels.linalg.arrays import EPS, Vector

ROUNDING = 4 * EPS  # the likely error of a short sum, relative to the size of its terms


def noise_level(size: int) -> float:
    """What an orthogonal transformation of `size` variables leaves of something that should vanish."""
    return float(16 * EPS * (4 + np.sqrt(size)))


class Rounding:
    """For the rows ``Ax - b`` of a form."""

    def __init__(self, form: Form) -> None:
        assert form.A is not None
        self._form, self._norms = form, form.A.column_norms
        self._magnitudes = None if form.A.sparse is None else abs(form.A.sparse)

    def of_rows(self, x: Vector) -> Vector:
        """The likely error in each entry of ``Ax - b``."""
        b = self._form.b
        if self._magnitudes is None:
            return ROUNDING * (np.abs(b) + float(np.linalg.norm(self._norms * x) / np.sqrt(max(b.size, 1))))
        return np.asarray(ROUNDING * (np.abs(b) + self._magnitudes @ np.abs(x)))

    def explains(self, change: Vector, x: Vector) -> bool:
        """Whether `change`, a vector like ``Ax - b``, is no more than the error of the rows that it touches."""
        length = np.linalg.norm(change)
        if length > ROUNDING * (self._form.b_norm + self._norms @ np.abs(x)):
            return False
        return bool(length <= np.linalg.norm(self.of_rows(x)[change != 0]))

    def snapped(self, x: Vector) -> Vector:
        """`x`, with each variable on its bound if the rows cannot tell the difference."""
        form = self._form
        if self._magnitudes is None:
            return x
        nearest = np.where(x - form.lb <= form.ub - x, form.lb, form.ub)
        unseen = np.abs(x - nearest) * self._norms**2 < self.of_rows(x) @ self._magnitudes
        return np.where(unseen, nearest, x)

"""An orthogonal factorisation that follows its columns as they come and go."""

import numpy as np
from scipy.linalg import lapack, qr_delete

from sparsels.linalg.arrays import Vector
from sparsels.linalg.memory import require_memory

_MOST_PASSES = 4  # of Gram-Schmidt: two are enough unless the vector is all rounding
_NO_CANCELLATION = 0.7  # a projection that keeps this share of a vector is accurate: the usual 1 / sqrt(2)


def require_room(rows: int, columns: int) -> None:
    """Refuse a matrix whose factor would not fit if all its columns became active."""
    capacity = min(rows, columns)
    require_memory(
        8.0 * capacity * (rows + capacity),
        f"the orthogonal factor of up to {capacity} active columns",
        'use method="auto", or linear_solver="cholmod" or "lsqr"',
    )


class UpdatedQR:
    """A thin QR. Columns join by Gram-Schmidt, repeated as needed, and leave by Givens rotations."""

    def __init__(self, rows: int, columns: int) -> None:
        capacity = min(rows, columns)
        # Pages are touched only as columns arrive.
        self._Q = np.zeros((rows, capacity), order="F")
        self._R = np.zeros((capacity, capacity), order="F")
        self._lengths = np.zeros(capacity)
        self.count = 0

    @property
    def Q(self) -> Vector:
        return self._Q[:, : self.count]

    def split(self, vector: Vector) -> tuple[Vector, Vector]:
        """``Q' vector``, and the part of `vector` that is orthogonal to the columns."""
        Q, coordinates, length = self.Q, np.zeros(self.count), np.linalg.norm(vector)
        for _ in range(_MOST_PASSES):
            part = vector @ Q
            coordinates, vector = coordinates + part, vector - Q @ part
            previous, length = length, np.linalg.norm(vector)
            if length >= _NO_CANCELLATION * previous:
                break
        return coordinates, np.zeros(vector.size) if self.count == vector.size else vector

    def coefficients(self, coordinates: Vector) -> Vector:
        """The combination of the columns that equals ``Q coordinates``."""
        return np.asarray(lapack.dtrtrs(self._R[:, : self.count], coordinates)[0]) if self.count else coordinates

    def append(self, column: Vector, independence: float) -> bool:
        """Add a column, unless what is new in it is under `independence` times the terms that cancelled."""
        k, length = self.count, np.linalg.norm(column)
        coordinates, rest = self.split(column)
        height = np.linalg.norm(rest)
        if not height > independence * (length + np.linalg.norm(self.coefficients(coordinates) * self._lengths[:k])):
            return False
        self._Q[:, k], self._R[:k, k], self._R[k, k], self._lengths[k] = rest / height, coordinates, height, length
        self.count += 1
        return True

    def delete(self, place: int) -> None:
        """Remove the column at `place`."""
        k = self.count
        if place < k - 1:
            Q, R = qr_delete(self.Q, self._R[:k, :k], place, which="col", overwrite_qr=True, check_finite=False)
            if not (np.may_share_memory(Q, self._Q) and np.may_share_memory(R, self._R)):
                self._Q[:, : k - 1], self._R[: k - 1, : k - 1] = Q[:, : k - 1], R[: k - 1]
            self._lengths[place : k - 1] = self._lengths[place + 1 : k]
        self.count -= 1

"""What systems with a factor share: refining its solutions against B itself."""

from abc import abstractmethod

import numpy as np

from sparsels.linalg.arrays import EPS, Vector
from sparsels.linalg.fused import Value, dot, fused, pick
from sparsels.linalg.krylov import along
from sparsels.linalg.systems.base import System

SHIFTS = (16 * EPS, 1e-13, 1e-11, 1e-8)  # relative to the diagonal; the next is tried after a breakdown
_MAX_REFINEMENTS = 100  # a safeguard: the loop ends at rounding level long before


class FactoredSystem(System):
    """The factor is of a slightly shifted matrix, and preconditions conjugate gradients on the true one.

    Those see B and not B'B, so they recover what squaring the condition number loses.
    """

    direct = True

    @abstractmethod
    def _precondition(self, residual: Vector) -> Vector:
        """The factor's dx for this `top` and a zero `bottom`, as a new array."""

    def _refined(
        self, top: Vector, bottom: Vector, rtol: float, D: Vector, weights: Vector, scale: Vector
    ) -> tuple[Vector, Vector]:
        """`weights` is 1 / E, and `scale` the positive diagonal of the normal matrix."""
        H, B = self.H, self.B
        units, largest_top = _units(top, D, scale)
        dx, remainder, image = np.zeros(top.size), top.copy(), np.zeros(0)
        dy, fit, _, _ = _move_rows(np.zeros(bottom.size), -1.0, bottom, weights)
        direction, energy, goal, before_plain_step = dx, np.inf, None, np.inf
        floor = EPS**2 * 1e4 if H is None else EPS * 4
        for count in range(_MAX_REFINEMENTS):
            residual = np.zeros(top.size) if B is None else B.tdot(dy)
            _, largest = _imbalance(residual, remainder, units, out=(residual,))
            goal = rtol * largest if goal is None else goal
            # Below rounding level the steps would only follow noise into the null space.
            noise = 2.0 * EPS * (largest_top + fit**0.5)
            if largest <= max(goal, noise) or largest > 0.5 * before_plain_step:
                break
            preconditioned = self._precondition(residual)
            previous, energy = energy, dot(residual, preconditioned)
            direction = along(preconditioned, energy / previous, direction, out=(preconditioned,))
            curved_part, curvature, square, slope = _along_direction(
                direction, 0.0 if H is None else H.dot(direction), D, scale, residual
            )
            if B is not None:
                image = B.dot(direction)
                curvature += _weighted_square(image, weights)
            if abs(slope) <= 4.0 * noise * square**0.5:
                # The slope is noise in the null space, which a line search would follow without end.
                length, energy, before_plain_step = 1.0, np.inf, largest
            elif energy > 0 and curvature > floor * square:
                length, before_plain_step = slope / curvature, np.inf
            else:  # flat from the start, the factor's own long step is the answer
                return (dx, dy) if count else (direction, dy + weights * image)
            _move_columns(dx, remainder, length, direction, curved_part, out=(dx, remainder))
            _, fit, change, total = _move_rows(dy, length, image, weights, out=(dy,))
            if H is None and change <= EPS**2 * total:
                break
            self.check_time()
        return dx, dy


@fused("vector", "max")
def _units(top: Value, D: Value, scale: Value) -> Value:
    units = pick(np.inf > D, 1.0 / np.sqrt(scale), 0.0)
    return units, np.abs(units * top)


@fused("vector", "max")
def _imbalance(from_rows: Value, remainder: Value, units: Value) -> Value:
    return remainder - from_rows, np.abs(units * (remainder - from_rows))


@fused("vector", "sum", "sum", "sum")
def _along_direction(direction: Value, curved: Value, D: Value, scale: Value, residual: Value) -> Value:
    curved_part = pick(np.inf > D, D * direction, 0.0) + curved
    return (
        curved_part,
        direction * curved_part,
        pick(np.inf > D, scale * direction * direction, 0.0),
        residual * direction,
    )


@fused("sum")
def _weighted_square(image: Value, weights: Value) -> Value:
    return image * weights * image


@fused("vector", "vector")
def _move_columns(dx: Value, remainder: Value, length: Value, direction: Value, curved_part: Value) -> Value:
    return dx + length * direction, remainder - length * curved_part


@fused("vector", "sum", "sum", "sum")
def _move_rows(dy: Value, length: Value, image: Value, weights: Value) -> Value:
    change = length * weights * image
    moved = dy + change
    return moved, pick(weights > 0, moved * moved / weights, 0.0), change * change, moved * moved

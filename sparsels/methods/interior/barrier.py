"""Variables between limits, with the gaps and duals of a primal-dual interior method.

Each finite limit has a gap t > 0 and a dual z > 0. Until a full step has been taken, a gap may differ from the true
distance to its limit. An absent limit has t = 1 and z = 0. A Newton step aims each product t z at a target; the steps
of t and z follow from that of the variables, and are recomputed in each pass because that is cheaper than storing them.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sparsels.linalg.arrays import Mask, Vector
from sparsels.linalg.fused import Value, dot, fused, pick
from sparsels.linalg.krylov import along
from sparsels.linalg.lazy import cached_property


class Targets(NamedTuple):
    """What the products t z should become, and the force on the variables that this implies."""

    low: Vector | float
    high: Vector | float
    force: Vector


class Reach(NamedTuple):
    """How far a step can go before a gap or a dual vanishes, and what the products do along it."""

    primal: float
    dual: float
    by_primal: float  # sum of z dt
    by_dual: float  # sum of t dz
    by_both: float  # sum of dt dz

    def change(self, primal: float, dual: float) -> float:
        """Of the sum of the products, for these step lengths."""
        return primal * self.by_primal + dual * self.by_dual + primal * dual * self.by_both


@dataclass(eq=False)
class Barrier:
    """`lb` and `ub` are infinite for the `fixed` variables, which never move."""

    value: Vector
    lb: Vector
    ub: Vector
    fixed: Mask | None
    low_gap: Vector
    high_gap: Vector
    low_dual: Vector
    high_dual: Vector
    damping: Vector | None = None  # see `linear_damping`

    @cached_property
    def sides(self) -> int:
        """The number of finite limits."""
        return int(np.count_nonzero(self.low_dual) + np.count_nonzero(self.high_dual))

    @property
    def product_sum(self) -> float:
        """The sum of the products t z."""
        return dot(self.low_gap, self.low_dual) + dot(self.high_gap, self.high_dual)

    def linearise(self, ridge: float) -> tuple[Vector, Targets, float]:
        """The barrier's curvature plus `ridge`, the targets of the predictor, and the sum of the products."""
        curvature, force, total = _linearised(*self.vectors, ridge)
        if self.fixed is not None:
            curvature[self.fixed] = np.inf
        return curvature, Targets(0.0, 0.0, force), total

    def reach(self, step: Vector, targets: Targets) -> Reach:
        primal, dual, *sums = _reach(*self.vectors, step, targets.low, targets.high)
        return Reach(1.0 / max(primal, 1e-30), 1.0 / max(dual, 1e-30), *sums)

    def corrector(self, predictor: Vector, mu: float, weight: float) -> Targets:
        """Mehrotra's targets: `mu`, less the second-order term of the predictor."""
        return self._damped(Targets(*_corrector(*self.vectors, predictor, mu, weight)), mu)

    def centred(self, step: Vector, targets: Targets, primal: float, dual: float, mu: float) -> Targets:
        """Gondzio's targets: move the products that a longer step would leave far from `mu` back toward it."""
        return self._damped(Targets(*_centred(*self.vectors, step, targets.low, targets.high, primal, dual, mu)), mu)

    def advance(self, step: Vector, targets: Targets, primal: float, dual: float) -> None:
        changing = (self.value, self.low_gap, self.high_gap, self.low_dual, self.high_dual)
        _advanced(*self.vectors, step, targets.low, targets.high, primal, dual, out=changing)

    def pressed(self, stiffness: Vector) -> tuple[Mask, Mask]:
        """The variables that seem to end at their lower and at their upper limit: there z outweighs t."""
        low, high = _pressed(self.low_gap, self.high_gap, self.low_dual, self.high_dual, stiffness)
        return low, high

    def _damped(self, targets: Targets, mu: float) -> Targets:
        if self.damping is not None:
            along(targets.force, -mu, self.damping, out=(targets.force,))
        return targets

    @property
    def vectors(self) -> tuple[Vector, ...]:
        """The value, and the limits, gaps and duals of both sides."""
        return self.value, self.lb, self.ub, self.low_gap, self.high_gap, self.low_dual, self.high_dual


def linear_damping(lb: Vector, ub: Vector, lengths: Vector) -> Vector | None:
    """A faint slope, times mu, toward each limit that has no opposite one, as in Ipopt.

    Along a flat direction the barrier alone pushes such a variable out for ever. This stops it at about `lengths`.
    """
    side = np.isfinite(lb).astype(np.int8) - np.isfinite(ub)
    return np.asarray(side / lengths) if side.any() else None


def _drift(distance: Value, gap: Value) -> Value:
    """How far a gap is from the true distance to its limit."""
    return pick(distance < np.inf, distance - gap, 0.0)


def _side_step(distance: Value, gap: Value, dual: Value, step: Value, target: Value) -> Value:
    """(dt, dz) at one limit, where `step` moves the variable away from it."""
    gap_step = pick(distance < np.inf, distance - gap + step, 0.0)
    return gap_step, (target - dual * gap_step) / gap - dual


def _force(u: Value, lb: Value, ub: Value, tl: Value, tu: Value, zl: Value, zu: Value, wl: Value, wu: Value) -> Value:
    return (wl - zl * _drift(u - lb, tl)) / tl - (wu - zu * _drift(ub - u, tu)) / tu


@fused("vector", "vector", "sum")
def _linearised(u: Value, lb: Value, ub: Value, tl: Value, tu: Value, zl: Value, zu: Value, ridge: Value) -> Value:
    return zl / tl + zu / tu + ridge, _force(u, lb, ub, tl, tu, zl, zu, 0.0, 0.0), tl * zl + tu * zu


@fused("max", "max", "sum", "sum", "sum")
def _reach(
    u: Value, lb: Value, ub: Value, tl: Value, tu: Value, zl: Value, zu: Value, du: Value, wl: Value, wu: Value
) -> Value:
    dtl, dzl = _side_step(u - lb, tl, zl, du, wl)
    dtu, dzu = _side_step(ub - u, tu, zu, -du, wu)
    primal = np.maximum(-dtl / tl, -dtu / tu)
    dual = np.maximum(-dzl / (zl + 1e-300), -dzu / (zu + 1e-300))
    return primal, dual, zl * dtl + zu * dtu, tl * dzl + tu * dzu, dtl * dzl + dtu * dzu


@fused("vector", "vector", "vector")
def _corrector(
    u: Value, lb: Value, ub: Value, tl: Value, tu: Value, zl: Value, zu: Value, du: Value, mu: Value, weight: Value
) -> Value:
    dtl, dzl = _side_step(u - lb, tl, zl, du, 0.0)
    dtu, dzu = _side_step(ub - u, tu, zu, -du, 0.0)
    wl = pick(lb > -np.inf, mu - weight * dtl * dzl, 0.0)
    wu = pick(ub < np.inf, mu - weight * dtu * dzu, 0.0)
    return wl, wu, _force(u, lb, ub, tl, tu, zl, zu, wl, wu)


def _centring(product: Value, mu: Value) -> Value:
    return np.maximum(np.minimum(np.maximum(product, 0.1 * mu), 10.0 * mu) - product, -10.0 * mu)


@fused("vector", "vector", "vector")
def _centred(
    u: Value, lb: Value, ub: Value, tl: Value, tu: Value, zl: Value, zu: Value,
    du: Value, wl: Value, wu: Value, primal: Value, dual: Value, mu: Value,
) -> Value:  # fmt: skip
    dtl, dzl = _side_step(u - lb, tl, zl, du, wl)
    dtu, dzu = _side_step(ub - u, tu, zu, -du, wu)
    low = pick(lb > -np.inf, wl + _centring((tl + primal * dtl) * (zl + dual * dzl), mu), 0.0)
    high = pick(ub < np.inf, wu + _centring((tu + primal * dtu) * (zu + dual * dzu), mu), 0.0)
    return low, high, _force(u, lb, ub, tl, tu, zl, zu, low, high)


@fused("vector", "vector", "vector", "vector", "vector")
def _advanced(
    u: Value, lb: Value, ub: Value, tl: Value, tu: Value, zl: Value, zu: Value,
    du: Value, wl: Value, wu: Value, primal: Value, dual: Value,
) -> Value:  # fmt: skip
    dtl, dzl = _side_step(u - lb, tl, zl, du, wl)
    dtu, dzu = _side_step(ub - u, tu, zu, -du, wu)
    return u + primal * du, tl + primal * dtl, tu + primal * dtu, zl + dual * dzl, zu + dual * dzu


@fused("mask", "mask")
def _pressed(tl: Value, tu: Value, zl: Value, zu: Value, stiffness: Value) -> Value:
    low, high = zl / tl, zu / tu
    return (low > stiffness) & (low > high), (high > stiffness) & (high >= low)

"""Minimise ``1/2 d'Gd + g'd`` over a box, for a small dense Gram matrix G, with one Cholesky factor a step."""

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from sparsels.linalg.arrays import EPS, Indices, Mask, Vector
from sparsels.methods.run import Run

_DAMPINGS = (0.0, 1e-14, 1e-12, 1e-10, 1e-6, 1.0)  # of the diagonal, tried in turn
_LEAST_SOUND_PIVOT = 1e-6  # the distance of a free column from those before it, relative to its length
_PATIENCE = 2  # exchanges without a new low in the number of variables that change sides
_MOST_EXCHANGES = 25
_FIRST_ENTRANTS = 2


class Faces:
    """The Gram matrix, and the factor of its block for the latest set of free variables."""

    def __init__(self, A: Vector, ridge: float) -> None:
        self.A = A
        self.G = A.T @ A
        diagonal = self.G.reshape(-1)[:: A.shape[1] + 1]
        diagonal += ridge
        diagonal[diagonal == 0] = 1.0  # a zero column has no gradient, so it never moves
        self.diagonal, self.lengths = diagonal, np.sqrt(diagonal)
        self.rank_limit = A.shape[1] if ridge else min(A.shape)
        self.damping = 0.0
        self._free: Indices = np.zeros(0, int)
        self._factor = np.zeros((0, 0))

    def factor(self, free: Mask) -> None:
        self._free = indices = free.nonzero()[0]
        for self.damping in _DAMPINGS if indices.size else ():
            block = self.G.take(indices, 0).take(indices, 1)
            if self.damping:
                block.reshape(-1)[:: indices.size + 1] *= 1.0 + self.damping
            self._factor, fault = dpotrf(block.T, 1, 0, 1)  # lower, not cleaned, in place
            if not fault:
                return

    def step(self, gradient: Vector) -> Vector:
        """The Newton step of the free variables, with zeros for the others."""
        step = np.zeros(gradient.size)
        if self._free.size:
            step[self._free] = dpotrs(self._factor, -gradient[self._free], 1, 1)[0]
        return step

    @property
    def is_sound(self) -> bool:
        """Whether the free columns are far enough from dependent for refinement to find x, and not only a good fit."""
        if not self._free.size:
            return True
        return not self.damping and (self._factor.diagonal() / self.lengths[self._free]).min() > _LEAST_SOUND_PIVOT


class Search:
    """The step `moved` from `start`. It is kept apart from x so that a small one keeps its digits."""

    def __init__(self, run: Run, faces: Faces, start: Vector, gradient: Vector, objective: float) -> None:
        self._run, self._faces, self._start = run, faces, start
        self._first_gradient, self._first_objective = gradient, objective
        self._low, self._high = run.form.lb - start, run.form.ub - start
        self._level = 4.0 * EPS * (2.0 * objective) ** 0.5  # slopes below this are rounding error
        self._iterations = run.iterations(50 + 20 * start.size)
        self.moved = np.zeros(start.size)

    @property
    def x(self) -> Vector:
        form, moved = self._run.form, self.moved
        return np.where(moved <= self._low, form.lb, np.where(moved >= self._high, form.ub, self._start + moved))

    def minimize(self, *, first: bool) -> bool:
        """Returns whether the search ended by itself. The faces are then factored for its free variables."""
        return (first and self._faces.rank_limit == self.moved.size and self._exchange()) or self._descend()

    def _exchange(self) -> bool:
        """Block pivoting: move every variable that is on the wrong side at once. It is quick, but may cycle."""
        faces, best = self._faces, self._first_objective
        point, free = self._sides(self.moved, self._first_gradient)
        gradient, patience = self._gradient(point), _PATIENCE
        fewest = changes = point.size + 1
        for count in self._iterations:
            faces.factor(free)
            last, was_free = point + faces.step(gradient), free
            point, free = self._sides(last, self._gradient(last))
            changes = int(np.count_nonzero(free != was_free))
            changes = changes or int(np.count_nonzero((point != last) & ~free))  # a jump from bound to bound
            gradient = self._gradient(point)
            if (objective := self._objective(point, gradient)) <= best or not changes:
                self.moved, best = point, objective
            self._run.note(self._start + self.moved, best)
            fewest, patience = (changes, _PATIENCE) if changes < fewest else (fewest, patience - 1)
            if not changes or patience < 0 or faces.damping or count == _MOST_EXCHANGES:
                break
        if not faces.is_sound:  # the step may have run far along a null direction
            self.moved = np.zeros(point.size)
            return False
        return not changes

    def _sides(self, point: Vector, gradient: Vector) -> tuple[Vector, Mask]:
        """Where each variable would go by itself, and which would stay off their bounds."""
        aim = point - gradient / self._faces.diagonal
        return np.minimum(np.maximum(aim, self._low), self._high), (self._low < aim) & (aim < self._high)

    def _descend(self) -> bool:
        """Free the steepest few variables, and walk toward the face's minimum until a bound blocks the way."""
        faces, low, high = self._faces, self._low, self._high
        gradient = self._gradient(self.moved)
        free = (low < self.moved) & (self.moved < high) & (self._start + self.moved != 0)
        entrants, entered, chosen = _FIRST_ENTRANTS, -1, np.zeros(0, int)
        for _ in self._iterations:
            faces.factor(free)
            if chosen.size > 1 and not faces.is_sound:  # a column with a slope is independent; several need not be
                free[chosen[:-1]], entrants = False, 1
                faces.factor(free)
            chosen = chosen[:0]
            step = faces.step(gradient)
            blocked = self._advance(step, gradient)
            gradient = self._gradient(self.moved)
            self._run.note(self._start + self.moved, self._objective(self.moved, gradient))
            if blocked is not None:
                free[blocked] = False
                entrants = max(1, entrants - blocked.size // 2)
                continue
            slopes = np.where(np.where(gradient < 0, self.moved < high, self.moved > low), np.abs(gradient), 0.0)
            slopes[free] = 0.0
            slopes /= faces.lengths
            steepest = int(slopes.argmax())
            level = self._level + 2.0 * EPS * float(np.abs(self.moved) @ faces.lengths)
            if not slopes[steepest] > level or steepest == entered:  # it was refused: the slope is noise
                return True
            room = max(1, (faces.rank_limit - np.count_nonzero(free)) // 2)
            chosen = slopes.argsort()[-min(entrants, room) :]
            chosen = chosen[slopes[chosen] > level]
            free[chosen] = True
            entrants, entered = entrants + 1 + entrants // 2, steepest if chosen.size == 1 else -1
        return False

    def _advance(self, step: Vector, gradient: Vector) -> Indices | None:
        """Take as much of `step` as the box allows. Returns the variables that met a bound, if any did."""
        aim = self.moved + step
        clipped = np.minimum(np.maximum(aim, self._low), self._high)
        outside: Indices = (aim != clipped).nonzero()[0]
        if not outside.size:
            self.moved = aim
            return None
        shares = (clipped[outside] - self.moved[outside]) / step[outside]
        share = shares.min()
        if share > 0 and outside.size > 1:
            bent = clipped - self.moved
            if bent @ (gradient + 0.5 * (self._faces.G @ bent)) < share * (1.0 - 0.5 * share) * (step @ gradient):
                self.moved = clipped
                return outside
        blocked: Indices = outside[shares <= share]
        if share > 0:
            self.moved = np.minimum(np.maximum(self.moved + share * step, self._low), self._high)
            self.moved[blocked] = clipped[blocked]
        return blocked

    def _gradient(self, moved: Vector) -> Vector:
        return self._first_gradient + self._faces.G @ moved

    def _objective(self, moved: Vector, gradient: Vector) -> float:
        return max(0.0, self._first_objective + 0.5 * float(moved @ (gradient + self._first_gradient)))

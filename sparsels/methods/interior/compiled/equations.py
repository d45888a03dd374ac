"""The interior method's barrier and its equations with rows, where each pass is one call of a kernel."""

import math

import numpy as np

from sparsels.form.point import Point
from sparsels.linalg.arrays import EPS, Vector
from sparsels.linalg.systems.compiled import Analysis, CompiledSystem
from sparsels.methods.interior.barrier import Barrier, Reach, Targets
from sparsels.methods.interior.compiled import passes
from sparsels.methods.interior.equations import Face
from sparsels.methods.interior.polish import may_go_unpolished
from sparsels.methods.interior.rows import RowEquations
from sparsels.methods.interior.slacked import Iterate, SlackedProblem
from sparsels.methods.interior.start import Tuning
from sparsels.methods.run import Run

# Units that changed by less than this factor are left for so many iterations; longer rests cost those problems steps.
_SETTLED, _REST = 2.0, 2
_WORTH_REMEMBERING = 1e-3  # an iterate of larger error points to no face
_PROGRESS = 0.9  # of the error before, as in `follow_path`
_IDLE_STEPS = 2  # without progress, between looks for a conflict; a single one is common on the way to an optimum


class CompiledBarrier(Barrier):
    """Its vectors are the rows of `state`, and those of its `Targets` the rows of one array too."""

    def __init__(self, start: Barrier) -> None:
        damping = np.zeros(start.value.size) if start.damping is None else start.damping
        self.state = np.array([*start.vectors, damping])
        value, lb, ub, *gaps_duals_and_damping = self.state
        super().__init__(value, lb, ub, start.fixed, *gaps_duals_and_damping)
        self._affine = np.zeros((3, damping.size))
        self._held = 0.0 if start.fixed is None else np.where(start.fixed, np.inf, 0.0)

    def linearise(self, ridge: float) -> tuple[Vector, Targets, float]:
        curvature = self.low_dual / self.low_gap + self.high_dual / self.high_gap + self._held
        total = float(self.low_gap.dot(self.low_dual) + self.high_gap.dot(self.high_dual))
        return curvature, self._aimed(passes.PREDICT, curvature, self._affine, 0.0, 0.0, 0.0), total

    def reach(self, step: Vector, targets: Targets) -> Reach:
        return Reach(*passes.reach(self.state, step, targets.force.base))

    def corrector(self, predictor: Vector, mu: float, weight: float) -> Targets:
        return self._aimed(passes.CORRECT, predictor, self._affine, mu, weight, 0.0)

    def centred(self, step: Vector, targets: Targets, primal: float, dual: float, mu: float) -> Targets:
        return self._aimed(passes.CENTRE, step, targets.force.base, mu, primal, dual)

    def advance(self, step: Vector, targets: Targets, primal: float, dual: float) -> None:
        passes.advance(self.state, step, targets.force.base, primal, dual)

    def _aimed(self, kind: int, step: Vector, earlier: object, mu: float, primal: float, dual: float) -> Targets:
        targets = np.empty((3, step.size))
        passes.aim(self.state, kind, step, earlier, mu, primal, dual, targets)
        return Targets(targets[0], targets[1], targets[2])


class CompiledProblem(SlackedProblem):
    """`allow` goes by the latest evaluation."""

    def __init__(self, run: Run, regularisation: float, analysis: Analysis) -> None:
        form, self._K = run.form, analysis.K
        assert form.B is not None
        super().__init__(run, regularisation, CompiledSystem(form.H, form.B, analysis))
        self.limits = np.array([self.lb, self.ub])
        self.is_proximal = False  # whether the equations keep the factor's regularisation
        self._own, self._constant = np.empty((2, form.size)), form.offset
        self._own[0], self._own[1] = 0.0 if form.c is None else form.c, self._curvature
        if form.A is not None and form.is_separable:
            self._own[0] -= form.A.tdot(form.b)
            self._constant += 0.5 * form.b_norm**2

    def evaluate(self, value: Vector, y: Vector) -> Iterate:
        form, size = self._form, self._form.size
        self.latest = out = np.empty((3, value.size))
        point = Point(form, value[:size])
        point.objective = self._constant + passes.evaluate(self._K, form.fit_rows, self._own, value, y, out)
        form.counter.products += 2
        return Iterate(value, y, out[passes.SLOPE, :size], out[passes.GRADIENT], out[passes.SLOPE, size:], point)

    def factor(self, curvature: Vector, compliance: Vector) -> None:
        if self.is_proximal:
            shift = self._shift()
            curvature, compliance = curvature + shift[: curvature.size], compliance + shift[curvature.size :]
        super().factor(curvature, compliance)

    def allow(self, at: Iterate, primal: float, dual: float) -> None:
        units = self.units
        levels = units.primal * (primal + 0.1 * EPS), units.dual * (dual + 0.1 * EPS)
        passes.allow(self.latest, at.value, units.scale, self._form.size, *levels, self.system.allowed)


class CompiledEquations(RowEquations):
    """While it `is_unjudged`, `review` ends the path once the error is at most `ripe`."""

    ripe = 0.0
    barrier: CompiledBarrier
    _problem: CompiledProblem

    def __init__(self, run: Run, tuning: Tuning, analysis: Analysis) -> None:
        super().__init__(run, tuning, CompiledProblem(run, tuning.regularisation, analysis))
        self.barrier = CompiledBarrier(self.barrier)
        self._error, self._idle, self._rests = math.inf, 0, 0
        self._judged_below = 100.0 * run.judge.tol if may_go_unpolished(run) else -math.inf
        if run.watched or run.rough or run.max_iter is not None:
            self.judge_each_iterate()

    @property
    def is_unjudged(self) -> bool:
        return self._judged_below < 0

    @property
    def is_ripe(self) -> bool:
        return self._error <= self.ripe

    def judge_each_iterate(self) -> None:
        self._judged_below = math.inf

    def offer(self) -> bool:
        """Show the judge the iterate that `review` saw."""
        return self._problem.offer(self._at, may_conflict=self._idle > 0)

    def review(self) -> bool:
        problem, barrier, units, judge = self._problem, self.barrier, self._units, self._run.judge
        self._at = at = problem.evaluate(barrier.value, self._y)
        primal, dual, total = passes.measure(barrier.state, problem.limits, problem.latest, units.scale, self._size)
        self._errors = primal, dual
        self._adapt_units()
        before, self._error = self._error, self.error(total)
        self._idle = 0 if self._error < _PROGRESS * before else self._idle + 1
        if self._error <= self._judged_below:
            return self.offer()
        if self._idle and not self._idle % _IDLE_STEPS and judge.offer_farkas(at.y[judge.form.fit_rows :]):
            return True
        return self.is_unjudged and self.is_ripe

    def _adapt_units(self) -> None:
        """They need be right only roughly, so once they have settled they are measured less often."""
        at, units = self._at, self._units
        if self._rests:
            self._rests -= 1
            return
        primal, dual = units.primal, units.dual
        units.adapt(at.value, at.slope, at.y)
        if 1 / _SETTLED < units.primal / primal < _SETTLED and 1 / _SETTLED < units.dual / dual < _SETTLED:
            self._rests = _REST

    def remember_face(self) -> Face | None:  # type: ignore[override]
        return self.face() if self._error <= _WORTH_REMEMBERING else None

    def solve(self, force: Vector) -> tuple[Vector, Vector]:
        latest, step = self._problem.latest, np.empty(force.size)
        passes.eliminate_slacks(force, latest, self._compliance, step)
        solution = self._problem.system.solved(step, insists=False)
        passes.restore_slacks(force, latest, self._compliance, solution, step)
        return step, solution[self._size :]

    def solve_on(self, face: Face) -> Face:
        """Proximal steps. Exact ones would let rounding carry x and y far along a degenerate face, and off it."""
        self._problem.is_proximal = True
        try:
            return super().solve_on(face)
        finally:
            self._problem.is_proximal = False

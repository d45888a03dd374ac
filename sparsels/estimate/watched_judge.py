"""The judge of an estimate, which ends the run in the middle of an iteration if that has answered the question."""

import math

from sparsels.estimate.watch import Watch
from sparsels.form.form import Form
from sparsels.form.point import Point
from sparsels.judge.dual_bound import Dual
from sparsels.judge.judge import Judge
from sparsels.linalg.arrays import Vector
from sparsels.methods import range_space
from sparsels.methods.run import Run, system_for
from sparsels.plan.routes.mesh import RANGE_SPACE


class WatchedJudge(Judge):
    """It judges as any other. What a method would do after an offer, such as a repair, can cost as much again."""

    run: Run  # whose observer sees each offer

    def __init__(self, form: Form, tol: float, watch: Watch) -> None:
        super().__init__(form, tol)
        self._watch, self._tilted_at = watch, 0

    def offer_point(self, point: Point, *, residual: Vector | None = None, rows: Vector | None = None) -> bool:
        self._watch.try_point(self, point)
        super().offer_point(point, residual=residual, rows=rows)
        self._follow_up()
        return self.decided

    def offer_dual(self, dual: Dual) -> None:
        super().offer_dual(dual)
        self._follow_up()

    def _follow_up(self) -> None:
        run = self.run
        if self.decided or run.observer is None:
            return
        run.observer(run)
        if run.iteration > self._tilted_at and run.steps and run.steps[-1][0] == RANGE_SPACE.name:
            self._tilted_at = run.iteration
            self._tilt()

    def _tilt(self) -> None:
        """A round of that method solves a relaxation, whose bound is lost to rounding until its factor mends that."""
        system = system_for(range_space.without_rows(self.form), "auto", self.run.check_time, math.inf)
        dual = self.last_dual
        if dual and not dual.correction and (tilted := self.repair.tilted(dual, lambda load: system.step(load, 1.0))):
            self.offer_dual(tilted)

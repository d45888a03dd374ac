"""What a method is handed: the form, the judge, and the limits that end it."""

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import pairwise

import numpy as np

from sparsels.form.form import Form
from sparsels.judge.judge import Judge
from sparsels.linalg.arrays import Vector
from sparsels.linalg.jit import compiler_loaded
from sparsels.linalg.systems.base import System
from sparsels.linalg.systems.choose import choose_system
from sparsels.linalg.threads import limited_threads
from sparsels.methods.options import Gradient, Ubi
from sparsels.result import Status


class Halt(Exception):
    """A limit was reached, or the caller asked to stop. Methods let it pass."""

    def __init__(self, status: Status) -> None:
        self.status = status


@dataclass(eq=False)
class Run:
    """One solve. A method is a function of a run::

        for _ in run.iterations(100):
            x = ...
            if run.judge.offer(x):
                return
            run.note(x)

    It returns when the judge has decided or progress has stalled. Only the judge sets a status.
    """

    form: Form
    judge: Judge
    x0: Vector | None = None  # a warm start, inside the bounds
    rows0: Vector | None = None  # multipliers of the rows to go with it
    is_resolve: bool = False  # the start answers other data, so it is not worth judging
    linear_solver: str = "auto"  # what the caller asked for
    options: Gradient | Ubi | None = None  # in the form's sense: z0 is negated for a maximisation
    max_iter: int | None = None
    deadline: float = math.inf  # on the clock of `time.perf_counter`
    observer: Callable[["Run"], None] | None = None  # sees each iteration, and may raise `Halt`
    watched: bool = False  # the observer reads each point and bracket, so a rewrite must bring each one back
    rough: bool = False  # a rough bracket may end the run, so one is worth some work early on
    budget: Callable[["Run"], None] | None = None  # the plan's; before an iteration it may raise, to change the route
    charged: float = 0.0  # add the predicted seconds of work other than counted products, for the budget to see
    steps: list[tuple[str, float]] = field(default_factory=list)  # each route or rewrite begun, and when
    method: str = "none"
    linear_solver_used: str = "none"  # a method sets this once it has chosen
    iteration: int = 0
    out_of_iterations: bool = False
    latest: Vector | None = field(default=None, repr=False)
    latest_objective: float | None = None

    def iterations(self, default_limit: int) -> Iterator[int]:
        """Count a method's iterations, up to the caller's `max_iter` over the whole run or else `default_limit`."""
        self.out_of_iterations = False
        for count in range(default_limit if self.max_iter is None else self.max_iter + 1):
            if self.max_iter is not None and self.iteration >= self.max_iter:
                raise Halt(Status.iteration_limit)
            self.check_time()
            if self.budget is not None:
                self.budget(self)
            self.iteration += 1
            yield count
        self.out_of_iterations = True

    def note(self, x: Vector, objective: float | None = None) -> None:
        """End an iteration at `x`, which is judged if a limit strikes next. Pass the objective if it is at hand."""
        self.latest, self.latest_objective = x, objective
        if self.observer is not None:
            self.observer(self)

    def check_time(self) -> None:
        """Raise `Halt` once the time is up. Inner loops call this."""
        check_deadline(self.deadline)

    def system(self, max_seconds: float = math.inf) -> System:
        """The linear system for this form's H and B; its analysis is kept with the form.

        Under "auto", a factor that does not fit or takes over `max_seconds` gives way to an iterative solver.
        """
        system = system_for(self.form, self.linear_solver, partial(check_deadline, self.deadline), max_seconds)
        self.linear_solver_used = system.name
        return system

    @property
    def route(self) -> tuple[tuple[str, float], ...]:
        """The steps so far, each with its seconds."""
        marks = [*self.steps, ("", time.perf_counter())]
        return tuple((name, end - start) for (name, start), (_, end) in pairwise(marks))

    def start(self) -> Vector:
        """A new array to start from: the best point so far, which is at first the warm start or zero, clipped."""
        return self.judge.best.x.copy()

    def child(self, form: Form, tol: float, x0: Vector | None = None) -> "Run":
        """A run for a subproblem: it shares the clock and the linear solver, and is not observed."""
        judge = Judge(form, tol, x0)
        return Run(form, judge, x0=x0, linear_solver=self.linear_solver, deadline=self.deadline)

    @contextmanager
    def continued(
        self, form: Form, judge: Judge, x0: Vector | None, rows0: Vector | None, note: Callable[["Run", Vector], None]
    ) -> Iterator["Run"]:
        """This run on a rewritten form, under the same limits and counts. `note` is to pass each iteration on."""

        def observe(inner: Run) -> None:
            self._take_counts(inner)
            assert inner.latest is not None
            note(inner, inner.latest)

        inner = replace(self, form=form, judge=judge, x0=x0, rows0=rows0, observer=observe, latest=None)
        try:
            yield inner
        finally:
            self._take_counts(inner)

    def _take_counts(self, inner: "Run") -> None:
        self.iteration, self.out_of_iterations, self.charged = inner.iteration, inner.out_of_iterations, inner.charged
        self.method, self.linear_solver_used = inner.method, inner.linear_solver_used


@contextmanager
def computing(form: Form, threads: int | None = None) -> Iterator[None]:
    """The setting in which methods run. They test for infinity and NaN where it matters, so NumPy need not warn."""
    with limited_threads(threads), compiler_loaded(form.needs_compiler), np.errstate(all="ignore"):
        yield


def system_for(form: Form, wish: str, check_time: Callable[[], None], max_seconds: float) -> System:
    """`Run.system`, for a caller that has no run."""
    # A system holds its latest factor, so threads cannot share one.
    key = (form.H, form.A, form.C, wish, threading.get_ident())
    system = form.systems.get(key)
    if system is None or (not system.direct and system.seconds <= max_seconds and system.seconds < math.inf):
        system = choose_system(
            form.H, form.B, check_time, size=form.size, fit_rows=form.fit_rows, wish=wish, max_seconds=max_seconds
        )
        form.systems[key] = system
    system.check_time = check_time
    return system


def check_deadline(deadline: float) -> None:
    """Raise `Halt` once the clock of `time.perf_counter` has passed `deadline`."""
    if time.perf_counter() > deadline:
        raise Halt(Status.time_limit)

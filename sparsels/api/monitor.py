"""Watch a run: keep its history, call the caller's callback, and show progress."""

import math
import sys
import time
from collections.abc import Callable

from sparsels.form.point import Point
from sparsels.methods.run import Halt, Run
from sparsels.result import Record, State, Status

_LONGEST_HISTORY = 2000  # records: more than a plot can show
_REDRAW_SECONDS, _LOG_SECONDS = 0.1, 1.0  # between lines of progress, on a terminal and in a log


class Monitor:
    """The observer of a run. It reports in the caller's sense: `sense` is -1 for a maximisation."""

    def __init__(
        self, started: float, sense: float, callback: Callable[[State], bool | None] | None, progress: bool
    ) -> None:
        self.history: list[Record] = []
        self._started = started
        self._sense = sense
        self._callback = callback
        self._progress = progress
        self._stride = 1
        self._shown_at = -math.inf

    def __call__(self, run: Run) -> None:
        x = run.form.clip(run.latest) if self._callback and run.latest is not None else None
        objective = run.latest_objective
        if objective is None and x is not None:
            objective = Point(run.form, x).objective
        record = self._record(run, run.judge.last.objective if objective is None else objective)
        if run.iteration % self._stride == 0:
            self._keep(record)
        if self._progress and record.seconds >= self._shown_at + (_REDRAW_SECONDS if _on_terminal() else _LOG_SECONDS):
            self._show(run, record, last=False)
        if self._callback and x is not None and self._callback(State(**record._asdict(), method=run.method, x=x)):
            raise Halt(Status.stopped)

    def finish(self, run: Run) -> Record:
        """Record the outcome as the last line of the history."""
        record = self._record(run, run.judge.best.objective)
        if self.history and self.history[-1].iteration == record.iteration:
            self.history.pop()
        self.history.append(record)
        if self._progress:
            self._show(run, record, last=True)
        return record

    def _record(self, run: Run, objective: float) -> Record:
        lower, upper = run.judge.lower_bound, run.judge.upper_bound
        if self._sense < 0:
            lower, upper = -upper, -lower
        seconds = time.perf_counter() - self._started
        return Record(run.iteration, seconds, run.form.counter.products, self._sense * objective + 0.0, lower, upper)

    def _keep(self, record: Record) -> None:
        self.history.append(record)
        if len(self.history) > _LONGEST_HISTORY:
            self.history, self._stride = self.history[::2], 2 * self._stride

    def _show(self, run: Run, record: Record, last: bool) -> None:
        self._shown_at = record.seconds
        line = (
            f"{run.method} {record.iteration:>5}  objective {record.objective:.9g}  "
            f"in [{record.lower_bound:.7g}, {record.upper_bound:.7g}]  {record.seconds:.1f} s"
        )
        if _on_terminal():
            print(f"\r{line}\x1b[K", end="\n" if last else "", file=sys.stderr, flush=True)
        else:
            print(line, file=sys.stderr, flush=True)


def _on_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()

"""Run a batch: take what the checkpoint has, have an engine do the rest, and store what arrives."""

import os
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing
from typing import TypeAlias

from sparsels.batch.checkpoint import Checkpoint, Keys
from sparsels.batch.fingerprint import fingerprint
from sparsels.batch.jobs import Answer, Job, Outcome
from sparsels.batch.unsolved import failed_result

Outcomes: TypeAlias = Generator[tuple[Job, Outcome], None, None]
Engine: TypeAlias = Callable[[Iterator[Job], Keys | None], Outcomes]  # `attempt` each job, in any order
Receiver: TypeAlias = Callable[[Job, Answer, bool], None]  # the flag says that the answer was in the checkpoint


class Runner:
    """Sees to it that every job gets exactly one answer."""

    def __init__(self, checkpoint: str | os.PathLike[str] | None) -> None:
        self._checkpoint = None if checkpoint is None else Checkpoint(checkpoint)
        self._source_error: Exception | None = None
        self._warned = False

    def run(self, jobs: Iterable[Job], engine: Engine, receive: Receiver) -> None:
        """If `jobs` raises, the work under way is finished and stored first."""
        known = None if self._checkpoint is None else self._checkpoint.keys
        torn = self._collect(engine(self._not_stored(jobs, receive), known), receive)
        if torn:
            self._collect(_unless_changed(engine(iter(torn), Keys()), torn), receive)
        if self._source_error is not None:
            raise self._source_error

    @property
    def has_files(self) -> bool:
        return self._checkpoint is not None and bool(self._checkpoint.keys)

    def has_stored(self, job: Job) -> bool:
        """Whether the checkpoint has a file for a job that `is_at_hand`."""
        return self._checkpoint is not None and fingerprint(job.content()) in self._checkpoint.keys

    def _not_stored(self, jobs: Iterable[Job], receive: Receiver) -> Iterator[Job]:
        """Answer here what need not travel to a worker to be recognised."""
        try:
            for job in jobs:
                stored = self._stored(job)
                if stored is None:
                    yield job
                else:
                    receive(job, stored, True)
        except Exception as error:
            self._source_error = error

    def _stored(self, job: Job) -> Answer | None:
        if self._checkpoint is None or not self._checkpoint.keys or not job.is_at_hand:
            return None
        return self._checkpoint.load(fingerprint(job.content()))

    def _collect(self, outcomes: Outcomes, receive: Receiver) -> dict[Job, str | None]:
        """Returns the jobs that were skipped for a file that turned out to be torn, with their keys."""
        torn = {}
        with closing(outcomes):
            for job, (answer, key, _) in outcomes:
                if answer is not None:
                    self._store(key, answer)
                    receive(job, answer, False)
                elif self._checkpoint and key and (stored := self._checkpoint.load(key)) is not None:
                    receive(job, stored, True)
                else:
                    torn[job] = key
        return torn

    def _store(self, key: str | None, answer: Answer) -> None:
        if self._checkpoint is None or key is None:
            return
        try:
            self._checkpoint.store(key, answer)
        except OSError as error:  # a full disk must not cost the results in memory
            if not self._warned:
                warnings.warn(f"the batch goes on, but results are missing from its checkpoint: {error}", stacklevel=5)
            self._warned = True


def _unless_changed(outcomes: Outcomes, keys: dict[Job, str | None]) -> Outcomes:
    """By a second pass, a generator may have reused a job's data for another problem."""
    with closing(outcomes):
        for job, outcome in outcomes:
            if outcome.key not in (None, keys[job]):
                cause = (
                    f"its checkpoint file is torn, and its data have changed since; delete {keys[job]}.npz and rerun"
                )
                outcome = Outcome(failed_result(job.name, cause, job.size))
            yield job, outcome

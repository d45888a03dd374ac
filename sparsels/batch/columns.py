"""The way of many right-hand sides: through the compiled loop in blocks, and what it leaves to the general solver."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsels.batch import engines
from sparsels.batch.cluster import Cluster
from sparsels.batch.family import BlockJob, ColumnJob, Family
from sparsels.batch.jobs import Answer, Job
from sparsels.batch.pilot import for_columns, frees_too_many
from sparsels.batch.results import BatchResult
from sparsels.batch.runner import Runner
from sparsels.batch.table import Table
from sparsels.batch.tabled import TabledResults
from sparsels.errors import InvalidProblem
from sparsels.methods.active_set import columns as compiled_loop
from sparsels.problems import LeastSquares
from sparsels.problems.later_inputs import in_problem_order
from sparsels.problems.validation import as_real_array
from sparsels.result import Result

# Checkpoints depend on these two, so they must not change.
_BLOCK_WORK = 1 << 23  # entries of A times columns of B: some 10 ms, which hides the cost of a job
_BLOCK_WIDTHS = (64, 8192)
_SAMPLE = 7  # columns of a block that are looked up in a checkpoint; odd, for a majority


class Columns:
    """The columns of `B`, which comes from `as_columns`. `advance` is told how many more are finished."""

    def __init__(self, family: Family, B: Any, start: Callable[[int], Any], advance: Callable[[int], None]) -> None:
        self._family, self._B, self._start, self._advance = family, B, start, advance
        self._count: int = B.shape[1]
        self._results: dict[int, Result] = {}
        self._reused = 0
        form, settings = family.form, family.options.settings
        unforced = settings.method_name == settings.linear_solver == "auto" and settings.callback is None
        compiled = unforced and compiled_loop.suits(form, self._count)
        compiled = compiled and not frees_too_many(family, map(self._column, range(self._count)))
        self._table = Table.unsettled(self._count, form.size, form.row_lb.size) if compiled else None

    def solve(self, runner: Runner, cluster: Cluster | None) -> None:
        threads = self._family.options.settings.threads
        left: Sequence[int] = range(self._count)
        if self._table is not None:
            engine = engines.on_threads(threads) if cluster is None else engines.on_cluster(cluster, threads)
            runner.run(self._blocks(runner), engine, self._receive_block)
            left = np.flatnonzero(~self._table.settled).tolist()
        runner.run(map(self._column, left), for_columns(self._family, len(left), cluster), self._receive_column)

    def batch(self, seconds: float, names: tuple[str, ...] | None = None) -> BatchResult:
        tabled = None if self._table is None else TabledResults(self._family, self._table)
        size = self._family.problem.size
        return BatchResult(self._results, reused=self._reused, seconds=seconds, names=names, size=size, tabled=tabled)

    def _blocks(self, runner: Runner) -> Iterator[Job]:
        # The width depends on A alone, so that a checkpoint serves any cluster and a longer B.
        width = int(np.clip(_BLOCK_WORK // (self._B.shape[0] * self._family.problem.size), *_BLOCK_WIDTHS))
        for start in range(0, self._count, width):
            block = BlockJob(start, self._family, self._B[:, start : start + width])
            if not self._is_stored_by_column(range(start, start + block.B.shape[1]), runner) or runner.has_stored(
                block
            ):
                yield block

    def _is_stored_by_column(self, columns: range, runner: Runner) -> bool:
        """As after a run with too few columns for the compiled loop, or by a release whose loop took less."""
        sample = columns[:_SAMPLE]
        return runner.has_files and 2 * sum(runner.has_stored(self._column(index)) for index in sample) > len(sample)

    def _column(self, index: int) -> Job:
        b = np.array(as_real_array("B", self._B[:, index : index + 1])).reshape(-1)
        b.flags.writeable = False
        return ColumnJob(index, self._family, b, self._start(index))

    def _receive_block(self, job: Job, answer: Answer, stored: bool) -> None:
        if isinstance(answer, Table) and self._table is not None:  # if the block failed, its columns stay unsettled
            self._table.write(job.index, answer)
            self._reused += stored * int(answer.optimal.sum())
            self._advance(int(answer.settled.sum()))

    def _receive_column(self, job: Job, answer: Answer, stored: bool) -> None:
        assert isinstance(answer, Result)
        self._results[job.index] = answer
        self._reused += stored
        self._advance(1)


def as_columns(B: Any, problem: LeastSquares) -> Any:
    """B as a real array or a canonical CSC matrix, with NaN for what is masked.

    An array keeps its type and its place if it can: it may be a huge image.
    """
    B, rows = in_problem_order("B", B, problem), problem.b.size
    if sp.issparse(B) and B.ndim == 2:
        as_real_array("B", np.zeros(0, B.dtype))
        B = sp.csc_array(B.astype(np.float64), copy=True)
        B.sum_duplicates()
    elif isinstance(B, np.ndarray) and B.dtype.kind in "biuf" and not np.ma.is_masked(B):
        B = np.asarray(B)
    else:
        B = as_real_array("B", B, masked_as_nan=True)
    if B.ndim != 2 or B.shape[0] != rows:
        cure = "pass B.T" if B.shape[1:] == (rows,) else "put each right-hand side in a column"
        raise InvalidProblem(f"B has shape {B.shape}, but needs ({rows}, k): one row for each row of A; {cure}")
    return B

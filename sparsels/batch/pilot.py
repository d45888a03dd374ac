"""Right-hand sides for the general solver. The first is a pilot: how its solve went shows what the others can share."""

import math
import time
from collections.abc import Generator, Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np

from sparsels.batch import engines
from sparsels.batch.checkpoint import Keys
from sparsels.batch.cluster import Cluster
from sparsels.batch.family import Family
from sparsels.batch.fingerprint import fingerprint
from sparsels.batch.jobs import Job, Outcome, attempt, matrices_of
from sparsels.batch.runner import Engine, Outcomes
from sparsels.linalg import rates
from sparsels.linalg.arrays import is_operator
from sparsels.linalg.products.normal import LANES
from sparsels.linalg.structure import entry_count
from sparsels.linalg.structured import Structured
from sparsels.linalg.threads import available_cores, thread_count
from sparsels.methods import block_gradient
from sparsels.plan.routes import catalog
from sparsels.plan.schedule import Quotes
from sparsels.plan.structure import Structure
from sparsels.result import Result

_FEWEST_GROUPED = 6  # columns for each worker; a step on a block costs as much as three steps on one column
_MOST_PILOTS = 8  # a column of zeros or of NaN shows nothing
_LARGEST_GROUP = 3 * LANES  # columns; the more take turns in the lanes, the fewer lanes idle at the end
_STEPS_PER_PRODUCT = 12  # of the pilot; on tomography a column needs 2 to 6, since the pilot multiplies part of A only
_SOLVE_SECONDS = 2e-3  # of a small solve, beyond its route's price: the plan, the judge and the result
_LOOP_CORES = 2  # that the compiled loop is credited with; a checkpoint must not depend on the machine
_THREADED_ENTRIES = (20_000, 4_000_000)  # below, a solve is mostly Python; above, it uses all cores by itself


def for_columns(family: Family, count: int, cluster: Cluster | None) -> Engine:
    """An engine for `count` of the family's `ColumnJob`s."""
    threads = family.options.settings.threads
    plain = engines.in_this_process(threads) if cluster is None else engines.on_cluster(cluster, threads)

    def engine(jobs: Iterator[Job], known: Keys | None) -> Outcomes:
        cores = min(threads or thread_count(), available_cores()) if cluster is None else _worker_threads(cluster)
        is_many = count > _FEWEST_GROUPED * (1 if cluster is None else cores)
        may_group = is_many and _may_group(family, cores if cluster is None else 1)
        pilot = yield from _pilot(islice(jobs, _MOST_PILOTS if may_group or cluster is None else 0), known, plain)
        parallel = engines.on_threads(threads) if cluster is None and _is_safe_for_threads(family) else plain
        if pilot and may_group and pilot.success and pilot.method == "gradient":
            size = max(LANES, math.ceil(count / cores / math.ceil(count / cores / _LARGEST_GROUP)))
            parts = iter(lambda: list(islice(jobs, size)), [])
            yield from _in_groups(
                (_Group(part, _STEPS_PER_PRODUCT * pilot.products) for part in parts), known, parallel
            )
        else:
            yield from (parallel if pilot and _gains_by_threads(family, pilot) else plain)(jobs, known)

    return engine


def frees_too_many(family: Family, jobs: Iterator[Job]) -> bool:
    """Whether the compiled loop would lose to the general solver, by a trial column.

    Damping lets a wide matrix free more variables than it has rows. The loop frees them one by one, each for a pass
    over the free columns of the Gram matrix, while the general solver works on the small side.
    """
    form = family.form
    if not form.ridge or form.size <= form.b.size:
        return False
    quotes = Quotes(Structure(form), catalog.ROUTES, family.options.settings.tol)
    if (route := quotes.cheapest()) is None:
        return False
    most_free = math.sqrt(_LOOP_CORES * (_SOLVE_SECONDS + quotes.prices[route]) / (rates.DENSE_ENTRY * form.size))
    for job in islice(jobs, _MOST_PILOTS if most_free < form.size else 0):
        result = attempt(job, None, family.options.settings.threads).answer
        if isinstance(result, Result) and result.success and result.iterations:
            return bool(np.count_nonzero((form.lb < result.x) & (result.x < form.ub)) > most_free)
    return False


def _pilot(
    jobs: Iterator[Job], known: Keys | None, engine: Engine
) -> Generator[tuple[Job, Outcome], None, Result | None]:
    """Run one job after another, until one has taken some work. Returns its result."""
    for job in jobs:
        [(_, outcome)] = engine(iter([job]), known)
        yield job, outcome
        if isinstance(outcome.answer, Result) and outcome.answer.iterations:
            return outcome.answer
    return None


def _worker_threads(cluster: Cluster) -> int:
    try:
        return max(1, sum(cluster.workers().running.values()))
    except ConnectionError:  # the dispatcher will say so
        return 1


def _may_group(family: Family, threads: int) -> bool:
    """Steps on a block heed no option that holds for each column by itself."""
    settings = family.options.settings
    limits = (settings.max_iter, settings.time_limit, settings.callback, family.options.screen)
    is_plain = settings.method in ("auto", "gradient") and all(limit is None for limit in limits)
    return is_plain and block_gradient.suits(family.form, threads)


def _is_safe_for_threads(family: Family) -> bool:
    """The caller's own operators and callback may not be."""
    matrices = matrices_of(family.problem)
    is_foreign = any(is_operator(matrix) and not isinstance(matrix, Structured) for matrix in matrices)
    return not is_foreign and family.options.settings.callback is None


def _gains_by_threads(family: Family, pilot: Result) -> bool:
    """CHOLMOD holds the GIL, and has threads of its own."""
    least, most = _THREADED_ENTRIES
    return least <= entry_count(family.form.A, family.form.C) <= most and pilot.linear_solver != "cholmod"


def _in_groups(groups: Iterator[Job], known: Keys | None, engine: Engine) -> Outcomes:
    """Each column keeps its own outcome and checkpoint. Those of a group that fails are tried again alone."""
    alone: list[Job] = []
    for group, (answer, _, _) in engine(groups, None):
        assert isinstance(group, _Group)
        if not isinstance(answer, list):
            alone += group.members
            continue
        for job, result in zip(group.members, answer, strict=True):
            yield job, Outcome(result, None if known is None else fingerprint(job.content()))
    yield from engine(iter(alone), known)


@dataclass(eq=False)
class _Group(Job):
    """Columns that take their gradient steps together. The general solver judges each, and finishes it if need be."""

    members: list[Any]
    most_steps: int
    name: str = "a group of columns"

    def content(self) -> Any:
        return [job.content() for job in self.members]

    def run(self) -> list[Result]:
        started, family = time.perf_counter(), self.members[0].family
        finite = [job for job in self.members if np.isfinite(job.b).all()]
        starts = [getattr(job.x0, "x", job.x0) for job in finite]
        reached = dict(zip(finite, family.approach([job.b for job in finite], starts, self.most_steps), strict=True))
        seconds = (time.perf_counter() - started) / len(self.members)
        return [_finished(job, reached.get(job, (None, 0)), seconds) for job in self.members]


def _finished(job: Any, reached: tuple[Any, int], seconds: float) -> Result:
    x, steps = reached
    result = attempt(replace(job, x0=x), None, None).answer
    assert isinstance(result, Result)
    return replace(
        result,
        method="gradient" if steps and not result.iterations else result.method,
        iterations=result.iterations + steps,
        products=result.products + 2 * steps,
        seconds=result.seconds + seconds,
    )

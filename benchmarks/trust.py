"""Look for false answers: solve seeded random problems by every method, and check each against Clarabel.

    python -m benchmarks.trust [--count 20000] [--first 0] [--methods auto interior] [--processes 2]

Each problem is also stopped early, and bracketed by `estimate_bounds`. The exit status is 1 if anything was false.
"""

import argparse
import multiprocessing
import sys
import traceback
from collections import Counter
from functools import partial

from threadpoolctl import threadpool_limits

from tests import trials

HANG_SECONDS = 30.0
EARLY, ESTIMATED = "stopped early", "estimated"
FAULTS = ("FALSE", "CRASH", "time_limit")


def run_seed(seed: int, methods: list[str], max_iter: int | None) -> list[tuple[int, str, str, str]]:
    trial = trials.make_trial(seed)
    known = trials.reference(trial.plain)

    def solved(method: str, limit: int | None) -> str | None:
        result = trials.solve_with(trial, method, max_iter=limit, time_limit=HANG_SECONDS)
        if result is not None:
            trials.check(trial, result, known)
        return None if result is None else str(result.status)

    runs = {method: partial(solved, method, max_iter if method == "gradient" else None) for method in methods}
    runs[EARLY] = partial(solved, methods[seed % len(methods)], 1 + seed % 5)
    runs[ESTIMATED] = partial(trials.check_estimate, trial, known, max_products=3 + seed % 200)
    outcomes = []
    for label, run in runs.items():
        try:
            if (outcome := run()) is not None:
                outcomes.append((seed, label, outcome, f"{trial.kind}; the reference says {known[0]}"))
        except Exception as error:
            where = traceback.extract_tb(error.__traceback__)[-1]
            fault = "FALSE" if isinstance(error, AssertionError) else "CRASH"
            outcomes.append((seed, label, fault, f"{trial.kind}: {error!r} at {where.name}:{where.lineno}"))
    return outcomes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--count", type=int, default=20_000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--methods", nargs="+", choices=trials.METHODS, default=list(trials.METHODS))
    parser.add_argument("--gradient-steps", type=int, default=300, help="the iteration limit of the gradient method")
    parser.add_argument("--processes", type=int, default=1)
    parser.add_argument("--show", nargs="+", default=[], metavar="STATUS", help="list these outcomes too")
    arguments = parser.parse_args()
    task = partial(run_seed, methods=arguments.methods, max_iter=arguments.gradient_steps)
    tally: dict[str, Counter[str]] = {label: Counter() for label in (*arguments.methods, EARLY, ESTIMATED)}
    with multiprocessing.Pool(arguments.processes, threadpool_limits, (1,)) as pool:
        for outcomes in pool.imap(task, range(arguments.first, arguments.first + arguments.count), 10):
            for seed, label, outcome, note in outcomes:
                tally[label][outcome] += 1
                if outcome in FAULTS or (outcome in arguments.show and label != EARLY):
                    print(f"seed {seed} {label}: {outcome}: {note}", flush=True)
    for label, count in tally.items():
        print(f"{label:15} {count.total():6} solves:", ", ".join(f"{n} {name}" for name, n in count.most_common()))
    sys.exit(any(count[fault] for count in tally.values() for fault in FAULTS))


if __name__ == "__main__":
    main()

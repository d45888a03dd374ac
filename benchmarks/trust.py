"""Look for false claims: solve seeded problems of the kinds that people write, and check each in exact arithmetic.

    python -m benchmarks.trust [--count 100000] [--first 0] [--processes 2] [--padding 20]

Each problem is solved by `auto` at a `tol` from 1e-3 to 1e-10. In rotation it also goes to a named method, an early
stop, `estimate_bounds`, `verify` or the loop of `solve_many`. The exit status is 1 if anything was false.
"""

import argparse
import multiprocessing
import sys
from collections import Counter, defaultdict
from functools import partial

from threadpoolctl import threadpool_limits

from tests.exact.claims import check_seed


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--count", type=int, default=100_000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--processes", type=int, default=1)
    parser.add_argument("--padding", type=int, default=0, help="set each problem beside this many ordinary ones")
    parser.add_argument("--show-undecided", action="store_true")
    arguments = parser.parse_args()
    seeds = range(arguments.first, arguments.first + arguments.count)
    tally: dict[str, Counter[str]] = defaultdict(Counter)
    undecided: Counter[str] = Counter()
    has_fault = False
    with multiprocessing.Pool(arguments.processes, threadpool_limits, (1,)) as pool:
        for outcomes in pool.imap(partial(check_seed, padding=arguments.padding), seeds, 20):
            for outcome in outcomes:
                tally[outcome.way][outcome.result] += 1
                is_undecided = outcome.way == "auto" and outcome.result == "undecided"
                undecided[outcome.family] += is_undecided
                has_fault |= outcome.fault
                if outcome.fault or (is_undecided and arguments.show_undecided):
                    print("seed", *outcome, flush=True)
    for way, count in tally.items():
        print(f"{way:16} {count.total():7}:", ", ".join(f"{n} {result}" for result, n in count.most_common()))
    print("undecided by auto:", ", ".join(f"{n} {family}" for family, n in (+undecided).most_common()) or "none")
    sys.exit(has_fault)


if __name__ == "__main__":
    main()

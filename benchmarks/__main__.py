"""Run sparsels and its peers side by side."""

import json
import sys
from pathlib import Path

from benchmarks import report
from benchmarks.options import new_parser, parse
from benchmarks.race import Race
from benchmarks.solvers import PEERS


def main(arguments=None):
    parser = new_parser("benchmarks", __doc__, ["main", "applications"])
    add = parser.add_argument
    add("--peers", nargs="*", choices=PEERS, help="in place of each workload's own list; give none to skip the peers")
    add("--first", type=int, metavar="N", help="run only the N peers that are likeliest to win")
    add("--quick", action="store_true", help="run the likeliest peer only, at one tolerance, and end it early")
    add(
        "--multiple",
        type=float,
        metavar="K",
        help="with --quick, end a peer at K times sparsels (default slack x target)",
    )
    add("--cap", type=float, default=100.0, help="seconds allowed to any run (default 100)")
    add("--slack", type=float, default=1.3, help="stop a peer at this multiple of the fastest so far (default 1.3)")
    add("--without-cholmod", action="store_true", help="run sparsels as if scikit-sparse were absent")
    add("--forced", nargs="+", default=[], metavar="METHOD[/SOLVER]", help="also time these, to compare with auto")
    add("--reuse", type=Path, metavar="FILE", help="take the peers' times from an earlier --json file")
    options = parse(parser, arguments)
    race, rows = Race(options, report.log_entry), []
    if options.reuse:
        race.reuse(json.loads(options.reuse.read_text())["rows"])
    for name in options.workloads:
        try:
            rows.append(race.row(name))
        except FileNotFoundError as missing:
            print(f"{name} is left out: {missing}", file=sys.stderr)
        report.save(options.json, rows)
    faults = report.print_race(rows)
    for fault in faults:
        print(fault)
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())

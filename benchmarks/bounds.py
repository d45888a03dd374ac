"""The width and the time of `estimate_bounds`, beside Chan's estimate and the full solve."""

import sys
from functools import partial

from benchmarks import report
from benchmarks.audit import ACCURACY, audit
from benchmarks.cases import CASES
from benchmarks.options import new_parser, parse
from benchmarks.timing import best_seconds
from sparsels import InvalidProblem, estimate_bounds, solve

_ESTIMATES = {"dual, 10%": {"rel_gap": 0.1}, "dual, defaults": {}, "chan": {"method": "chan"}}


def measure(name, scale, seed, repeats):
    problem = CASES[name].build(scale, seed)
    result = solve(problem, tol=ACCURACY)
    solve_seconds = best_seconds(partial(solve, problem, tol=ACCURACY), repeats)
    optimum = audit(problem, result.x)[0]
    for label, keywords in _ESTIMATES.items():
        try:
            bounds = estimate_bounds(problem, **keywords)
        except InvalidProblem:  # Chan's estimate takes bounds alone
            continue
        yield {
            "workload": name,
            "estimate": label,
            "lower": bounds.lower,
            "upper": bounds.upper,
            "optimum": optimum,
            "holds": bounds.lower <= result.upper_bound and result.lower_bound <= bounds.upper,
            "products": bounds.products,
            "seconds": best_seconds(partial(estimate_bounds, problem, **keywords), repeats),
            "solve_seconds": solve_seconds,
        }


def _cells(row):
    return [
        row["workload"],
        row["estimate"],
        f"[{row['lower']:.6g}, {row['upper']:.6g}]{'' if row['holds'] else ' FALSE'}",
        f"{(row['upper'] - row['lower']) / abs(row['optimum']):.2%}",
        row["products"],
        f"{row['seconds']:.3g}",
        f"{row['solve_seconds']:.3g}",
        f"{row['seconds'] / row['solve_seconds']:.0%}",
    ]


def main(arguments=None):
    workloads = ["signal", "signal_wide", "deblur_operator", "deblur", "scattered"]
    parser = new_parser("benchmarks.bounds", __doc__, workloads)
    parser.add_argument("--repeats", type=int, default=2, help="timed runs, of which the best is kept")
    options = parse(parser, arguments)
    names = [name for name in options.workloads if name != "unmixing"]
    rows = [row for name in names for row in measure(name, options.scale, options.seed, options.repeats)]
    report.save(options.json, rows)
    header = ["Workload", "Estimate", "Bracket", "Width", "Products", "Seconds", "Solve, s", "Share of the solve"]
    report.print_table(header, map(_cells, rows))
    return 0 if all(row["holds"] for row in rows) else 1


if __name__ == "__main__":
    sys.exit(main())

"""What `estimate_bounds` gives and costs, as shares of the time of the solve to 1e-6."""

import math
import statistics
import sys
import timeit
from functools import partial

from benchmarks import report
from benchmarks.audit import ACCURACY
from benchmarks.cases import CASES
from benchmarks.options import new_parser, parse
from sparsels import estimate_bounds, solve

UNLIMITED = 10**9  # products


def measure(name, scale, seed, repeats):
    problem = CASES[name].build(scale, seed)
    result = solve(problem, tol=ACCURACY)
    optimum, solve_seconds = result.objective, _seconds(partial(solve, problem, tol=ACCURACY), repeats)
    questions = {
        "tenth": {"rel_gap": 0.1, "max_products": UNLIMITED},
        "defaults": {},
        "half": {"threshold": optimum / 2, "max_products": UNLIMITED},
        "twice": {"threshold": optimum * 2, "max_products": UNLIMITED},
    }
    row = {"workload": name, "optimum": optimum, "solve_seconds": solve_seconds, "holds": True}
    for label, keywords in questions.items():
        bounds = estimate_bounds(problem, **keywords)
        row["holds"] &= bounds.lower <= result.upper_bound and result.lower_bound <= bounds.upper
        row[label] = {
            "width": (bounds.upper - bounds.lower) / abs(optimum),
            "exceeds": bounds.exceeds,
            "products": bounds.products,
            "share": _seconds(partial(estimate_bounds, problem, **keywords), repeats) / solve_seconds,
        }
    both = _seconds(lambda: solve(problem, tol=ACCURACY, x0=estimate_bounds(problem)), repeats)
    return row | {"then_solve": both / solve_seconds}


def _seconds(task, repeats):
    """The best of `repeats` runs. The run that gave the answer has compiled what is needed."""
    return min(timeit.repeat(task, number=1, repeat=repeats))


def summary(rows):
    """(what was measured, its value, its target, whether that is met)."""
    tenths = [row["tenth"]["share"] for row in rows]
    reached = sum(row["tenth"]["width"] <= 0.1 for row in rows)
    narrow = sum(row["defaults"]["width"] < 0.5 for row in rows)
    thresholds = [row[label] for row in rows for label in ("half", "twice")]
    settled = sum(entry["exceeds"] is not None for entry in thresholds)
    tenth, threshold = statistics.geometric_mean(tenths), statistics.geometric_mean(e["share"] for e in thresholds)
    both = statistics.geometric_mean(row["then_solve"] for row in rows)
    return [
        ("Problems that get their 10%", reached, len(rows), reached == len(rows)),
        ("Its share of the solve, geometric mean", f"{tenth:.2f}", "0.33", tenth <= 1 / 3),
        ("Its share of the solve, at most", f"{max(tenths):.2f}", "1", max(tenths) <= 1),
        ("Narrower than half, with the defaults", narrow, math.ceil(0.75 * len(rows)), narrow >= 0.75 * len(rows)),
        ("Thresholds settled", settled, len(thresholds), settled == len(thresholds)),
        ("Their share of the solve, geometric mean", f"{threshold:.2f}", "0.2", threshold <= 0.2),
        ("Default estimate and solve, geometric mean", f"{both:.2f}", "1.25", both <= 1.25),
    ]


def _cells(row):
    return [
        row["workload"] + ("" if row["holds"] else " FALSE"),
        f"{row['solve_seconds']:.3g}",
        f"{row['tenth']['share']:.2f}",
        f"{row['defaults']['width']:.1%} in {row['defaults']['products']}",
        *(f"{row[label]['share']:.2f}" for label in ("half", "twice")),
        f"{row['then_solve']:.2f}",
    ]


def main(arguments=None):
    parser = new_parser("benchmarks.bounds", __doc__, ["main", "applications"])
    parser.add_argument("--repeats", type=int, default=2, help="timed runs, of which the best is kept")
    options = parse(parser, arguments)
    names = [name for name in options.workloads if name != "unmixing"]
    rows = [measure(name, options.scale, options.seed, options.repeats) for name in names]
    report.save(options.json, rows)
    header = ["Workload", "Solve, s", "10%", "Defaults: width, products", "Half", "Twice", "Estimate, then solve"]
    report.print_table(header, map(_cells, rows))
    lines = ([what, value, target, "met" if is_met else "MISSED"] for what, value, target, is_met in summary(rows))
    report.print_table(["Figure", "Measured", "Target", ""], lines)
    return 0 if all(row["holds"] for row in rows) else 1


if __name__ == "__main__":
    sys.exit(main())

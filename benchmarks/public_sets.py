"""Solve the public QP and LP sets beside PIQP and Clarabel, all at their default settings.

    python -m benchmarks.public_sets DATA_FOLDER [--sets maros netlib] [--solvers sparsels] [--only NAME ...]

The folder's index.csv lists each file with its optimal value, or "infeasible". An answer is right when the status is
optimal, each row and bound holds to 1e-6 (1 + the sum of its terms' sizes) and the objective is within
1e-6 max(1, |f*|); or when the status is infeasible and so is the problem. Any other such claim is false.
"""

import argparse
import csv
import multiprocessing
import time
from collections import Counter, defaultdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

import sparsels
from sparsels.cli.samples import FIRST_CALLS

SETS = ("maros", "qps", "netlib", "infeasible")
TIME_LIMIT = 60.0
CLAIMS = ("optimal", "infeasible", "unbounded")


class Model(NamedTuple):
    """A problem as plain arrays: minimise 1/2 x'Hx + c'x with lower <= Cx <= upper and lb <= x <= ub."""

    H: Any
    c: Any
    C: Any
    lower: Any
    upper: Any
    lb: Any
    ub: Any


def plain(problem: sparsels.QuadraticProgram) -> Model:
    size, sign = problem.size, -1.0 if problem.maximize else 1.0
    blocks = [(sp.csr_array((0, size)), np.zeros(0), np.zeros(0)), *problem.constraints]
    if problem.b_ub is not None:
        blocks.append((problem.A_ub, np.full(problem.b_ub.size, -np.inf), problem.b_ub))
    if problem.b_eq is not None:
        blocks.append((problem.A_eq, problem.b_eq, problem.b_eq))
    matrices, lower, upper = zip(*blocks, strict=True)
    H = sp.csr_array((size, size) if problem.H is None else sign * problem.H)
    C = sp.vstack([sp.csr_array(matrix) for matrix in matrices], format="csr")
    return Model(H, sign * problem.c, C, np.concatenate(lower), np.concatenate(upper), *map(np.array, problem.bounds))


def _csc(matrix: Any) -> Any:
    return sp.csc_matrix(matrix, copy=True).sorted_indices()


def run_sparsels(problem: Any, model: Model) -> tuple[str, Any, str]:
    result = sparsels.solve(problem, time_limit=TIME_LIMIT)
    return str(result.status), result.x, f"{result.iterations} it"


def run_piqp(problem: Any, model: Model) -> tuple[str, Any, str]:
    import piqp

    equal = model.lower == model.upper
    ranged = ~equal & (np.isfinite(model.lower) | np.isfinite(model.upper))
    solver = piqp.SparseSolver()
    rows = (_csc(model.C[equal]), model.upper[equal], _csc(model.C[ranged]), model.lower[ranged], model.upper[ranged])
    solver.setup(_csc(model.H), model.c, *rows, model.lb, model.ub)
    names = {piqp.PIQP_SOLVED: "optimal", piqp.PIQP_PRIMAL_INFEASIBLE: "infeasible"}
    status = {**names, piqp.PIQP_DUAL_INFEASIBLE: "unbounded"}.get(solver.solve(), "gave up")
    return status, np.array(solver.result.x), f"{solver.result.info.iter} it"


def run_clarabel(problem: Any, model: Model) -> tuple[str, Any, str]:
    import clarabel

    rows = sp.vstack([model.C, sp.eye_array(model.c.size)], format="csr")
    lower, upper = np.r_[model.lower, model.lb], np.r_[model.upper, model.ub]
    equal = lower == upper
    above, below = ~equal & np.isfinite(upper), ~equal & np.isfinite(lower)
    cones = [clarabel.ZeroConeT(int(equal.sum())), clarabel.NonnegativeConeT(int(above.sum() + below.sum()))]
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.time_limit = False, TIME_LIMIT
    A, b = _csc(sp.vstack([rows[equal], rows[above], -rows[below]])), np.r_[upper[equal], upper[above], -lower[below]]
    answer = clarabel.DefaultSolver(_csc(sp.triu(model.H)), model.c, A, b, cones, settings).solve()
    names = {"Solved": "optimal", "PrimalInfeasible": "infeasible", "DualInfeasible": "unbounded"}
    return names.get(str(answer.status), "gave up"), np.array(answer.x), f"{answer.iterations} it"


SOLVERS = {"sparsels": run_sparsels, "piqp": run_piqp, "clarabel": run_clarabel}


def violation(model: Model, x: Any) -> float:
    activity = np.r_[model.C @ x, x]
    excess = np.maximum(np.r_[model.lower, model.lb] - activity, activity - np.r_[model.upper, model.ub])
    return float(np.max(excess / (1 + np.r_[abs(model.C) @ np.abs(x), np.abs(x)])))


def grade(problem: Any, model: Model, listed: str, status: str, x: Any) -> str:
    """ "right", "FALSE" for a wrong claim, or the status if nothing was claimed."""
    if status not in CLAIMS:
        return status
    if listed == "infeasible":
        return "right" if status == "infeasible" else "FALSE"
    if status != "optimal":
        return "FALSE"
    value = (-1.0 if problem.maximize else 1.0) * (0.5 * x @ (model.H @ x) + model.c @ x) + problem.offset
    close = abs(value - float(listed)) <= 1e-6 * max(1.0, abs(float(listed)))
    return "right" if close and violation(model, x) <= 1e-6 else "FALSE"


def load_kernels(solver: str = "sparsels") -> None:
    """Timings are of compiled kernels."""
    if solver == "sparsels":
        FIRST_CALLS["interior"]()


def attempt(solver: str, path: Path, listed: str) -> tuple[str, float, str]:
    problem = sparsels.read(path)
    model = plain(problem)
    started = time.perf_counter()
    try:
        status, x, note = SOLVERS[solver](problem, model)
    except ValueError as error:
        return "refused", time.perf_counter() - started, str(error)[:60]
    seconds = time.perf_counter() - started
    return ("time_limit" if seconds > TIME_LIMIT else grade(problem, model, listed, status, x)), seconds, note


class Worker:
    """One process for each solver, replaced when it overruns."""

    def __init__(self, solver: str) -> None:
        self.solver = solver
        self.pool = multiprocessing.get_context("spawn").Pool(1, load_kernels, (self.solver,))

    def run(self, path: Path, listed: str) -> tuple[str, float, str]:
        try:
            return self.pool.apply_async(attempt, (self.solver, path, listed)).get(TIME_LIMIT + 15)
        except multiprocessing.TimeoutError:
            self.pool.terminate()
            self.pool = multiprocessing.get_context("spawn").Pool(1, load_kernels, (self.solver,))
            return "time_limit", TIME_LIMIT, ""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--sets", nargs="+", choices=SETS, default=SETS)
    parser.add_argument("--solvers", nargs="+", choices=SOLVERS, default=list(SOLVERS))
    parser.add_argument("--only", nargs="+", metavar="NAME", help="just these problems")
    parser.add_argument("--skip", nargs="+", metavar="NAME", default=[], help="not these problems")
    arguments = parser.parse_args()
    with (arguments.data / "index.csv").open(newline="") as index:
        entries = [(Path(row["file"]), row["objective"]) for row in csv.DictReader(index)]
    workers = [Worker(solver) for solver in arguments.solvers]
    grades: dict[tuple[str, str], Counter[str]] = defaultdict(Counter)
    times: dict[tuple[str, str], list[float]] = defaultdict(list)
    print(f"{'':28}", *(f"{solver:36}" for solver in arguments.solvers))
    for file, listed in entries:
        group, name = file.parts[0], file.name.split(".")[0]
        if group not in arguments.sets or name in arguments.skip or (arguments.only and name not in arguments.only):
            continue
        cells = []
        for worker in workers:
            outcome, seconds, note = worker.run(arguments.data / file, listed)
            grades[group, worker.solver][outcome] += 1
            times[group, worker.solver].append(seconds)
            cells.append(f"{outcome:15} {seconds:8.3f} s {note:10}")
        print(f"{group + '/' + name:28}", *cells, flush=True)
    for worker in workers:
        worker.pool.terminate()
    print(f"\n{'set':12}{'solver':10}{'right':>8}{'false':>7}{'total s':>9}{'median ms':>11}")
    for (group, solver), count in grades.items():
        seconds, right = times[group, solver], f"{count['right']}/{count.total()}"
        print(f"{group:12}{solver:10}{right:>8}{count['FALSE']:>7}{sum(seconds):9.1f}{1e3 * np.median(seconds):11.1f}")


if __name__ == "__main__":
    main()

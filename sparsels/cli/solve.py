"""`sparsels solve`."""

from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import sparsels
from sparsels.cli import options
from sparsels.cli.report import RESULT_FIELDS, fields_of, on_terminal, print_json, print_lines

if TYPE_CHECKING:
    from sparsels.problems import Problem


def solve(
    inputs: options.Inputs,
    output: options.Output = None,
    json: options.Json = False,
    plot: options.Plot = None,
    method: options.Method = "auto",
    linear_solver: options.LinearSolver = "auto",
    tol: options.Tolerance = 1e-8,
    x0: Annotated[str | None, Option(metavar="FILE", help="Start from this x or saved result.")] = None,
    max_iter: options.MaxIter = None,
    time_limit: options.TimeLimit = None,
    threads: options.Threads = None,
) -> bool:
    """Solve a problem given as files.

    After a limit or Ctrl-C the best point so far is still reported and written.

    \b
    Examples:
      sparsels solve A.mtx b.csv --lower 0 --upper 1 -o x.csv --plot fit.png
      sparsels solve A.csv b.csv --lower 0 --A-eq ones.csv --b-eq 1
      sparsels solve data.mat:A data.mat:y --weights w.txt
      sparsels solve model.mps.gz --json
    """
    from sparsels.cli.assembly import build_problem, read_point, source_files
    from sparsels.cli.outputs import FIGURE_SUFFIXES, RESULT_SUFFIXES, require_output

    require_output(output, RESULT_SUFFIXES, source_files(inputs))
    require_output(plot, FIGURE_SUFFIXES)
    problem = build_problem(inputs)
    start = None if x0 is None else read_point(x0, inputs, problem)
    limits = {"max_iter": max_iter, "time_limit": time_limit, "threads": threads}
    return solve_and_report(
        problem, output, json, plot, method=method, linear_solver=linear_solver, tol=tol, x0=start, **limits
    )


def solve_and_report(problem: "Problem", output: str | None, json: bool, plot: str | None, **settings: Any) -> bool:
    """Solve, write, print and draw; return whether the result is optimal."""
    from sparsels.api.solving import Interrupted
    from sparsels.cli.outputs import write_figure, write_result
    from sparsels.cli.summary import summarize

    try:
        result = sparsels.solve(problem, progress=on_terminal(), **settings)
    except Interrupted as interruption:
        result = interruption.result
    try:
        if output is not None:
            write_result(output, result)
    finally:
        if json:
            print_json(fields_of(result, RESULT_FIELDS))
        else:
            print_lines(summarize(problem, result))
    if plot is not None:
        write_figure(plot, sparsels.plot.overview(problem, result))
    return result.success

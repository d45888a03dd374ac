"""`sparsels solve`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import sparsels
from sparsels.cli import options
from sparsels.cli.report import RESULT_FIELDS, beside, fields_of, on_terminal, print_json, print_lines

if TYPE_CHECKING:
    from sparsels.problems import Problem
    from sparsels.result import Result


def solve(
    inputs: options.Inputs,
    output: options.Output = None,
    json: options.Json = False,
    include: options.Include = None,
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

    After a limit or Ctrl-C the best point so far is still reported and written. If RHS is a table with
    a right-hand side in each column, each gets a row of x.

    \b
    Examples:
      sparsels solve A.mtx b.csv --lower 0 --upper 1 -o x.csv --plot fit.png
      sparsels solve A.csv b.csv --lower 0 --A-eq ones.csv --b-eq 1
      sparsels solve data.mat:A data.mat:y --weights w.txt
      sparsels solve spectra.xlsx:ochre,chalk spectra.xlsx:paint --lower 0 -o -
      sparsels solve model.mps.gz --json --include x --include multipliers
    """
    from sparsels.cli import batch_columns
    from sparsels.cli.assembly import build_problem, read_point, source_files
    from sparsels.cli.outputs import FIGURE_SUFFIXES, RESULT_SUFFIXES, require_output

    require_output(output, RESULT_SUFFIXES, source_files(inputs))
    require_output(plot, FIGURE_SUFFIXES)
    sides = batch_columns.read_sides(inputs)
    problem, names = build_problem(inputs, None if sides is None else batch_columns.row_numbers(sides))
    start = None if x0 is None else read_point(x0, inputs, problem)
    limits = {"max_iter": max_iter, "time_limit": time_limit, "threads": threads}
    settings = {"method": method, "linear_solver": linear_solver, "tol": tol, "x0": start, **limits}
    if sides is not None:
        return batch_columns.solve_and_report(problem, sides, output, json, plot, include or (), **settings)
    return solve_and_report(problem, output, json, plot, include or (), names, **settings)


def solve_and_report(
    problem: "Problem",
    output: str | None,
    json: bool,
    plot: str | None,
    include: Sequence[options.Part] = (),
    written_names: tuple[str, ...] | None = None,
    **settings: Any,
) -> bool:
    """Solve, write, print and draw; return whether the result is optimal."""
    from sparsels.api.solving import Interrupted
    from sparsels.cli.outputs import write_figure, write_result

    try:
        result = sparsels.solve(problem, progress=on_terminal(), **settings)
    except Interrupted as interruption:
        result = interruption.result
    if json and output == "-":  # standard output holds one JSON object
        output, include = None, [options.Part.x, *include]
    try:
        if output is not None:
            write_result(output, result, written_names)
    finally:
        with beside(output):
            _report(problem, result, json, include)
    if plot is not None:
        write_figure(plot, sparsels.plot.overview(problem, result))
    return result.success


def _report(problem: "Problem", result: "Result", json: bool, include: Sequence[options.Part]) -> None:
    from sparsels.cli.named import vectors_of
    from sparsels.cli.summary import summarize

    parts = {part: vectors_of(part, problem, result) for part in include}
    if json:
        fields = fields_of(result, RESULT_FIELDS)
        for part, vectors in parts.items():
            listed = {name: vector.for_json() for name, vector in vectors.items()}
            fields[part] = listed.get(part, listed)
        print_json(fields)
        return
    print_lines(summarize(problem, result, lists_x=options.Part.x not in parts))
    for part, vectors in parts.items():
        if part not in vectors:
            print(part)
        for name, vector in vectors.items():
            print_lines(vector.lines(name))

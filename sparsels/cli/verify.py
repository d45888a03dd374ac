"""`sparsels verify`."""

from typing import Annotated

from typer import Option

import sparsels
from sparsels.cli import options
from sparsels.cli.report import bracket, print_json, print_lines


def verify(
    inputs: options.Inputs,
    solution: Annotated[str, Option(metavar="FILE", help="The x to judge, or a saved result.")],
    tol: options.Tolerance = 1e-6,
    json: options.Json = False,
) -> bool:
    """Judge a solution, wherever it came from.

    The exit status is 0 if it is optimal and 1 if not.

    \b
    Examples:
      sparsels verify A.mtx b.csv --lower 0 --solution x.csv
      sparsels verify model.mps --solution theirs.txt --tol 1e-4 --json
    """
    from sparsels.cli.assembly import build_problem, read_point
    from sparsels.cli.summary import describe

    problem = build_problem(inputs).problem
    verdict = sparsels.verify(problem, read_point(solution, inputs, problem), tol=tol)
    if json:
        print_json(vars(verdict))
    else:
        lines = {
            "problem": describe(problem),
            "verdict": f"{'optimal' if verdict.optimal else 'not optimal'} to {tol:g}",
            "objective": f"{verdict.objective:.13g}",
            "bracket": bracket(verdict.lower_bound, verdict.upper_bound),
            "violation": f"{verdict.violation:.3g}",
        }
        print_lines(lines.items())
    return verdict.optimal

"""`sparsels explain`."""

from dataclasses import asdict
from typing import Annotated

from typer import Option

from sparsels.cli import options
from sparsels.cli.report import print_json, print_lines


def explain(
    inputs: options.Inputs,
    tol: Annotated[float, Option(metavar="NUMBER", help="The relative accuracy to plan for.")] = 1e-8,
    json: options.Json = False,
) -> bool:
    """Show how a problem would be solved, without solving.

    \b
    Examples:
      sparsels explain A.mtx b.csv --lower 0
      sparsels explain model.mps.gz --json
    """
    from sparsels.api.explain import explain as plan_of
    from sparsels.cli.assembly import build_problem
    from sparsels.cli.summary import describe

    problem = build_problem(inputs).problem
    plan = plan_of(problem, tol=tol)
    if json:
        print_json(asdict(plan))
    else:
        print_lines([("problem", describe(problem))])
        print(plan)
    return True

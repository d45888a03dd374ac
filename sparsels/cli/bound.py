"""`sparsels bound`."""

from typing import Annotated

from typer import Option

import sparsels
from sparsels.cli import options
from sparsels.cli.report import beside, bracket, counted, fields_of, print_json, print_lines

_VERDICTS = {True: "the optimum is above", False: "the optimum is at most", None: "undecided at"}


def bound(
    inputs: options.Inputs,
    threshold: Annotated[
        float | None, Option(metavar="NUMBER", help="Stop once the optimum is proven above or below this.")
    ] = None,
    rel_gap: Annotated[float, Option(metavar="NUMBER", help="Stop at this relative width.")] = 0.01,
    max_products: Annotated[int, Option(metavar="COUNT", help="The budget of matrix products.")] = 200,
    time_limit: options.TimeLimit = None,
    method: Annotated[str, Option(metavar="NAME", help="dual or chan.")] = "dual",
    output: Annotated[
        str | None, Option("--output", "-o", metavar="FILE", help="Write the best point, for solve --x0.")
    ] = None,
    json: options.Json = False,
) -> bool:
    """Bracket the optimal value without solving.

    The exit status is 1 only if a threshold is given and the budget ends before it is decided.

    \b
    Examples:
      sparsels bound A.mtx b.csv --lower 0 --threshold 12.5
      sparsels bound problem.npz --rel-gap 0.1 -o start.npy
    """
    from sparsels.cli.assembly import build_problem, source_files
    from sparsels.cli.named import Named
    from sparsels.cli.outputs import require_output
    from sparsels.cli.summary import describe
    from sparsels.io.vectors import VECTOR_SUFFIXES, write_vector

    require_output(output, VECTOR_SUFFIXES, source_files(inputs))
    problem, names = build_problem(inputs)
    estimate = sparsels.estimate_bounds(
        problem, method=method, rel_gap=rel_gap, max_products=max_products, time_limit=time_limit, threshold=threshold
    )
    fields = fields_of(estimate, ("lower", "upper", "exceeds", "products", "seconds", "message"))
    if json and output == "-":  # standard output holds one JSON object
        fields["x"] = Named(estimate.x, problem.variable_names).for_json()
    elif output is not None:
        write_vector(output, estimate.x, names)
    if json:
        print_json(fields)
    else:
        lines = {"problem": describe(problem), "bracket": bracket(estimate.lower, estimate.upper)}
        if threshold is not None:
            lines["threshold"] = f"{_VERDICTS[estimate.exceeds]} {threshold:.13g}"
        lines |= {
            "ended": estimate.message,
            "cost": f"{counted(estimate.products, 'product')}, {estimate.seconds:.3g} s",
        }
        with beside(output):
            print_lines(lines.items())
    return threshold is None or estimate.exceeds is not None

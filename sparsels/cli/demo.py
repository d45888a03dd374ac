"""`sparsels demo`."""

from typing import Annotated

from typer import Option

import sparsels
from sparsels.cli import options
from sparsels.cli.report import tell
from sparsels.cli.solve import solve_and_report

_FULL_SIZE = 1_000_000


def demo(
    size: Annotated[int, Option(metavar="COUNT", min=100, help="The number of unknowns.")] = _FULL_SIZE,
    json: options.Json = False,
    plot: options.Plot = None,
    tol: options.Tolerance = 1e-6,
    threads: options.Threads = None,
) -> bool:
    """Solve a problem with a million unknowns.

    It finds the input within [0, 1] that a five-tap blur turns most nearly into a staircase.

    \b
    Examples:
      sparsels demo
      sparsels demo --size 2000 --plot demo.png
    """
    from sparsels.cli.outputs import FIGURE_SUFFIXES, require_output
    from sparsels.linalg.memory import require_memory

    require_output(plot, FIGURE_SUFFIXES)
    require_memory(200 * size, "the demo", "pass a smaller --size")
    if not json:
        tell("pre-warping a staircase for a blur; `sparsels compile` makes the first runs after an install quicker")
    return solve_and_report(sparsels.datasets.signal(size / _FULL_SIZE), None, json, plot, tol=tol, threads=threads)

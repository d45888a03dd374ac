"""`sparsels batch`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import sparsels
from sparsels.cli import options
from sparsels.cli.report import on_terminal, tell


class Format(StrEnum):
    npz = "npz"
    csv = "csv"
    npy = "npy"


def batch(
    files: Annotated[list[str], Argument(metavar="FILES...", help="Whole problems, or patterns such as 'runs/*.npz'.")],
    out: Annotated[
        Path | None, Option("--out", "-o", metavar="FOLDER", help="Write a result for each, and summary.csv.")
    ] = None,
    format: Annotated[Format, Option(help="npz holds a whole result; csv and npy hold x.")] = Format.npz,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="A Dask scheduler; by default this machine's cores serve.")
    ] = None,
    checkpoint: Annotated[
        Path | None, Option(metavar="FOLDER", help="Where progress is kept; by default .checkpoint inside --out.")
    ] = None,
    screen: Annotated[
        float | None, Option(metavar="NUMBER", help="Skip problems whose optimum is proven above this.")
    ] = None,
    json: options.Json = False,
    plot: options.Plot = None,
    method: options.Method = "auto",
    linear_solver: options.LinearSolver = "auto",
    tol: options.Tolerance = 1e-8,
    max_iter: options.MaxIter = None,
    time_limit: options.TimeLimit = None,
) -> bool:
    """Solve many problems, here or on a Dask cluster.

    Run the same command again to resume. The exit status is 1 unless every problem is optimal or screened.

    \b
    Examples:
      sparsels batch 'runs/*.npz' --out results/
      sparsels batch 'models/**/*.mps.gz' --out results/ --scheduler tcp://127.0.0.1:8786
    """
    from sparsels.cli import batch_files, batch_report
    from sparsels.cli.outputs import FIGURE_SUFFIXES, require_output, write_figure, write_result

    paths = batch_files.expand(files, out)
    targets = [] if out is None else batch_files.prepare_targets(paths, out, f".{format}")
    require_output(plot, FIGURE_SUFFIXES)
    checkpoint = out / ".checkpoint" if checkpoint is None and out is not None else checkpoint
    try:
        results = sparsels.solve_batch(
            paths,
            client=scheduler,
            checkpoint=checkpoint,
            screen=screen,
            progress=on_terminal(),
            method=method,
            linear_solver=linear_solver,
            tol=tol,
            max_iter=max_iter,
            time_limit=time_limit,
        )
    except KeyboardInterrupt:
        tell(f"interrupted; {'run the same command to resume' if checkpoint else 'pass --out to keep what is done'}")
        return False
    if out is not None:
        for target, result in zip(targets, results, strict=True):
            write_result(target, result, result.variable_names)
        batch_report.write_summary(out / batch_files.SUMMARY, paths, targets, results)
    batch_report.show(paths, results, json)
    if plot is not None:
        write_figure(plot, sparsels.plot.batch(results))
    return all(map(batch_report.is_settled, results))

"""The table of commands, and what they share: exit codes and errors without a traceback."""

import functools
import warnings
from collections.abc import Callable
from typing import Annotated, Any

import typer

import sparsels
from sparsels.cli import batch, bound, compile, demo, explain, info, solve, verify
from sparsels.cli.options import with_inputs_spelled_out
from sparsels.cli.report import tell
from sparsels.errors import InvalidProblem

DONE, NOT_SOLVED, BAD_INPUT = 0, 1, 2

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,  # Rich alone takes longer to load than --help may
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"sparsels {sparsels.__version__}")
        raise typer.Exit


@app.callback()
def _sparsels(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Show the version.")] = False,
) -> None:
    """Sparse constrained least squares, QPs and LPs, with proven bounds on the optimum.

    \b
    Examples:
      sparsels demo
      sparsels solve A.mtx b.csv --lower 0 --upper 1 -o x.csv
      sparsels solve model.mps.gz --json

    Exit status: 0 done, 1 not solved (infeasible, unbounded, a limit), 2 bad input.
    """


def _with_exit_status(command: Callable[..., bool]) -> Callable[..., None]:
    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: tell(f"warning: {message}")
            try:
                status = DONE if command(**arguments) else NOT_SOLVED
            except BrokenPipeError:
                raise
            except (InvalidProblem, OSError, MemoryError) as error:
                tell(f"error: {_cause(error)}")
                status = BAD_INPUT
        raise typer.Exit(status)

    return run


def _cause(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename is not None:
        return f"{error.filename}: {error.strerror}"
    return f"out of memory. {error}" if isinstance(error, MemoryError) else str(error)


for _command in (
    solve.solve,
    bound.bound,
    explain.explain,
    batch.batch,
    verify.verify,
    demo.demo,
    info.info,
    compile.compile,
):
    app.command()(_with_exit_status(with_inputs_spelled_out(_command)))

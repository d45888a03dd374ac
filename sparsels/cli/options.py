"""The options that several commands share."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from typing import Annotated, Any

from typer import Argument, Option


class Decimal(StrEnum):
    point = "point"
    comma = "comma"


class Part(StrEnum):
    x = "x"
    residuals = "residuals"
    multipliers = "multipliers"


def _file(*names: str, help: str) -> Any:
    return Option(*names, metavar="FILE", help=help)


def _number_or_file(*names: str, help: str) -> Any:
    return Option(*names, metavar="NUMBER|FILE", help=help)


DecimalMark = Annotated[Decimal | None, Option(help="The decimal mark in text tables.")]
Header = Annotated[bool | None, Option("--header/--no-header", help="Whether text tables name columns.")]
RowLabels = Annotated[bool | None, Option("--row-labels/--no-row-labels", help="Whether they name rows.")]
Encoding = Annotated[str | None, Option(metavar="NAME", help="The code page of text that is not Unicode.")]
MARKS = {Decimal.point: ".", Decimal.comma: ",", None: None}


@dataclass(frozen=True)
class Inputs:
    """Where a problem comes from. A command's `inputs` parameter stands for all of these."""

    file: Annotated[
        str, Argument(metavar="FILE", help="A whole problem, or A. FILE:NAME picks an array, sheet or columns.")
    ]
    rhs: Annotated[str | None, Argument(metavar="[RHS]", help="The vector b, a table of several, or a number.")] = None
    lower: Annotated[str | None, _number_or_file(help="Lower bounds on x.")] = None
    upper: Annotated[str | None, _number_or_file(help="Upper bounds on x.")] = None
    weights: Annotated[str | None, _file(help="Weights of the squared residuals.")] = None
    damp: Annotated[float | None, Option(metavar="NUMBER", help="Add damp^2 |x|^2 / 2.")] = None
    A_ub: Annotated[str | None, _file("--A-ub", "--a-ub", help="The matrix of A_ub x <= b_ub.")] = None
    b_ub: Annotated[str | None, _number_or_file(help="Its right-hand side.")] = None
    A_eq: Annotated[str | None, _file("--A-eq", "--a-eq", help="The matrix of A_eq x = b_eq.")] = None
    b_eq: Annotated[str | None, _number_or_file(help="Its right-hand side.")] = None
    constraints: Annotated[str | None, _file(help="The matrix C of row-lower <= C x <= row-upper.")] = None
    row_lower: Annotated[str | None, _number_or_file(help="Lower limits on C x.")] = None
    row_upper: Annotated[str | None, _number_or_file(help="Upper limits on C x.")] = None
    inequalities: Annotated[bool, Option("--inequalities", help="Come closest to A x <= b, not to A x = b.")] = False
    quadratic: Annotated[bool, Option("--quadratic", help="The two files are H and c of x'Hx / 2 + c'x.")] = False
    maximize: Annotated[bool, Option("--maximize", help="Maximise a QP or LP.")] = False
    shared_labels: Annotated[bool, Option("--shared-labels", help="Use only the labels that all files share.")] = False
    decimal: DecimalMark = None
    header: Header = None
    row_labels: RowLabels = None
    encoding: Encoding = None


Method = Annotated[
    str, Option(metavar="NAME", help="auto, newton, interior, gradient, lawson-hanson, han, popescu or ubi.")
]
LinearSolver = Annotated[str, Option(metavar="NAME", help="auto, cholmod, banded, ldl, lsqr, cg or amg.")]
Tolerance = Annotated[float, Option(metavar="NUMBER", help="The relative accuracy that 'optimal' stands for.")]
MaxIter = Annotated[int | None, Option(metavar="COUNT", help="Stop after this many iterations.")]
TimeLimit = Annotated[float | None, Option(metavar="SECONDS", help="Stop after this long.")]
Threads = Annotated[int | None, Option(metavar="COUNT", help="Threads to use; by default, all cores.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object in place of the summary.")]
Plot = Annotated[str | None, _file(help="Draw a figure: .png, .svg or .pdf.")]
Output = Annotated[
    str | None,
    _file("--output", "-o", help="Write x as .csv, .tsv, .txt, .npy, .mtx or .mat, or to -; .npz holds everything."),
]
Include = Annotated[list[Part] | None, Option(help="Also print this vector, by name; may be given again.")]


def with_inputs_spelled_out(command: Callable[..., bool]) -> Callable[..., bool]:
    """Show Typer the fields of `Inputs` in place of a command's `inputs` parameter."""
    own = dict(inspect.signature(command).parameters)
    if own.pop("inputs", None) is None:
        return command
    shared = inspect.signature(Inputs).parameters

    @functools.wraps(command)
    def run(**arguments: Any) -> bool:
        return command(Inputs(**{name: arguments.pop(name) for name in shared}), **arguments)

    parameters = [p.replace(kind=p.KEYWORD_ONLY) for p in (*own.values(), *shared.values())]
    vars(run)["__signature__"] = inspect.Signature(parameters)
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run

"""Print for people and for programs."""

import json
import math
import sys
from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager, nullcontext, redirect_stdout
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from typing import Any

RESULT_FIELDS = (
    "status",
    "success",
    "objective",
    "lower_bound",
    "upper_bound",
    "primal_residual",
    "dual_residual",
    "method",
    "linear_solver",
    "iterations",
    "products",
    "seconds",
    "message",
)


def on_terminal() -> bool:
    """Whether somebody is watching standard error."""
    return sys.stderr is not None and sys.stderr.isatty()


def printable(text: str) -> str:
    """Text from a file, with its control characters spelled out."""
    return "".join(character if character.isprintable() else ascii(character)[1:-1] for character in text)


def tell(message: str) -> None:
    """Write to standard error, which leaves standard output to the result."""
    print(f"sparsels: {printable(message)}", file=sys.stderr)


def beside(output: str | None) -> AbstractContextManager[object]:
    """Around a command's report, which moves to standard error if x takes standard output."""
    return redirect_stdout(sys.stderr) if output == "-" else nullcontext()


def fields_of(outcome: object, names: Iterable[str]) -> dict[str, Any]:
    """The named attributes."""
    return {name: getattr(outcome, name) for name in names}


def print_json(fields: Mapping[str, Any]) -> None:
    """One strict JSON object, with null for what is not finite."""
    print(json.dumps(_strict(fields), allow_nan=False))


def print_lines(lines: Iterable[tuple[str, str]]) -> None:
    """Labels and values, in two columns."""
    for label, value in lines:
        print(printable(f"{label:<10} {value}"))


def bracket(lower: float, upper: float) -> str:
    """A bracket on the optimum and its relative width."""
    size = max(abs(lower), abs(upper))
    gap = f", gap {(upper - lower) / size:.1e}" if 0 < size < math.inf and lower != 0 != upper else ""
    return f"[{rounded(lower, ROUND_FLOOR)}, {rounded(upper, ROUND_CEILING)}]{gap}"


def rounded(bound: float, direction: str, digits: int = 13) -> str:
    """A bound in fewer digits, rounded so that it still holds."""
    return f"{float(Context(digits, direction).create_decimal(repr(float(bound)))):.{digits}g}"


def counted(number: int, noun: str) -> str:
    """'1 row', '2,000 rows'."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _strict(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {name: _strict(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return finite_or_none(value)


def finite_or_none(value: Any) -> Any:
    """A plain Python value, or None in place of an infinity or NaN."""
    value = value.item() if hasattr(value, "item") else value
    return None if isinstance(value, float) and not math.isfinite(value) else value

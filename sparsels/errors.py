"""The exceptions and warnings that cross layers."""

import sys
import warnings
from importlib import import_module
from typing import Any


class InvalidProblem(ValueError):
    """Bad input. The message names the argument, the position and the cure."""


class TooLarge(InvalidProblem):
    """A factor or a dense array that the chosen method needs would not fit in memory."""


class TooSlow(TooLarge):
    """A factorisation would take at least `seconds`, more than the plan allows it. Never reaches the caller."""

    def __init__(self, seconds: float) -> None:
        super().__init__(f"one factorisation would take about {seconds:.3g} s")
        self.seconds = seconds


class Breakdown(ArithmeticError):
    """A factorisation failed; the method regularises more or gives up. Never reaches the caller."""


class DataWarning(UserWarning):
    """Input was taken in a way that its author may not have meant."""


def warn(message: str, category: type[Warning] = DataWarning) -> None:
    """Warn at the caller's own line, however deep in the package the doubt arose."""
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_globals.get("__name__", "").partition(".")[0] == "sparsels":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def import_extra(module: str, extra: str, purpose: str, error: type[Exception] = ImportError) -> Any:
    """An optional dependency, or an `error` that names the extra to install."""
    try:
        return import_module(module)
    except ImportError:
        raise error(f"{purpose} needs {module}; install it with: pip install 'sparsels[{extra}]'") from None

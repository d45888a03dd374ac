"""Fast sparse constrained least squares, with proven bounds on the optimum.

Only the names in ``__all__`` are public. They load on first use, so that importing the package is quick.
"""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sparsels import compat, datasets, operators, papers, plot
    from sparsels.api.explain import Plan, explain
    from sparsels.api.shortcuts import ldp, lp, lsq, lsq_inequalities, nnls, qp
    from sparsels.api.solver import Solver
    from sparsels.api.solving import solve
    from sparsels.api.synthesis import synthesize
    from sparsels.api.verification import Verdict, verify
    from sparsels.batch import BatchResult, Solutions, distribute, solve_along, solve_batch, solve_many
    from sparsels.errors import DataWarning, InvalidProblem
    from sparsels.estimate import ObjectiveBounds, estimate_bounds
    from sparsels.io import read, write
    from sparsels.methods.options import Gradient, Ubi
    from sparsels.problems import Inequalities, LeastSquares, QuadraticProgram
    from sparsels.result import Multipliers, Result, State, Status

__version__ = "0.1.0"

__all__ = [
    "BatchResult",
    "DataWarning",
    "Gradient",
    "Inequalities",
    "InvalidProblem",
    "LeastSquares",
    "Multipliers",
    "ObjectiveBounds",
    "Plan",
    "QuadraticProgram",
    "Result",
    "Solutions",
    "Solver",
    "State",
    "Status",
    "Ubi",
    "Verdict",
    "compat",
    "datasets",
    "distribute",
    "estimate_bounds",
    "explain",
    "ldp",
    "lp",
    "lsq",
    "lsq_inequalities",
    "nnls",
    "operators",
    "papers",
    "plot",
    "qp",
    "read",
    "solve",
    "solve_along",
    "solve_batch",
    "solve_many",
    "synthesize",
    "verify",
    "write",
]

_SUBMODULES = ("compat", "datasets", "operators", "papers", "plot", "sklearn", "cvxpy")  # the last two need extras
_NAMES_BY_MODULE = {
    "batch": ("BatchResult", "Solutions", "distribute", "solve_along", "solve_batch", "solve_many"),
    "errors": ("DataWarning", "InvalidProblem"),
    "estimate": ("ObjectiveBounds", "estimate_bounds"),
    "io": ("read", "write"),
    "methods.options": ("Gradient", "Ubi"),
    "problems": ("Inequalities", "LeastSquares", "QuadraticProgram"),
    "result": ("Multipliers", "Result", "State", "Status"),
    "api.shortcuts": ("ldp", "lp", "lsq", "lsq_inequalities", "nnls", "qp"),
    "api.explain": ("Plan", "explain"),
    "api.solver": ("Solver",),
    "api.solving": ("solve",),
    "api.synthesis": ("synthesize",),
    "api.verification": ("Verdict", "verify"),
}

# Stored pickles of a `Verdict` look for the class under this name.
sys.modules[f"{__name__}.verification"] = sys.modules[__name__]


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return import_module(f"sparsels.{name}")
    for module, names in _NAMES_BY_MODULE.items():
        if name in names:
            globals()[name] = getattr(import_module(f"sparsels.{module}"), name)
            return globals()[name]
    raise AttributeError(f"module 'sparsels' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

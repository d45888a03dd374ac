"""Comparisons and examples that the file tests share."""

from pathlib import Path

import numpy as np
import scipy.sparse as sp

from sparsels import LeastSquares, Multipliers, Result, Status
from sparsels.operators import Banded, Convolution
from sparsels.problems import RowLimits
from sparsels.result import Record

DATASETS = Path(__file__).parents[2] / "datasets"
SAMPLES = Path(__file__).parent / "samples"


def plain(value):
    """Nested lists and dictionaries that are equal exactly when the objects hold the same."""
    if isinstance(value, Convolution | Banded):
        return type(value).__name__, plain(value.tocsr())
    if sp.issparse(value):
        return "sparse", value.toarray().tolist()
    if isinstance(value, np.ndarray):
        return value.tolist()
    if isinstance(value, tuple):
        return type(value).__name__, [plain(item) for item in value]
    if hasattr(value, "__dict__") and not isinstance(value, Status):
        return type(value).__name__, {name: plain(item) for name, item in vars(value).items()}
    return value if value == value else "NaN"


def dense(matrix):
    return matrix.toarray() if sp.issparse(matrix) else np.asarray(matrix)


def full_problem():
    """A problem with every kind of part; samples/problem-v1.npz holds it."""
    return LeastSquares(
        Convolution([1, 2, 4], 3, boundary="reflect"),
        [2, -1, 0.1],
        weights=[1, 2, 0],
        damp=0.5,
        bounds=(0, [1, np.inf, 3]),
        A_ub=sp.csr_array([[1.0, 0, 2]]),
        b_ub=[4],
        A_eq=[[1, 1, 1]],
        b_eq=[1],
        constraints=[RowLimits(Banded([-1, [1, 2]], [0, 1], (2, 3)), [-1, -np.inf], 5)],
        variable_names=["größe", "=b", "c d"],
        row_names=["cap", "sum", "first", "second"],
    )


def full_result(**changes):
    """A result with every field set; samples/result-v1.npz holds it."""
    multipliers = Multipliers(np.array([0.0, -1.5]), np.array([2.0]), np.empty(0), np.array([0.25]))
    fields = {
        "x": np.array([1 / 3, 0.0]),
        "objective": 0.1 + 0.2,
        "status": Status.infeasible,
        "message": "No point meets the constraints.",
        "lower_bound": -np.inf,
        "upper_bound": np.inf,
        "multipliers": multipliers,
        "certificate": multipliers,
        "violations": np.array([0.5, -0.5]),
        "primal_residual": 1e-300,
        "dual_residual": np.nan,
        "method": "interior",
        "linear_solver": "ldl",
        "iterations": 2,
        "products": 17,
        "seconds": 0.125,
        "history": (Record(1, 0.1, 5, 3.0, -np.inf, np.inf), Record(2, 0.125, 17, 0.3, 0.0, np.inf)),
        "variable_names": ("α", "b"),  # noqa: RUF001
        "row_names": ("high", "low"),
    }
    return Result(**{**fields, **changes})

"""A whole problem in the archive of `storage.fields`."""

from collections.abc import Mapping
from typing import Any

from sparsels.operators.banded import Banded, listed_diagonals
from sparsels.operators.convolution import Convolution
from sparsels.problems import Inequalities, LeastSquares, Problem, QuadraticProgram, RowLimits
from sparsels.result import Result, restore_result
from sparsels.storage.faults import Malformed, PathLike, damaged
from sparsels.storage.fields import Classes, fields_of, kind_of, save_fields

_PROBLEMS: dict[str, type[Problem]] = {kind.__name__: kind for kind in (LeastSquares, QuadraticProgram, Inequalities)}
_CLASSES: Classes = {
    RowLimits: RowLimits._asdict,
    Convolution: lambda blur: {"kernel": blur.kernel, "shape": blur.grid, "boundary": blur.boundary},
    Banded: lambda band: {"diagonals": listed_diagonals(band), "offsets": band.offsets, "shape": band.shape},
}


def save_problem(path: PathLike, problem: Problem) -> None:
    """Write a whole problem."""
    kind = next(kind for kind, problem_type in _PROBLEMS.items() if isinstance(problem, problem_type))
    save_fields(path, kind, vars(problem), _CLASSES)


def restore(arrays: Mapping[str, Any]) -> Problem | Result:
    """The result, or the problem validated afresh, in an archive's arrays."""
    kind = kind_of(arrays)
    if kind == "Result":
        return restore_result(arrays)
    if kind not in _PROBLEMS:
        raise Malformed(f"it holds a {kind}, which is neither a problem nor a result")
    with damaged(f"a saved {kind}"):
        return _PROBLEMS[kind](**fields_of(arrays, _CLASSES))

"""Make a problem of the named arrays in a .mat, .npz or Harwell-Boeing file, or the sheets of a workbook."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsels.io.table import Table
from sparsels.linalg.arrays import Vector
from sparsels.problems import LeastSquares, Problem, QuadraticProgram, RowLimits
from sparsels.problems.alignment import Alignment
from sparsels.problems.validation import as_matrix, as_number
from sparsels.storage.faults import Malformed, about, warn

_INFINITY = 1e19  # just under the 1e20 by which the public QP sets mean no limit
_MATRICES = ("A", "H", "A_ub", "A_eq")
_NUMBERS = ("damp", "offset")


def _names(*same: str, **renamed: str) -> dict[str, str]:
    """A file's names, each with the keyword that it stands for."""
    limits = {key: key for key in ("A_ub", "b_ub", "A_eq", "b_eq", "lb", "ub")}
    spellings = {"Aineq": "A_ub", "bineq": "b_ub", "Aeq": "A_eq", "beq": "b_eq", "lower": "lb", "upper": "ub"}
    return {key: key for key in same} | renamed | limits | spellings


# Each convention is known by its objective's names. A and b are inequalities to MATLAB and equations to qpsolvers.
_CONVENTIONS = (
    ({"C", "d"}, _names(C="A", d="b", A="A_ub", b="b_ub")),  # lsqlin
    ({"f"}, _names("H", f="c", A="A_ub", b="b_ub")),  # quadprog, linprog
    ({"P", "q"}, _names(P="H", q="c", r="offset", G="A_ub", h="b_ub", A="A_eq", b="b_eq")),  # qpsolvers, CVXOPT
    ({"R", "s"}, _names(R="A", s="b", G="A_ub", h="b_ub", A="A_eq", b="b_eq")),  # qpsolvers' least squares
    ({"c", "G", "h"}, _names("H", "c", "offset", G="A_ub", h="b_ub", A="A_eq", b="b_eq")),  # CVXOPT's LP
    ({"A", "b"}, _names("A", "b", "weights", "damp")),
    ({"c"}, _names("H", "c", "offset")),
)


def problem_from_arrays(arrays: Mapping[str, Any], name: str) -> Problem:
    """The problem in the file called `name`, by the first convention that its arrays' names fit."""
    if {"Problem.A", "Problem.b"} <= arrays.keys():
        return _collection_problem(arrays)
    if len({key.rpartition(".")[0] for key in arrays if ".options." not in key}) == 1:  # MATLAB's problem struct
        arrays = {key.rpartition(".")[2]: value for key, value in arrays.items() if ".options." not in key}
    if {"P", "q", "A", "l", "u"} <= arrays.keys():
        return _two_sided_program({key: _table(value).values for key, value in arrays.items()})
    fitting = [(marks, names) for marks, names in _CONVENTIONS if marks <= arrays.keys()]
    if not fitting:
        raise Malformed(
            f"it holds {', '.join(arrays) or 'no numbers'}, which is not a whole problem (A and b; H and c; C and d; "
            "H and f; or P and q); on the command line, give the right-hand side as a second file"
        )
    marks, names = min(fitting, key=lambda convention: _is_unlikely(convention[0], arrays))
    if {"A", "b"} <= arrays.keys() and (rivals := sorted(({"H", "c", "f", "C", "d"} & arrays.keys()) - names.keys())):
        raise Malformed(
            f"beside {' and '.join(rivals)}, A and b may be constraints or the data to fit; name constraints "
            f"A_ub and b_ub, or pick the data as {name}:A {name}:b"
        )
    if "f" in marks and "intcon" in arrays and 0 not in arrays["intcon"].shape:
        raise Malformed("intcon asks for integer variables, which sparsels lacks; remove it to solve the relaxation")
    if unused := [key for key in arrays if key not in names]:
        read = f"beside {' and '.join(sorted(marks))}, the names read are {', '.join(names)}"
        warn(f"{name}: {', '.join(unused)} left out; {read}")
    keywords = _keywords(arrays, names, marks)
    return LeastSquares(**keywords) if "A" in keywords else QuadraticProgram(keywords.pop("H", None), **keywords)


def _is_unlikely(marks: set[str], arrays: Mapping[str, Any]) -> bool:
    """A workspace holds more than the problem: an objective value f beside the costs c, or a factor R of A."""
    if {"A", "b"} <= arrays.keys():
        shape = arrays["A"].shape
        return "R" in marks and len(shape) == 2 and shape[0] > shape[1]  # too many rows for equations
    return "c" in arrays and "c" not in marks


def _table(value: Any) -> Table:
    return value if isinstance(value, Table) else Table(value)


def _vector(arrays: Mapping[str, Any], key: str) -> Vector:
    with about(key):
        return _table(arrays[key]).vector()[0]


def _keywords(arrays: Mapping[str, Any], names: Mapping[str, str], marks: set[str]) -> dict[str, Any]:
    order, keywords = Alignment(strict=True), dict[str, Any]()
    # MATLAB writes [] for an absent argument.
    for key in (key for key in names if key in arrays and (key in marks or 0 not in arrays[key].shape)):
        role, table = names[key], _table(arrays[key])
        if role in keywords:
            raise Malformed(f"{key} and another array both stand for {role}; keep one")
        with about(key):
            labelled = table.labelled(vector=role not in _MATRICES)
        keywords[role] = labelled.values if role in _NUMBERS else order.ordered(role, labelled, key)
    if "H" in keywords and not keywords["c"].size:
        keywords["c"] = np.zeros(keywords["H"].shape[:1])
    for role in {"A", "c", "A_ub", "A_eq"} & keywords.keys():
        if role == "c" or keywords[role].ndim == 2:
            keywords[role] = order.labelled(role, keywords[role])
    keywords["bounds"] = keywords.pop("lb", None), keywords.pop("ub", None)
    return keywords


def _collection_problem(arrays: Mapping[str, Any]) -> Problem:
    """The SuiteSparse collection's struct: least squares, or an LP in equality form if it has costs."""
    A, b = arrays["Problem.A"], _vector(arrays, "Problem.b")
    if not {"Problem.aux.c", "Problem.aux.lo", "Problem.aux.hi"} <= arrays.keys():
        return LeastSquares(A, b)
    c, lower, upper = (_vector(arrays, f"Problem.aux.{key}") for key in ("c", "lo", "hi"))
    offset = as_number("z0", arrays.get("Problem.aux.z0", 0.0))
    return QuadraticProgram(None, c, offset=offset, A_eq=A, b_eq=b, bounds=_with_infinities(lower, upper))


def _two_sided_program(arrays: Mapping[str, Any]) -> Problem:
    """1/2 x'Px + q'x + r with l <= Ax <= u. An identity at the foot of A stands for the bounds."""
    A = sp.csr_array(as_matrix("A", arrays["A"]))
    lower, upper = _with_infinities(_vector(arrays, "l"), _vector(arrays, "u"))
    rows, size = A.shape
    if not lower.size == upper.size == rows:
        raise Malformed(f"A has {rows} rows, but l has {lower.size} entries and u has {upper.size}")
    bounds = None
    if rows >= size and not (A[rows - size :] != sp.eye_array(size, format="csr")).nnz:
        rows -= size
        bounds = (lower[rows:], upper[rows:])
    return QuadraticProgram(
        arrays["P"],
        _vector(arrays, "q"),
        offset=as_number("r", arrays.get("r", 0.0)),
        bounds=bounds,
        constraints=RowLimits(A[:rows], lower[:rows], upper[:rows]) if rows else None,
    )


def _with_infinities(lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
    return np.where(lower < -_INFINITY, -np.inf, lower), np.where(upper > _INFINITY, np.inf, upper)

"""Make a problem of the named arrays in a .mat, .npz or Harwell-Boeing file."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsels.io.table import Table
from sparsels.linalg.arrays import Vector
from sparsels.problems import LeastSquares, Problem, QuadraticProgram, RowLimits
from sparsels.problems.validation import as_matrix, as_number
from sparsels.storage.faults import Malformed, warn

_INFINITY = 1e19
_MATRICES = ("A", "H", "A_ub", "A_eq")
_LIMITS = ("lb", "ub", "A_ub", "b_ub", "A_eq", "b_eq")
_SPELLINGS = {"Aeq": "A_eq", "beq": "b_eq", "lower": "lb", "upper": "ub"}


def problem_from_arrays(arrays: Mapping[str, Any], name: str) -> Problem:
    """The problem in the file called `name`, by the first layout that its arrays' names fit."""
    if {"Problem.A", "Problem.b"} <= arrays.keys():
        return _collection_problem(arrays)
    if {"P", "q", "A", "l", "u"} <= arrays.keys():
        return _two_sided_program(arrays)
    arrays = {_SPELLINGS.get(key, key): value for key, value in arrays.items()}
    if {"A", "b"} <= arrays.keys():
        if rivals := sorted({"H", "c", "f", "C", "d"} & arrays.keys()):
            raise Malformed(
                f"beside {' and '.join(rivals)}, A and b may be constraints or the data to fit; name constraints "
                f"A_ub and b_ub, or pick the data as {name}:A {name}:b"
            )
        return LeastSquares(**_keywords(arrays, ("A", "b", "weights", "damp", *_LIMITS), name))
    if "c" in arrays:
        keywords = _keywords(arrays, ("H", "c", "offset", *_LIMITS), name)
        return QuadraticProgram(keywords.pop("H", None), **keywords)
    raise Malformed(
        f"it holds {', '.join(arrays) or 'no numbers'}, which is not a whole problem (A and b; H and c; or "
        "P, q, A, l and u); on the command line, give the right-hand side as a second file"
    )


def _vector(arrays: Mapping[str, Any], key: str) -> Vector:
    try:
        return Table(arrays[key]).vector()[0]
    except Malformed as error:
        raise Malformed(f"{key}: {error}") from None


def _keywords(arrays: Mapping[str, Any], known: tuple[str, ...], name: str) -> dict[str, Any]:
    if unused := [key for key in arrays if key not in known]:
        warn(f"{name}: {', '.join(unused)} left out; the names read are {', '.join(known)}")
    # MATLAB writes [] for an absent argument.
    given = [key for key in known if key in arrays and (key in ("A", "b", "c") or 0 not in arrays[key].shape)]
    keywords = {key: arrays[key] if key in _MATRICES else _vector(arrays, key) for key in given}
    keywords["bounds"] = (keywords.pop("lb", None), keywords.pop("ub", None))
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

"""Put a problem together from the files and numbers on the command line."""

import inspect
import os
from typing import Any, NamedTuple

import numpy as np

from sparsels.cli.options import Inputs
from sparsels.cli.tables import Tables, text_options
from sparsels.errors import InvalidProblem
from sparsels.io.formats import path_and_name, read_problem
from sparsels.io.table import Names, Table
from sparsels.linalg.arrays import Vector
from sparsels.problems import Inequalities, LeastSquares, Problem, QuadraticProgram, RowLimits

_Keywords = dict[str, Any]

_SIDES = {"A_ub": ["b_ub"], "A_eq": ["b_eq"], "constraints": ["row_lower", "row_upper"]}


class Assembled(NamedTuple):
    problem: Problem
    written_names: Names  # only the first file's own, so that the other files do not change the shape of -o


def build_problem(inputs: Inputs, rhs: Table | None = None) -> Assembled:
    """The problem in the one or two files, with the options laid over it. `rhs` takes the place of the second."""
    whole = _whole(inputs) if inputs.rhs is None else None
    kind = _kind(inputs) if whole is None else type(whole)
    keywords = {} if whole is None else dict(vars(whole))
    _check_options(inputs, kind, keywords)
    matrix, side = ("H", "c") if kind is QuadraticProgram else ("A", "b")
    tables = Tables(inputs, None if whole is None else whole._alignment())
    _read_all(inputs, tables, matrix, side, rhs)
    if whole is None:
        keywords[matrix] = tables.matrix(matrix)
        keywords[side] = tables.vector(side, keywords[matrix].shape[0], f"row of {inputs.file}")
    size = keywords[matrix].shape[1] if whole is None else whole.size
    _add_rows(inputs, tables, keywords, size)
    lower, upper = keywords.get("bounds", (None, None))
    keywords["bounds"] = (
        lower if inputs.lower is None else tables.vector("lb", size, "variable"),
        upper if inputs.upper is None else tables.vector("ub", size, "variable"),
    )
    if inputs.weights is not None:
        keywords["weights"] = tables.vector("weights", len(keywords["b"]), "row of A")
    if inputs.damp is not None and kind is LeastSquares:
        keywords["damp"] = inputs.damp
    if inputs.maximize:
        keywords["maximize"] = True
    tables.forget_row_numbers()
    for role in {"A", "c"} & keywords.keys():
        keywords[role] = tables.order.labelled(role, keywords[role])
    problem = kind(**keywords)
    is_named = matrix in tables.with_header if whole is None else whole.variable_names is not None
    return Assembled(problem, problem.variable_names if is_named else None)


def read_point(place: str, inputs: Inputs, problem: Problem) -> Vector:
    """A value for each variable, matched by name where the file has names."""
    tables = Tables(inputs, problem._alignment())
    tables.read_vector("x", place)
    tables.share()
    return np.asarray(tables.vector("x", problem.size, "variable"))


def source_files(inputs: Inputs) -> list[str]:
    """The files that the problem is read from."""
    paths = [path_and_name(value)[0] for value in vars(inputs).values() if type(value) is str]
    return [path for path in paths if os.path.isfile(path)]


def _flag(option: str) -> str:
    return "--" + option.replace("_", "-")


def _whole(inputs: Inputs) -> Problem:
    problem = read_problem(inputs.file, text_options(inputs))
    if inputs.quadratic and not isinstance(problem, QuadraticProgram):
        raise InvalidProblem("--quadratic needs two files, H and c")
    if inputs.inequalities and not isinstance(problem, Inequalities):
        raise InvalidProblem(f"--inequalities needs A and b as two arguments; try {inputs.file}:A {inputs.file}:b")
    return problem


def _kind(inputs: Inputs) -> type[Problem]:
    if inputs.quadratic and inputs.inequalities:
        raise InvalidProblem("pass --quadratic or --inequalities, not both")
    return QuadraticProgram if inputs.quadratic else Inequalities if inputs.inequalities else LeastSquares


def _check_options(inputs: Inputs, kind: type[Problem], own: _Keywords) -> None:
    for option in ("weights", "damp", "maximize", "A_ub", "constraints"):
        if getattr(inputs, option) and option not in inspect.signature(kind).parameters:
            raise InvalidProblem(f"{_flag(option)} does not apply to this kind of problem, {kind.__name__}")
    has_rows = (
        any(own.get(role) is not None for role in ("A_ub", "A_eq")) or own.get("constraints") or own.get("row_names")
    )
    for role, sides in _SIDES.items():
        given = getattr(inputs, role) is not None
        if given != any(getattr(inputs, side) is not None for side in sides):
            raise InvalidProblem(f"{_flag(role)} and {' or '.join(map(_flag, sides))} go together; pass both")
        if given and has_rows:
            raise InvalidProblem(f"{inputs.file} has rows of its own, so {_flag(role)} cannot add to them")


def _read_all(inputs: Inputs, tables: Tables, matrix: str, side: str, rhs: Table | None) -> None:
    if inputs.rhs is not None:
        tables.read_vector(side, inputs.rhs, rhs)
        tables.read_matrix(matrix, inputs.file, side)
    for role, sides in _SIDES.items():
        if (place := getattr(inputs, role)) is not None:
            for limit in sides:
                tables.read_vector(limit, getattr(inputs, limit))
            tables.read_matrix(role, place, sides[0])
    for role, vector in (("lb", inputs.lower), ("ub", inputs.upper), ("weights", inputs.weights)):
        tables.read_vector(role, vector)
    tables.share()


def _add_rows(inputs: Inputs, tables: Tables, keywords: _Keywords, size: int) -> None:
    for role, sides in _SIDES.items():
        if (place := getattr(inputs, role)) is None:
            continue
        matrix = tables.matrix(role, size)
        given = [side for side in sides if getattr(inputs, side) is not None]
        limits = {side: tables.vector(side, matrix.shape[0], f"row of {place}") for side in given}
        matrix = tables.order.labelled(role, matrix)
        if role == "constraints":
            keywords[role] = RowLimits(matrix, limits.get("row_lower", -np.inf), limits.get("row_upper", np.inf))
        else:
            keywords.update({role: matrix, **limits})

"""Put a problem together from the files and numbers on the command line."""

import inspect
import os
from typing import Any

import numpy as np

from sparsels.cli.options import MARKS, Inputs
from sparsels.errors import InvalidProblem
from sparsels.io.formats import read_problem, read_table
from sparsels.io.numbers import as_float
from sparsels.io.table import Names, Table, TextOptions, in_order_of
from sparsels.linalg.arrays import Vector
from sparsels.problems import Inequalities, LeastSquares, Problem, QuadraticProgram, RowLimits
from sparsels.storage.faults import Malformed, reading

_Keywords = dict[str, Any]


def build_problem(inputs: Inputs) -> Problem:
    """The problem in the one or two files, with the options laid over it."""
    files = _Files(inputs)
    kind, keywords, labels = _whole(inputs) if inputs.rhs is None else _from_two_files(inputs, inputs.rhs, files)
    size, names = _size(keywords), keywords.get("variable_names")
    lower, upper = keywords.get("bounds", (None, None))
    keywords["bounds"] = (
        lower if inputs.lower is None else files.vector(inputs.lower, "lb", size, names, "variable"),
        upper if inputs.upper is None else files.vector(inputs.upper, "ub", size, names, "variable"),
    )
    for option in ("weights", "damp", "maximize", "A_ub", "constraints"):
        if getattr(inputs, option) and option not in inspect.signature(kind).parameters:
            raise InvalidProblem(f"{_flag(option)} does not apply to this kind of problem, {kind.__name__}")
    if inputs.weights is not None:
        keywords["weights"] = files.vector(inputs.weights, "weights", len(keywords["b"]), labels, "row of A")
    if inputs.damp is not None and kind is LeastSquares:
        keywords["damp"] = inputs.damp
    if inputs.maximize:
        keywords["maximize"] = True
    _add_rows(inputs, files, keywords, [("A", len(keywords["b"]), labels)] if kind is Inequalities else [])
    return kind(**keywords)


def read_point(place: str, inputs: Inputs, problem: Problem) -> Vector:
    """A value for each variable, matched by name where the file has names."""
    return _Files(inputs).vector(place, "x", problem.size, problem.variable_names, "variable")


def source_files(inputs: Inputs) -> list[str]:
    """The files that the problem is read from."""
    places = [value for value in vars(inputs).values() if type(value) is str]
    return [path for place in places for path in (place, place.rpartition(":")[0]) if os.path.isfile(path)]


class _Files:
    def __init__(self, inputs: Inputs) -> None:
        self._options = _text_options(inputs)

    def matrix(self, place: str, role: str) -> Table:
        table = read_table(place, role, self._options)
        if table.values.ndim == 1 and role != "A":  # one constraint
            return Table(table.values.reshape(1, -1))
        if table.values.ndim != 2:
            raise InvalidProblem(f"{place}: it holds an array of shape {table.values.shape}, but {role} is a matrix")
        return table

    def vector(self, place: str, role: str, size: int, names: Names, unit: str) -> Vector:
        number = as_float(place)
        if number is not None:
            return np.broadcast_to(number, size)
        if not os.path.exists(place) and as_float(place.replace(",", ".")) is not None:
            raise InvalidProblem(f"{place} is neither a file nor a number; write a decimal point")
        table = read_table(place, role, self._options, vector=True)
        with reading(place):
            values, labels = table.vector()
            values = in_order_of(names, labels, values)
            if values.size != size:
                advice = "; if one file's first line is misread, pass --header or --no-header"
                advice *= abs(values.size - size) == 1
                raise Malformed(f"it holds {values.size} numbers, but {role} needs {size}, one a {unit}{advice}")
        return np.asarray(values)


def _text_options(inputs: Inputs) -> TextOptions:
    return TextOptions(inputs.encoding, MARKS[inputs.decimal], inputs.header, inputs.row_labels)


def _flag(option: str) -> str:
    return "--" + option.replace("_", "-")


def _size(keywords: _Keywords) -> int:
    return len(keywords["c"]) if "c" in keywords else int(keywords["A"].shape[1])


def _whole(inputs: Inputs) -> tuple[type[Problem], _Keywords, Names]:
    problem = read_problem(inputs.file, _text_options(inputs))
    if inputs.quadratic and not isinstance(problem, QuadraticProgram):
        raise InvalidProblem("--quadratic needs two files, H and c")
    if inputs.inequalities and not isinstance(problem, Inequalities):
        raise InvalidProblem(f"--inequalities needs A and b as two arguments; try {inputs.file}:A {inputs.file}:b")
    return type(problem), dict(vars(problem)), None


def _from_two_files(inputs: Inputs, rhs: str, files: _Files) -> tuple[type[Problem], _Keywords, Names]:
    if inputs.quadratic and inputs.inequalities:
        raise InvalidProblem("pass --quadratic or --inequalities, not both")
    matrix, side = ("H", "c") if inputs.quadratic else ("A", "b")
    table = files.matrix(inputs.file, matrix)
    labels = table.row_names or (table.column_names if inputs.quadratic else None)
    values = files.vector(rhs, side, table.values.shape[0], labels, f"row of {inputs.file}")
    kind = QuadraticProgram if inputs.quadratic else Inequalities if inputs.inequalities else LeastSquares
    return kind, {matrix: table.values, side: values, "variable_names": table.column_names}, labels


def _add_rows(inputs: Inputs, files: _Files, keywords: _Keywords, blocks: list[tuple[str, int, Names]]) -> None:
    has_own_rows = any(keywords.get(role) is not None for role in ("A_ub", "A_eq")) or keywords.get("constraints")
    for role, sides in (("A_ub", ["b_ub"]), ("A_eq", ["b_eq"]), ("constraints", ["row_lower", "row_upper"])):
        place, given = getattr(inputs, role), [side for side in sides if getattr(inputs, side) is not None]
        if (place is None) != (not given):
            raise InvalidProblem(f"{_flag(role)} and {' or '.join(map(_flag, sides))} go together; pass both")
        if place is None:
            continue
        if has_own_rows or (inputs.rhs is None and keywords.get("row_names")):
            raise InvalidProblem(f"{inputs.file} has rows of its own, so {_flag(role)} cannot add to them")
        table = files.matrix(place, role)
        with reading(place):
            matrix = in_order_of(keywords.get("variable_names"), table.column_names, table.values, axis=1)
        rows, unit = matrix.shape[0], f"row of {place}"
        limits: _Keywords = {s: files.vector(getattr(inputs, s), s, rows, table.row_names, unit) for s in given}
        if role == "constraints":
            keywords[role] = RowLimits(matrix, limits.get("row_lower", -np.inf), limits.get("row_upper", np.inf))
        else:
            keywords.update({role: matrix, **limits})
        blocks.append((role, rows, table.row_names))
    if any(labels for _, _, labels in blocks):
        named = (labels or [f"{role}[{i}]" for i in range(rows)] for role, rows, labels in blocks)
        keywords["row_names"] = [name for block in named for name in block]

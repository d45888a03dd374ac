"""`sparsels solve` with a table of right-hand sides, one in each column. It writes a row of x for each."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import sparsels
from sparsels.cli.options import Inputs, Part
from sparsels.cli.report import beside, on_terminal
from sparsels.cli.tables import text_options
from sparsels.errors import InvalidProblem
from sparsels.io.formats import path_and_name, read_table
from sparsels.io.numbers import as_float
from sparsels.io.spreadsheet import as_text, write_rows
from sparsels.io.table import Names, Table
from sparsels.io.vectors import DELIMITERS, STANDARD_OUTPUT, write_array
from sparsels.problems import Problem
from sparsels.problems.containers import Labelled
from sparsels.problems.validation import as_real_array


def read_sides(inputs: Inputs) -> Table | None:
    """The right-hand sides, if there are several. Whatever else the file holds is for the reader of one to judge."""
    if inputs.rhs is None or as_float(inputs.rhs) is not None or inputs.quadratic or inputs.inequalities:
        return None
    if not os.path.isfile(path_and_name(inputs.rhs)[0]):  # a pipe can be read only once
        return None
    options = replace(text_options(inputs), gaps=True)
    with warnings.catch_warnings(record=True) as doubts:
        try:
            table = read_table(inputs.rhs, "b", options, vector=True)
        except InvalidProblem:
            return None
    if table.is_vector or len(table.shape) != 2:
        return None
    table = replace(table, values=as_real_array(inputs.rhs, table.values))
    if np.count_nonzero(2 * np.isfinite(table.values).sum(axis=0) > table.shape[0]) < 2:  # a column with stray cells
        return None
    for doubt in doubts:
        warnings.warn(doubt.message, stacklevel=1)
    return table


def row_numbers(sides: Table) -> Table:
    """A stand-in for b. Once it is in the problem's order, it says which row of `sides` goes with each row of A."""
    return replace(sides, values=np.arange(float(sides.shape[0]))[:, None], column_names=None)


def solve_and_report(
    problem: Problem,
    sides: Table,
    output: str | None,
    json: bool,
    plot: str | None,
    include: Sequence[Part],
    **settings: Any,
) -> bool:
    """`problem` has `row_numbers` as its b. Returns whether every column is optimal."""
    from sparsels.cli import batch_report
    from sparsels.cli.outputs import write_figure

    if Path(output or "").suffix.lower() == ".npz":
        raise InvalidProblem(f"{output} can hold one result, but there are {sides.shape[1]}; write x as .csv or .npy")
    if set(include) - {Part.x}:
        raise InvalidProblem("with several right-hand sides only x can be included; pick one of them as FILE:COLUMN")
    keywords = dict(vars(problem))
    B = sides.values[keywords.pop("b").astype(np.intp)]
    if sides.column_names is not None:
        B = Labelled(B, (None, sides.column_names))
    results = sparsels.solve_many(keywords.pop("A"), B, progress=on_terminal(), **keywords, **settings)
    rows = _rows(results.x.T, results.names, problem.variable_names, sides.column_names is not None)
    to_terminal = bool(include) or output == STANDARD_OUTPUT
    try:
        if output not in (None, STANDARD_OUTPUT):
            _write(str(output), rows, results.x.T)
    finally:
        if to_terminal and not json:
            print(as_text(rows), end="")
        with beside(None if json else output):
            batch_report.show(results.names, results, json, with_x=to_terminal)
    if plot is not None:
        write_figure(plot, sparsels.plot.batch(results))
    return bool((results.status == "optimal").all())


def _rows(X: Any, names: list[str], variables: Names, is_named: bool) -> list[list[Any]]:
    """With a header and a name for each row, if the files gave any name."""
    if variables is None and not is_named:
        return list(X.tolist())
    header = ["name", *(variables or (f"x{j}" for j in range(X.shape[1])))]
    return [header, *([name, *x] for name, x in zip(names, X.tolist(), strict=True))]


def _write(path: str, rows: list[list[Any]], X: Any) -> None:
    delimiter = DELIMITERS.get(Path(path).suffix.lower())
    if delimiter is None:
        write_array(path, X)
    else:
        write_rows(path, rows, delimiter)

"""The matrices and vectors that a command names, read and put in one order by their labels."""

import os
from dataclasses import replace
from typing import Any

import numpy as np

from sparsels.cli.options import MARKS, Inputs
from sparsels.errors import InvalidProblem
from sparsels.io.cells import counts
from sparsels.io.formats import path_and_name, read_table
from sparsels.io.numbers import as_float
from sparsels.io.table import LabelColumn, Table, TextOptions
from sparsels.problems.alignment import VARIABLES, Alignment
from sparsels.problems.containers import Labelled
from sparsels.storage.faults import Malformed, reading

_MAY_HAVE_GAPS = ("A", "b")  # in rows of weight zero
_HEADER_ADVICE = "; if one file's first line is misread, pass --header or --no-header"


def text_options(inputs: Inputs) -> TextOptions:
    """The command's answers to what a text file leaves open."""
    return TextOptions(inputs.encoding, MARKS[inputs.decimal], inputs.header, inputs.row_labels)


class Tables:
    """First read each, so that `--shared-labels` sees them all; then `share`, and take each `matrix` and `vector`."""

    def __init__(self, inputs: Inputs, known: Alignment | None = None) -> None:
        self.order = Alignment(None if known is None else known.known(), strict=True)
        self._inputs = inputs
        self._places: dict[str, str] = {}
        self._tables: dict[str, Labelled] = {}
        self._label_columns: dict[str, LabelColumn] = {}
        self.with_header: set[str] = set()  # the roles whose table has a line of names

    def read_vector(self, role: str, place: str | None, given: Table | None = None) -> None:
        """A number stands for itself in every entry. What is `given` stands for the file's content."""
        if place is None:
            return
        self._places[role] = place
        if as_float(place) is None:
            if not os.path.exists(place) and as_float(place.replace(",", ".")) is not None:
                raise InvalidProblem(f"{place} is neither a file nor a number; write a decimal point")
            self._tables[role] = self._kept(role, given, vector=True) if given else self._read(role, vector=True)

    def read_matrix(self, role: str, place: str, side: str) -> None:
        """The labels of the vector `side`, if it was read, help to tell the matrix's own."""
        self._places[role] = place
        self._tables[role] = self._read(role, vector=False, known_labels=self._label_columns.get(side))

    def share(self) -> None:
        """Leave out the labels that some file lacks, if the command asks for that."""
        if self._inputs.shared_labels:
            tables = sorted(self._tables.items(), key=lambda item: -len(item[1].labels))  # matrices set the order
            self.order.keep_shared((role, self._places[role], table) for role, table in tables)

    def matrix(self, role: str, columns: int | None = None) -> Any:
        table = self._tables[role]
        if columns is not None and table.values.shape[1] == columns - 1:
            table = self._without_answers(role, vector=False) or table
        return self._ordered(role, table)

    def vector(self, role: str, size: int, unit: str) -> Any:
        place = self._places[role]
        if role not in self._tables:
            return np.broadcast_to(np.float64(as_float(place)), size)
        table = self._tables[role]
        if table.values.size == size - 1:
            table = self._without_answers(role, vector=True) or table
        values = self._ordered(role, table, advice=_HEADER_ADVICE * (abs(table.values.size - size) == 1))
        if values.size != size:
            with reading(place):
                advice = _HEADER_ADVICE * (abs(values.size - size) == 1)
                raise Malformed(f"it holds {values.size} numbers, but {role} needs {size}, one a {unit}{advice}")
        return values

    def forget_row_numbers(self) -> None:
        """The index that pandas or R wrote beside some bounds does not name the variables."""
        known = self.order.axis(VARIABLES).known
        if known and known[0][0] in (self._places.get("lb"), self._places.get("ub")) and counts(known[0][1]):
            del known[0]

    def _ordered(self, role: str, table: Labelled, advice: str = "") -> Any:
        try:
            return self.order.ordered(role, table, self._places[role])
        except InvalidProblem as error:
            raise InvalidProblem(f"{error}{advice}") from None

    def _without_answers(self, role: str, *, vector: bool) -> Labelled | None:
        """--header and --row-labels are meant for some table, but not for one that they leave too short."""
        if (self._inputs.header or self._inputs.row_labels) and os.path.isfile(path_and_name(self._places[role])[0]):
            return self._read(role, vector=vector, header=None, row_labels=None)
        return None

    def _read(self, role: str, *, vector: bool, **changes: Any) -> Labelled:
        place, gaps = self._places[role], self._inputs.weights is not None and role in _MAY_HAVE_GAPS
        table = read_table(place, role, replace(text_options(self._inputs), gaps=gaps, **changes), vector=vector)
        return self._kept(role, table, vector=vector)

    def _kept(self, role: str, table: Table, *, vector: bool) -> Labelled:
        if table.row_names is not None:
            self._label_columns[role] = LabelColumn(table.label_heading, table.row_names)
        if table.names_are_comment and (not vector or table.shape[-1] > 1):
            self.order.tolerate_mismatch(role)
        elif table.column_names is not None:
            self.with_header.add(role)
        with reading(self._places[role]):
            if len(table.shape) == 1 and not vector and role != "A":  # one constraint
                return Labelled(table.values.reshape(1, -1), (None, None))
            if len(table.shape) != 2 and not vector:
                raise Malformed(f"it holds an array of shape {table.shape}, but {role} is a matrix")
            return table.labelled(vector=vector)

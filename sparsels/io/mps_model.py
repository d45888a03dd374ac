"""What the records of an MPS or QPS file mean."""

import math
from array import array

import numpy as np
import scipy.sparse as sp

from sparsels.linalg.arrays import Sparse, Vector
from sparsels.problems import QuadraticProgram, RowLimits
from sparsels.storage.faults import Malformed, quoted

INFINITY = 1e20  # as CPLEX and HiGHS read a limit
VALUED_BOUNDS = ("LO", "UP", "FX")
BARE_BOUNDS = ("FR", "MI", "PL")


class _Entries:
    """A matrix in the making, which remembers each entry's line."""

    def __init__(self) -> None:
        self._rows, self._columns, self._lines = array("q"), array("q"), array("q")
        self._values = array("d")

    def __len__(self) -> int:
        return len(self._values)

    def add(self, row: int, column: int, value: float, line: int) -> None:
        if math.isinf(value):
            raise Malformed("a coefficient is infinite", line)
        self._rows.append(row)
        self._columns.append(column)
        self._values.append(value)
        self._lines.append(line)

    def matrix(self, shape: tuple[int, int], advice: str) -> Sparse:
        rows, columns = np.asarray(self._rows), np.asarray(self._columns)
        matrix = sp.csr_array((np.asarray(self._values), (rows, columns)), shape=shape)
        # Some programs add a repeated entry and others keep one of the two, so the file's meaning is unknown.
        if matrix.nnz < len(self):
            order = np.lexsort((columns, rows))
            k = int(np.argmax((np.diff(rows[order]) == 0) & (np.diff(columns[order]) == 0)))
            first, second = self._lines[order[k]], self._lines[order[k + 1]]
            raise Malformed(f"this entry repeats the one on line {first}; {advice}", second)
        matrix.eliminate_zeros()
        return matrix


class Model:
    """Collects records by name, then becomes a problem. `line` is where the reader stands."""

    def __init__(self) -> None:
        self.line = 0
        self.maximize = False
        self.objective_name: str | None = None
        self.rows: dict[str, int] = {}
        self.columns: dict[str, int] = {}
        self.warnings: list[str] = []
        self._kinds: list[str] = []
        self._linear, self._triangle, self._square = _Entries(), _Entries(), _Entries()
        self._sides: dict[str, dict[int, float]] = {"RHS": {}, "RANGES": {}}
        self._lower: dict[int, float] = {}
        self._upper: dict[int, float] = {}
        self._undeclared: list[str] = []

    def fault(self, cause: str) -> Malformed:
        return Malformed(cause, self.line)

    def add_row(self, kind: str, name: str) -> None:
        if kind not in ("N", "E", "L", "G"):
            raise self.fault(f"row type {quoted(kind)} is not N, E, L or G")
        if name in self.rows:
            raise self.fault(f"row {quoted(name)} is declared twice")
        self.rows[name] = len(self._kinds)
        self._kinds.append(kind)
        if kind == "N" and self.objective_name is None:
            self.objective_name = name

    def add_coefficient(self, column: str, row: str, value: float) -> None:
        self._linear.add(self._row(row), self.columns.setdefault(column, len(self.columns)), value, self.line)

    def add_side(self, section: str, row: str, value: float) -> None:
        if self._sides[section].setdefault(self._row(row), value) != value:
            raise self.fault(f"row {quoted(row)} has a second, different value in {section}")

    def add_bound(self, kind: str, column: str, value: float) -> None:
        j = self._column(column)
        if kind in ("LO", "FX", "FR", "MI"):
            self._lower[j] = value if kind in VALUED_BOUNDS else -math.inf
        if kind in ("UP", "FX", "FR", "PL"):
            self._upper[j] = value if kind in VALUED_BOUNDS else math.inf

    def add_curvature(self, first: str, second: str, value: float, *, mirrored: bool) -> None:
        i, j = self._column(first), self._column(second)
        if mirrored:
            self._triangle.add(max(i, j), min(i, j), value, self.line)
        else:
            self._square.add(i, j, value, self.line)

    def problem(self) -> QuadraticProgram:
        matrix = self._linear.matrix((len(self.rows), len(self.columns)), "keep one")
        cost, offset = self._objective(matrix)
        kept = np.flatnonzero(np.array(self._kinds, dtype=str) != "N")
        names = list(self.rows)
        lower, upper = (side[kept] for side in self._row_limits())
        rows, row_names, variables = matrix[kept], [names[i] for i in kept], list(self.columns)
        if self._undeclared:
            count, first = len(self._undeclared), quoted(self._undeclared[0])
            self.warnings.append(f"{count} variable(s), first {first}, do not appear in COLUMNS; they are added")
        lb, ub = self._bounds()
        # No problem has crossed bounds, but as a row the upper one makes it infeasible, with a certificate.
        if (crossed := np.flatnonzero(lb > ub)).size:
            j = crossed[0]
            self.warnings.append(
                f"variable {quoted(variables[j])} has lower bound {lb[j]:g} above its upper bound {ub[j]:g}, "
                "so the problem is infeasible; each such upper bound becomes a row"
            )
            rows = sp.vstack([rows, sp.eye_array(lb.size, format="csr")[crossed]])
            lower, upper = np.r_[lower, np.full(crossed.size, -np.inf)], np.r_[upper, ub[crossed]]
            row_names += [f"{variables[j]}.upper" for j in crossed]
            ub[crossed] = np.inf
        return QuadraticProgram(
            self._hessian(),
            cost,
            offset=offset,
            maximize=self.maximize,
            bounds=(lb, ub),
            constraints=RowLimits(rows, lower, upper) if row_names else None,
            variable_names=variables,
            row_names=row_names,
        )

    def _row(self, name: str) -> int:
        if name not in self.rows:
            raise self.fault(f"row {quoted(name)} is not declared in ROWS")
        return self.rows[name]

    def _column(self, name: str) -> int:
        if name not in self.columns:
            self._undeclared.append(name)
        return self.columns.setdefault(name, len(self.columns))

    def _objective(self, matrix: Sparse) -> tuple[Vector, float]:
        if self.objective_name is None:
            return np.zeros(len(self.columns)), 0.0
        row = self._row(self.objective_name)
        return matrix[[row]].toarray()[0], 0.0 - self._sides["RHS"].get(row, 0.0)

    def _hessian(self) -> Sparse | None:
        if self._triangle and self._square:
            raise self.fault("the file has both QUADOBJ and QMATRIX; keep one")
        shape = (len(self.columns), len(self.columns))
        if self._square:
            return self._square.matrix(shape, "keep one")
        triangle = self._triangle.matrix(shape, "QUADOBJ lists one triangle, and QMATRIX both")
        return triangle + sp.tril(triangle, -1).T if triangle.nnz else None

    def _row_limits(self) -> tuple[Vector, Vector]:
        kinds = np.array(self._kinds, dtype=str)
        side = _filled(self._sides["RHS"], kinds.size, 0.0)
        lower, upper = np.where(kinds == "L", -np.inf, side), np.where(kinds == "G", np.inf, side)
        for i, span in self._sides["RANGES"].items():
            if kinds[i] == "L" or (kinds[i] == "E" and span < 0):
                lower[i] = float(side[i]) - abs(span)
            else:
                upper[i] = float(side[i]) + abs(span)
        return _with_infinities(lower, upper)

    def _bounds(self) -> tuple[Vector, Vector]:
        names = list(self.columns)
        freed = [j for j, value in self._upper.items() if value < 0 and j not in self._lower]
        if freed:
            self.warnings.append(
                f"{len(freed)} variable(s), first {quoted(names[freed[0]])}, have a negative upper bound and no lower "
                "one; the lower bound is taken as -inf, not 0"
            )
        lower = _filled(self._lower | dict.fromkeys(freed, -math.inf), len(names), 0.0)
        upper = _filled(self._upper, len(names), math.inf)
        return _with_infinities(lower, upper)


def _filled(values: dict[int, float], size: int, default: float) -> Vector:
    vector = np.full(size, default)
    vector[list(values)] = list(values.values())
    return vector


def _with_infinities(lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
    return np.where(lower <= -INFINITY, -np.inf, lower), np.where(upper >= INFINITY, np.inf, upper)

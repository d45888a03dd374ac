"""The syntax of MPS and QPS files, free and fixed."""

from collections.abc import Callable, Iterator

from sparsels.io.mps_model import BARE_BOUNDS, VALUED_BOUNDS, Model
from sparsels.io.numbers import as_float, require_float
from sparsels.problems import QuadraticProgram
from sparsels.storage.faults import Malformed, quoted, warn

_FIXED_FIELDS = ((1, 3), (4, 12), (14, 22), (24, 36), (39, 47), (49, 61))
_FIXED_GAPS = ((0, 1), (3, 4), (12, 14), (22, 24), (36, 39), (47, 49), (61, 72))
_TAKE_AN_ARGUMENT = ("NAME", "OBJSENSE", "OBJSENS", "OBJNAME", "QSECTION", "QCMATRIX", "CSECTION")
_UNSUPPORTED = {
    "QCMATRIX": "quadratic constraints",
    "CSECTION": "cones",
    "SOS": "special ordered sets",
    "SETS": "special ordered sets",
    "INDICATORS": "indicator constraints",
}
_DISCRETE_BOUNDS = {"BV": "binary", "LI": "an integer", "UI": "an integer", "SC": "semi-continuous"}
_SENSES = {"MAX": True, "MAXIMIZE": True, "MAXIMISE": True, "MIN": False, "MINIMIZE": False, "MINIMISE": False}


def parse_mps(text: str, name: str) -> QuadraticProgram:
    """The LP or QP in the file called `name`, its rows as one block of `constraints` in the file's order."""
    lines = text.split("\n")
    # Splitting at blanks reads both layouts, unless names hold blanks; such a file fails and is read by columns.
    try:
        model = _Reader(str.split).read(lines)
    except Malformed as free_fault:
        try:
            model = _Reader(_split_by_columns).read(lines)
        except Malformed as fixed_fault:
            raise max(free_fault, fixed_fault, key=lambda fault: fault.line or 0) from None
    problem = model.problem()
    if "*SENSE:Maximize" in lines[0] and not model.maximize:
        model.warnings.append("only a comment says to maximise, so the objective is minimised; add OBJSENSE MAX")
    for message in dict.fromkeys(model.warnings):
        warn(f"{name}: {message}")
    return problem


def _split_by_columns(line: str) -> list[str]:
    if any(line[start:end].strip() for start, end in _FIXED_GAPS):
        return line.split()
    return [field for start, end in _FIXED_FIELDS if (field := line[start:end].strip())]


class _Reader:
    def __init__(self, split: Callable[[str], list[str]]) -> None:
        self._split = split
        self._model = Model()
        self._section = ""
        self._among_integers = False
        self._first_sets: dict[str, str] = {}
        self._handlers: dict[str, Callable[[list[str]], None]] = {
            "OBJSENSE": self._sense,
            "OBJSENS": self._sense,
            "OBJNAME": self._objective_name,
            "ROWS": self._row,
            "LAZYCONS": self._row,
            "COLUMNS": self._column,
            "RHS": self._side,
            "RANGES": self._side,
            "BOUNDS": self._bound,
            "QUADOBJ": self._curvature,
            "QSECTION": self._curvature,
            "QMATRIX": self._curvature,
        }

    def read(self, lines: list[str]) -> Model:
        model = self._model
        for number, line in enumerate(lines, 1):
            if not line.strip() or ("*" in line and self._is_comment(line)):
                continue
            model.line = number
            if self._section == "ENDATA":
                if line.split()[0].upper() in (*self._handlers, "NAME"):
                    raise model.fault("the model goes on after ENDATA; keep one model and one ENDATA in a file")
            elif not self._opens_section(line):
                if self._section not in self._handlers:
                    raise model.fault(f"expected a section such as NAME or ROWS, but found {quoted(line.strip())}")
                self._handlers[self._section](self._split(line) or line.split())
        if self._section != "ENDATA":
            raise model.fault("the file ends without ENDATA, so it may be cut short")
        if not model.columns:
            raise model.fault("the file has no variables: COLUMNS is missing or empty")
        return model

    def _is_comment(self, line: str) -> bool:
        """A star in the first column. Further in, stars begin a comment unless they begin a record's name."""
        if not line.lstrip().startswith(("* ", "**")):
            return line[0] == "*"
        name, *rest = self._split(line) or line.split()
        names_a_row = len(rest) in (2, 4) and rest[0] in self._model.rows and as_float(rest[1]) is not None
        return line[0] == "*" or not (name.strip("*") and (names_a_row or name in self._model.columns))

    def _opens_section(self, line: str) -> bool:
        if line[0].isspace() and self._section:
            return False
        word, *arguments = line.split()
        word = word.upper()
        # A free-format record may start in the first column, with a name such as RHS.
        is_record = len(arguments) > 1 and self._section != ""
        if (arguments and word not in _TAKE_AN_ARGUMENT) or (is_record and word != "CSECTION"):
            return False
        if word in _UNSUPPORTED:
            raise self._model.fault(f"{word} holds {_UNSUPPORTED[word]}, which sparsels does not solve")
        if word not in (*self._handlers, "NAME", "ENDATA"):
            if arguments or self._section in ("", "OBJSENSE", "OBJSENS", "OBJNAME"):
                return False
            raise self._model.fault(f"{quoted(word)} is not a section of an MPS file")
        if word == "QSECTION" and arguments and arguments[0] != self._model.objective_name:
            raise self._model.fault("QSECTION holds a quadratic constraint, which sparsels does not solve")
        self._section = word
        if arguments and word.startswith("OBJ"):
            self._handlers[word](arguments)
        return True

    def _require(self, fields: list[str], counts: tuple[int, ...], layout: str) -> None:
        if len(fields) not in counts:
            raise self._model.fault(f"a {self._section} record is {layout}, but found {quoted(' '.join(fields))}")

    def _sense(self, fields: list[str]) -> None:
        sense = " ".join(fields)
        if sense.upper() not in _SENSES:
            raise self._model.fault(f"OBJSENSE is {quoted(sense)}, but must be MAX or MIN")
        self._model.maximize = _SENSES[sense.upper()]

    def _objective_name(self, fields: list[str]) -> None:
        self._model.objective_name = " ".join(fields)

    def _row(self, fields: list[str]) -> None:
        if len(fields) > 2 and fields[2].startswith("$"):
            fields = fields[:2]
        self._require(fields, (2,), "a type and a name")
        # A lazy row is a row like any other. Its type may carry a level of laziness.
        self._model.add_row(fields[0].upper().rstrip("123" if self._section == "LAZYCONS" else ""), fields[1])

    def _column(self, fields: list[str]) -> None:
        if len(fields) == 3 and fields[1].upper() == "'MARKER'":
            self._among_integers = "INTORG" in fields[2].upper()
            return
        fields = self._without_comment(fields)
        self._require(fields, (3, 5), "a variable and one or two pairs of row and value")
        if self._among_integers:
            raise self._discrete(fields[0], "an integer")
        for row, value in self._pairs(fields[1:]):
            self._model.add_coefficient(fields[0], row, value)

    def _side(self, fields: list[str]) -> None:
        fields = self._without_comment(fields)
        self._require(fields, (2, 3, 4, 5), "a set name and one or two pairs of row and value")
        named = len(fields) % 2
        pairs = list(self._pairs(fields[named:]))
        if self._in_first_set(fields[0] if named else ""):
            for row, value in pairs:
                self._model.add_side(self._section, row, value)

    def _bound(self, fields: list[str]) -> None:
        kind, rest = fields[0].upper(), fields[1:]
        if kind not in (*VALUED_BOUNDS, *BARE_BOUNDS, *_DISCRETE_BOUNDS):
            raise self._model.fault(f"bound type {quoted(kind)} is not LO, UP, FX, FR, MI or PL")
        self._require(fields, (3, 4) if kind in VALUED_BOUNDS else (2, 3, 4), "a type, a set, a variable and a value")
        value = 0.0
        has_spare_value = len(rest) == 2 and rest[1] not in self._model.columns and as_float(rest[1]) is not None
        if kind in VALUED_BOUNDS or len(rest) == 3 or has_spare_value:
            value = require_float(rest.pop(), self._model.line)
        if kind in _DISCRETE_BOUNDS:
            raise self._discrete(rest[-1], _DISCRETE_BOUNDS[kind])
        if self._in_first_set(rest[0] if len(rest) == 2 else ""):
            self._model.add_bound(kind, rest[-1], value)

    def _curvature(self, fields: list[str]) -> None:
        self._require(fields, (3, 5), "two variables and a value")
        for second, value in self._pairs(fields[1:]):
            self._model.add_curvature(fields[0], second, value, mirrored=self._section != "QMATRIX")

    def _without_comment(self, fields: list[str]) -> list[str]:
        for k in (3, 5):
            if len(fields) > k and fields[k][0] == "$" and fields[k] not in self._model.rows:
                return fields[:k]
        return fields

    def _pairs(self, fields: list[str]) -> Iterator[tuple[str, float]]:
        for k in range(0, len(fields), 2):
            yield fields[k], require_float(fields[k + 1], self._model.line)

    def _in_first_set(self, name: str) -> bool:
        """A file may hold alternative right-hand sides, ranges and bounds; the first set of each counts."""
        if not name:
            return True
        first = self._first_sets.setdefault(self._section, name)
        if name != first:
            self._model.warnings.append(f"{self._section} set {quoted(name)} is left out; {quoted(first)} is used")
        return name == first

    def _discrete(self, variable: str, kind: str) -> Malformed:
        return self._model.fault(
            f"variable {quoted(variable)} is {kind}, but sparsels solves continuous problems only; "
            "remove the integer markers and bounds to solve the relaxation"
        )

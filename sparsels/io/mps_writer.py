"""Write a problem as free-format MPS, with a QUADOBJ section if it is quadratic."""

import re
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import scipy.sparse as sp

from sparsels.errors import InvalidProblem
from sparsels.io.mps_model import INFINITY
from sparsels.linalg.arrays import MatrixLike, Sparse, Vector, is_operator
from sparsels.linalg.memory import require_memory
from sparsels.problems import Inequalities, LeastSquares, Problem, QuadraticProgram
from sparsels.storage.atomic import atomic_write
from sparsels.storage.faults import PathLike, quoted, warn
from sparsels.storage.source import packing, stem_of

_NO_LIMIT = 1e30  # every reader takes it for infinity
_UNFIT = re.compile(r"[\s\x00-\x1f]|^\$|^\*+$|^$|^'MARKER'$")


def write_mps(path: PathLike, problem: Problem) -> None:
    """Write every digit, atomically. Least squares becomes the QP with the same x and the same objective."""
    if isinstance(problem, Inequalities):
        raise InvalidProblem(f"{path}: MPS has no way to state Inequalities; give the file the extension .npz")
    H, c, offset = _objective(problem)
    rows, lower, upper = _rows(problem)
    limits = np.abs(np.concatenate([lower, upper, *problem.bounds]))
    if (np.isfinite(limits) & (limits >= INFINITY)).any():
        warn(f"{path}: a limit of {INFINITY:g} or more means no limit in MPS")
    # A set's name may be left out in the free layout, so readers mistake one that is also a row's or a variable's.
    *variables, bound_set = _fit_names(path, problem.variable_names or [f"x{j}" for j in range(problem.size)], "BOUND")
    given = problem.row_names or [f"r{i}" for i in range(lower.size)]
    *row_names, cost, side_set, range_set = _fit_names(path, given, "objective", "RHS", "RANGE")
    kinds, sides, spans = _row_records(lower, upper)
    matrix = sp.vstack([sp.csr_array(c[None]), rows], format="csc")
    sections = {
        f"NAME          {_UNFIT.sub('_', stem_of(path))}": None,
        "OBJSENSE": ["    MAX"] if isinstance(problem, QuadraticProgram) and problem.maximize else [],
        "ROWS": (f" {kind}  {name}" for kind, name in zip(["N", *kinds], [cost, *row_names], strict=True)),
        "COLUMNS": _entries(matrix, variables, [cost, *row_names], declares=True),
        "RHS": _values(side_set, [cost, *row_names], np.r_[-offset, sides]),
        "RANGES": list(_values(range_set, row_names, spans)),
        "BOUNDS": list(_bounds(bound_set, variables, *problem.bounds)),
        "QUADOBJ": [] if H is None else _entries(sp.tril(H, format="csc"), variables, variables, declares=False),
        "ENDATA": None,
    }
    with atomic_write(path) as file, packing(path, file) as stream:
        for title, records in sections.items():
            if records != []:
                stream.write(f"{title}\n".encode(errors="backslashreplace"))
                stream.writelines(f"{record}\n".encode(errors="backslashreplace") for record in records or ())


def _explicit(name: str, matrix: MatrixLike) -> Sparse:
    if is_operator(matrix) and not hasattr(matrix, "tocsr"):
        raise InvalidProblem(f"{name} is a {type(matrix).__name__}, but MPS needs its entries; use a matrix")
    return sp.csr_array(matrix.tocsr() if is_operator(matrix) else matrix)


def _objective(problem: LeastSquares | QuadraticProgram) -> tuple[Sparse | None, Vector, float]:
    if isinstance(problem, QuadraticProgram):
        return None if problem.H is None else _explicit("H", problem.H), problem.c, problem.offset
    A, weights = _explicit("A", problem.A), np.ones(problem.b.size) if problem.weights is None else problem.weights
    entries = min(np.square(np.diff(A.indptr), dtype=np.float64).sum(), float(problem.size) ** 2)
    require_memory(12 * entries, "A'A, which MPS needs,", "give the file the extension .npz")
    H = A.T @ (sp.diags_array(weights) @ A) + problem.damp**2 * sp.eye_array(problem.size)
    return H, -(A.T @ (weights * problem.b)), float(weights @ problem.b**2) / 2


def _rows(problem: LeastSquares | QuadraticProgram) -> tuple[Sparse, Vector, Vector]:
    blocks = [(sp.csr_array((0, problem.size)), np.empty(0), np.empty(0))]
    if problem.b_ub is not None:
        blocks.append((_explicit("A_ub", problem.A_ub), np.full(problem.b_ub.size, -np.inf), problem.b_ub))
    if problem.b_eq is not None:
        blocks.append((_explicit("A_eq", problem.A_eq), problem.b_eq, problem.b_eq))
    blocks += [(_explicit("constraints", block.A), block.lb, block.ub) for block in problem.constraints]
    matrices, lower, upper = zip(*blocks, strict=True)
    return sp.vstack(matrices), np.concatenate(lower), np.concatenate(upper)


def _row_records(lower: Vector, upper: Vector) -> tuple[list[str], Vector, Vector]:
    """Each row's type, right-hand side and range. The range starts at the smaller limit, which stays exact."""
    from_below = np.abs(lower) < np.abs(upper)
    kinds: list[str] = np.where(lower == upper, "E", np.where(from_below, "G", "L")).tolist()
    sides = np.where(from_below, lower, upper)
    spans = upper - lower
    return kinds, np.where(np.isinf(sides), _NO_LIMIT, sides), np.where(np.isinf(spans), 0.0, spans)


def _fit_names(path: PathLike, names: Sequence[str], *own: str) -> list[str]:
    """The names, and after them our `own`, without blanks and all different."""
    taken: dict[str, None] = {}
    for position, name in enumerate([*names, *own]):
        fitted = _UNFIT.sub("_", name)
        while fitted in taken:
            fitted += f"_{position}"
        taken[fitted] = None
    if changed := [(old, new) for old, new in zip(names, taken, strict=False) if old != new]:
        old, new = map(quoted, changed[0])
        warn(f"{path}: {len(changed)} name(s) repeat or do not suit MPS, and are changed, first {old} to {new}")
    return list(taken)


def _record(first: str, second: str, value: float | None, kind: str = "") -> str:
    """In the columns of the fixed layout, as far as the names and the digits allow."""
    return f" {kind:<2} {first:<8}  {second:<8}  {'' if value is None else repr(value)}".rstrip()


def _entries(matrix: Sparse, columns: list[str], rows: list[str], *, declares: bool) -> Iterator[str]:
    for name, start, end in zip(columns, matrix.indptr.tolist(), matrix.indptr[1:].tolist(), strict=False):
        if declares and start == end:
            yield _record(name, rows[0], 0.0)
        for i, value in zip(matrix.indices[start:end].tolist(), matrix.data[start:end].tolist(), strict=True):
            yield _record(name, rows[i], value)


def _values(title: str, names: Iterable[str], values: Vector) -> Iterator[str]:
    return (_record(title, name, value) for name, value in zip(names, values.tolist(), strict=True) if value)


def _bounds(title: str, names: Iterable[str], lower: Vector, upper: Vector) -> Iterator[str]:
    for name, low, high in zip(names, lower.tolist(), upper.tolist(), strict=True):
        if low == high:
            yield _record(title, name, low, "FX")
            continue
        if low == -np.inf:
            yield _record(title, name, None, "FR" if high == np.inf else "MI")
        elif low:
            yield _record(title, name, low, "LO")
        if high < np.inf:
            yield _record(title, name, high, "UP")

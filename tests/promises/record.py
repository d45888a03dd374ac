"""Describe the public interface of the sparsels that is imported, and pickle one object of each kind.

`release-0.1/` was written by commit 87b9070, and is never written again. A later release gets a folder of its own:

    PYTHONPATH=CHECKOUT python tests/promises/record.py tests/promises/release-X.Y
"""

import dataclasses
import inspect
import json
import pickle
import sys
from enum import Enum
from pathlib import Path

import numpy as np
import scipy.sparse as sp
import typer
from scipy.optimize import LinearConstraint

import sparsels
from sparsels import Inequalities, LeastSquares, QuadraticProgram
from sparsels.cli.app import app
from sparsels.operators import Banded, Convolution

BATCH_FIELDS = ("objective", "lower_bound", "upper_bound", "status", "x", "names", "reused", "seconds")


def interface(module=sparsels):
    """Each public name, with its parameters if it can be called."""
    found = {}
    for name in module.__all__:
        path, value = f"{module.__name__}.{name}", getattr(module, name)
        found[path] = _parameters(value)
        if inspect.ismodule(value):
            found |= interface(value)
        elif inspect.isclass(value):
            found |= {f"{path}.{member}": _parameters(getattr(value, member, None)) for member in _members(value)}
    return found


def flags():
    """For each command, the default and the kind of each option, by its spellings; arguments by their place."""
    group, found = typer.main.get_command(app), {}
    for name, command in {"": group, **group.commands}.items():
        found[name], place = {}, 0
        for parameter in command.params:
            is_argument = parameter.param_type_name == "argument"
            place += is_argument
            for spelling in [f"argument {place}"] if is_argument else [*parameter.opts, *parameter.secondary_opts]:
                is_flag = getattr(parameter, "is_flag", False)
                found[name][spelling] = {
                    "flag": is_flag,
                    "required": parameter.required,
                    "default": repr(parameter.default),
                }
    return found


def content(value):
    """What a caller can read of an object, as JSON values."""
    if isinstance(value, sparsels.BatchResult):
        return {"items": content(value[:6]), **{field: content(getattr(value, field)) for field in BATCH_FIELDS}}
    if isinstance(value, Convolution | Banded):
        return {"type": type(value).__name__, "products": content(value @ np.eye(value.shape[1]))}
    if sp.issparse(value):
        return {"sparse": content(value.toarray())}
    if isinstance(value, LeastSquares | QuadraticProgram | Inequalities):
        return {"type": type(value).__name__, **{key: content(item) for key, item in vars(value).items()}}
    if dataclasses.is_dataclass(value):
        names = [field.name for field in dataclasses.fields(value)]
        return {"type": type(value).__name__, **{name: content(getattr(value, name)) for name in names}}
    if isinstance(value, list | tuple | np.ndarray):
        return [content(item) for item in value]
    return repr(float(value)) if isinstance(value, float) else str(value)


def samples():
    A, b = np.array([[1.0, 0], [0, 1], [1, 1]]), [2, -1, 1]
    dense = LeastSquares(A, b, weights=[1, 2, 3], damp=0.5, bounds=(0, None), variable_names=["u", "v"])
    rows = {"A_ub": [[1, 0]], "b_ub": [1], "A_eq": sp.csr_array([[1.0, 1]]), "b_eq": [1], "row_names": list("pqr")}
    constrained = QuadraticProgram(A.T @ A, [-1, 0], offset=2, constraints=LinearConstraint([[1, -1]], 0, 0.5), **rows)
    unbounded = QuadraticProgram(None, [1, 1], maximize=True, A_ub=[[1, -1]], b_ub=[1], bounds=(0, None))
    infeasible = LeastSquares(A, b, A_ub=[[1, 1]], b_ub=[-1], bounds=(0, None))
    band = Banded([-1, [1, 2, 3]], [0, 1], (3, 4))
    many = np.sin(np.arange(3.0 * 128)).reshape(3, -1)  # enough columns for the results to be kept as a table
    many[0, 1] = np.nan
    problems = {
        "dense": dense,
        "sparse": LeastSquares(sp.csr_array(A), b, bounds=(0, [1, 2])),
        "constraints": constrained,
        "lp": unbounded,
        "inequalities": Inequalities(A, b, A_eq=[[1, 1]], b_eq=[4], bounds=(-1, 5)),
        "convolution": LeastSquares(
            Convolution([[1, 2, 4]], (2, 3), boundary="reflect"), np.arange(6), bounds=(0, 0.5)
        ),
        "banded": LeastSquares(band, b, bounds=(0, 1)),
    }
    return problems | {
        "result": sparsels.solve(constrained),
        "result_infeasible": sparsels.solve(infeasible),
        "result_unbounded": sparsels.solve(unbounded),
        "batch_of_problems": sparsels.solve_batch([dense, infeasible]),
        "batch_of_columns": sparsels.solve_many(A, np.c_[b, [1, 2, 3], [np.nan, 0, 0]], bounds=(0, None)),
        "batch_of_many_columns": sparsels.solve_many(A, many, bounds=(0, None), A_eq=[[1, 1]], b_eq=[1], screen=0.5),
        "bounds": sparsels.estimate_bounds(dense, threshold=1),
        "verdict": sparsels.verify(constrained, [0.75, 0.25]),
        "options": (sparsels.Ubi(0.3, 10), sparsels.Gradient(accelerated=False)),
    }


def _members(cls):
    own = [base for base in cls.__mro__ if base.__module__.startswith("sparsels")]
    names = {name for base in own for name in (*vars(base), *inspect.get_annotations(base))}
    return sorted(name for name in names if not name.startswith("_"))


def _parameters(value):
    if not callable(value) or (inspect.isclass(value) and issubclass(value, Enum | Exception)):
        return None
    return [
        [item.name, item.kind.name, None if item.default is item.empty else repr(item.default)]
        for item in inspect.signature(value).parameters.values()
    ]


def _write_json(path, table):
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in table.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir()
    objects = samples()
    for name, sample in objects.items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(sample, protocol=4))
    _write_json(folder / "contents.json", {name: content(sample) for name, sample in objects.items()})
    _write_json(folder / "interface.json", interface())
    _write_json(folder / "flags.json", flags())

"""Choose the reader."""

import os

from sparsels.io.archive import problem_from, save_problem
from sparsels.io.faults import PathLike, reading
from sparsels.io.mps import parse_mps
from sparsels.io.numpy_files import NPZ_MAGIC, parse_npz
from sparsels.io.source import decode, read_bytes
from sparsels.problems import Problem


def read(path: PathLike) -> Problem:
    """Read a whole problem."""
    with reading(path):
        content = read_bytes(path)
        if content.startswith(NPZ_MAGIC):
            return problem_from(parse_npz(content))
        return parse_mps(decode(content)[0], os.fspath(path))


def write(path: PathLike, problem: Problem) -> None:
    """Write a whole problem."""
    save_problem(path, problem)

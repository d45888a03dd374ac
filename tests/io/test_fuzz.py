"""Seeded damage to a good file gives a reading or an InvalidProblem that names the file, and nothing else."""

import gzip
import io
import os
import random
import re

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

from sparsels import InvalidProblem
from sparsels.io.formats import load, read_problem
from sparsels.io.table import TextOptions
from tests.io.support import DATASETS, SAMPLES, plain

ROUNDS = int(os.environ.get("SPARSELS_FUZZ_ROUNDS", "200"))
WORDS = [
    b"",
    b"-1",
    b"0",
    b"1e999",
    b"-1e999",
    b"nan",
    b"9" * 15,
    b"9" * 400,
    b'"',
    b",",
    b";",
    b"\t",
    b"\n",
    b"#",
    b"\xff",
]

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def written(write, *arguments, **options):
    stream = io.BytesIO()
    write(stream, *arguments, **options)
    return stream.getvalue()


def matlab(variables, **options):
    """Without the time of writing, which stands in the header."""
    content = written(scipy.io.savemat, variables, **options)
    return re.sub(rb"Created on: .{24}", b"-" * 36, content, count=1)


MATRIX = sp.csc_array([[1.5, 0], [2, 3], [0, -4]])
FILES = {
    **{name: (DATASETS / name).read_bytes() for name in ("workshop.mps", "portfolio.qps", "levels.rra", "paint.csv")},
    "german.csv": "Titel\n;a;b\nr;1,5;2\ns;1.000,25;-4\n".encode("utf-16"),
    "notes.csv": b",site,a,day,b,notes\n0,p,50%,2024-01-01,2,\n1,q,1.5,2024-01-02,TRUE,12\n2,r,3,2024-01-03,4,late\n",
    "r.txt": b'# a b\n"a" "b"\n"400" 1.5 2\n"410" 3 4\n',
    "plain.txt": b"1.5 2 3\n4 5e-1 6\n",
    "sparse.mtx": b"%%MatrixMarket matrix coordinate real symmetric\n% note\n3 3 3\n1 1 1.5\n2 1 -2\n3 3 4\n",
    "dense.mtx": b"%%MatrixMarket matrix array real skew-symmetric\n3 3\n1\n2\n3\n",
    "model.mps.gz": gzip.compress((DATASETS / "workshop.mps").read_bytes(), mtime=0),
    "problem.npz": (SAMPLES / "problem-v1.npz").read_bytes(),
    "array.npy": written(np.save, np.eye(2)),
    "struct.mat": matlab({"Problem": {"name": "n", "A": MATRIX, "b": np.ones(3), "aux": {"k": [1, 2]}}}),
    "packed.mat": matlab({"A": MATRIX, "b": np.ones(3)}, do_compression=True),
    "old.mat": matlab({"A": MATRIX, "b": np.ones(3)}, format="4"),
}


def damage(content, chance):
    if chance.random() < 0.4:
        place = chance.randrange(len(content))
        return content[:place] + chance.randbytes(1) + content[place + 1 :]
    pieces = re.split(chance.choice([rb"([\s,;]+)", rb"(\n)"]), content)
    place = chance.randrange(len(pieces))
    pieces[place] = chance.choice([chance.choice(WORDS), chance.choice(pieces), pieces[place] * 2])
    return b"".join(pieces) or b" "


@pytest.mark.parametrize("name", FILES)
def test_damage_never_escapes_as_another_error(tmp_path, name):
    chance, path, refusals = random.Random(name), tmp_path / name, 0
    for _ in range(ROUNDS):
        content = FILES[name]
        for _ in range(chance.randint(1, 3)):
            content = damage(content, chance)
        path.write_bytes(content)
        try:
            if isinstance(load(path, vector=chance.random() < 0.5), dict):
                read_problem(path, TextOptions())
        except InvalidProblem as error:
            assert str(error).startswith(str(path))
            refusals += 1
    assert refusals


@pytest.mark.parametrize("name", [name for name in FILES if not name.endswith((".csv", ".txt"))])
def test_a_file_cut_short_is_refused_or_has_lost_nothing(tmp_path, name):
    path, content = tmp_path / name, FILES[name]
    path.write_bytes(content)
    read = (lambda: read_problem(path, TextOptions())) if name.endswith((".mat", ".rra")) else (lambda: load(path))
    whole = plain(read())
    for length in range(0, len(content), 1 + len(content) // ROUNDS):
        path.write_bytes(content[:length])
        try:
            found = read()
        except InvalidProblem:
            continue
        assert plain(found) == whole

"""The readers of large files give what the careful ones give, or leave the file to them."""

import gzip
import random
import re

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse as sp

from sparsels import InvalidProblem
from sparsels.io import formats, plain_entries, plain_table
from sparsels.io.formats import read_table
from tests.io.support import dense

RANDOM = np.random.default_rng(0)
FRAME = pd.DataFrame(RANDOM.normal(size=(300, 3)) * [1e-200, 1, 1e9], [f"g{k}" for k in range(300)], list("abc"))
MATRIX = sp.random_array((40, 40), density=0.2, rng=RANDOM)


@pytest.fixture
def read(tmp_path, monkeypatch):
    """Small files count as large. With `streamed`, the careful readers are out of reach."""
    monkeypatch.setattr(formats, "_HEAD_BYTES", 600)
    monkeypatch.setattr(formats, "_LARGE", 200)
    monkeypatch.setattr(plain_entries, "_CHUNK", 256)

    def read_content(content, streamed=True, name=""):
        if streamed:
            monkeypatch.setattr(formats, "read_all", lambda _: pytest.fail("the whole file was loaded"))
        (tmp_path / "data").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(f"{tmp_path / 'data'}{name}", "A")

    return read_content


@pytest.fixture(params=["pandas", "numpy"])
def library(request, monkeypatch):
    if request.param == "numpy":
        monkeypatch.setattr(plain_table, "find_spec", lambda _: None)
    return request.param


def market(tmp_path, matrix, **options):
    scipy.io.mmwrite(tmp_path / "A.mtx", matrix, **options)
    return (tmp_path / "A.mtx").read_text()


@pytest.mark.parametrize(
    "text",
    [
        FRAME.to_csv(),
        "\ufeffA title\r\n\r\n" + FRAME.to_csv(lineterminator="\r\n", quoting=2),
        FRAME.to_csv(sep="\t").rstrip(),
        FRAME.to_csv(sep=" ", index_label=False),
        FRAME.reset_index(names="gene").to_csv(),
        gzip.compress(FRAME.to_csv().encode()),
    ],
    ids=range(6),
)
def test_tables_keep_every_digit(read, library, text):
    table = read(text)
    assert np.array_equal(table.values, FRAME.to_numpy())
    assert (table.row_names, table.column_names) == (tuple(FRAME.index), tuple("abc"))


def test_decimal_commas_and_picked_columns(read):
    table = read(FRAME.assign(note="text").to_csv(sep=";", decimal=","), name=":c,a")
    assert np.array_equal(table.values, FRAME[["c", "a"]].to_numpy())


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("g,1,2", "3 cell"),
        ("g,1,2,3,4", "5 cell"),
        ("g,1,2,3,4,5", "6 cell"),
        ("g,1,,3", "empty"),
        ("g,1,nan,3", "'nan'"),
        ("g,1,1.2.3,3", "'1.2.3'"),
        ("#g,1,2,3", "comment or label"),
    ],
)
def test_a_fault_in_a_table_is_named(read, library, line, cause):
    lines = FRAME.to_csv().splitlines()
    lines[101] = line
    with pytest.raises(InvalidProblem, match=f"line 102: .*{cause}"):
        read("\n".join(lines), streamed=False)


@pytest.mark.parametrize(
    ("matrix", "options"),
    [
        (MATRIX, {}),
        (MATRIX + MATRIX.T, {"symmetry": "symmetric"}),
        ((MATRIX > 0).astype(int), {"field": "pattern"}),
        ((MATRIX * 100).astype(int), {}),
        (MATRIX.toarray()[:20], {}),
        ((MATRIX - MATRIX.T).toarray(), {"symmetry": "skew-symmetric"}),
    ],
)
def test_matrix_market_keeps_every_digit(read, tmp_path, matrix, options):
    text = market(tmp_path, matrix, **options)
    head, body = text.split("\n%\n")
    for content in (
        text,
        text.rstrip(),
        f"{head}\n{body.replace('E', 'D').replace(' ', '  ')}\n".replace("\n", "\r\n"),
    ):
        assert np.array_equal(dense(read(content).values), dense(matrix))


@pytest.mark.parametrize(
    "line", ["1 1 1,5", "1 1 1.2.3", "1 1 1e", "1 1 1-2", "1 1 -.", "1 1 nan", "2 2.5", "1 1.5 7", "1 1 1 0", "0 1 1"]
)
def test_a_fault_in_matrix_market_is_named(read, tmp_path, line):
    lines = market(tmp_path, MATRIX).splitlines()
    lines[199] = line
    with pytest.raises(InvalidProblem, match="line 200: "):
        read("\n".join(lines), streamed=False)


def test_large_files_that_are_cut_short(read, tmp_path):
    text = market(tmp_path, MATRIX, precision=12)
    for content in (text[:-9], text[: len(text) // 2], gzip.compress(text.encode())[:-20]):
        with pytest.raises(InvalidProblem, match="cut short"):
            read(content, streamed=False)


@pytest.mark.parametrize(("width", "pattern"), [(1, "{value}"), (2, r"\d+ +\d+"), (3, r"\d+ +\d+ +{value}")])
def test_the_bitwise_match_is_the_regular_expression(width, pattern):
    line = re.compile(" *(" + pattern.format(value=r"(?=\S)[-+]?\d*\.?\d*([eE][-+]?\d+)?") + " *)?")
    chance, verdicts = random.Random(width), set()
    good = " ".join(["31", "7", "-1.25e-07"][(0, 2, 0, 0)[width] :][:width])
    for _ in range(500):
        place = chance.randrange(len(good))
        changed = good[:place] + chance.choice([*"-+.eE 5,x", ""]) + good[place + chance.randrange(2) :]
        text = "\n" * chance.randrange(70) + f"{good}\n{changed}\n{good}\n"
        verdicts.add(verdict := plain_entries._are_plain(text.encode(), width))
        assert verdict == bool(line.fullmatch(changed)), changed
    assert verdicts == {True, False}

"""The optional libraries are imported only by those who use them."""

import importlib
import subprocess
import sys

import pytest

SCRIPT = """
import sys
import sparsels
from sparsels import *
assert nnls([[1, 0], [0, 1]], [1, -1]).success
print(*sorted({"pandas", "xarray", "sklearn", "cvxpy"} & sys.modules.keys()))
"""


def test_importing_everything_and_solving_loads_none_of_them():
    assert (
        subprocess.run([sys.executable, "-c", SCRIPT], check=True, capture_output=True, text=True).stdout.split() == []
    )


@pytest.mark.parametrize("name", ["sklearn", "cvxpy"])
def test_a_missing_library_names_its_extra(name, monkeypatch):
    monkeypatch.setitem(sys.modules, name, None)
    monkeypatch.delitem(sys.modules, f"sparsels.{name}", raising=False)
    with pytest.raises(ImportError, match=rf"sparsels\[{name}\]"):
        importlib.import_module(f"sparsels.{name}")

import json
import shlex
import shutil
from typing import NamedTuple

import pytest

from sparsels.cli import main
from tests.io.support import DATASETS


class Outcome(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=pytest.fail)


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Run a command line in a copy of datasets/."""
    monkeypatch.chdir(shutil.copytree(DATASETS, tmp_path / "datasets"))

    def run_command(line):
        with pytest.raises(SystemExit) as ending:
            main(shlex.split(line))
        return Outcome(ending.value.code, *capsys.readouterr())

    return run_command

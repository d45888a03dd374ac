"""The commands in datasets/README.md and in the manual run as they are printed."""

import re
import subprocess
import sys

import pytest

from sparsels.io.formats import load
from tests.io.support import DATASETS, plain

LISTED = re.findall(r"\| `sparsels (.*)` \| (\S+) \|", (DATASETS / "README.md").read_text("utf-8"))


@pytest.mark.parametrize(("command", "objective"), LISTED)
def test_each_listed_input_reaches_its_objective(run, command, objective):
    outcome = run(f"{command} --json")
    assert outcome.code == 0 and outcome.json["objective"] == pytest.approx(float(objective), rel=1e-6)


def test_each_input_is_listed():
    named = {word for command, _ in LISTED for word in command.split()}
    present = {path.relative_to(DATASETS).as_posix() for path in DATASETS.rglob("*.*")}
    assert present - named == {"README.md", "make.py"}


def test_the_generated_inputs_are_current(tmp_path):
    subprocess.run([sys.executable, DATASETS / "make.py", tmp_path], check=True)
    made = list(tmp_path.rglob("*.*"))
    assert made
    for path in made:
        assert plain(load(path)) == plain(load(DATASETS / path.relative_to(tmp_path))), path.name


@pytest.mark.parametrize("page", ["command-line.md", "files.md"])
def test_the_manual(run, page):
    """A `console` block's commands succeed, in order, in datasets/."""
    blocks = re.findall(r"```console\n(.*?)```", (DATASETS.parent / "docs" / page).read_text("utf-8"), re.DOTALL)
    commands = re.findall(r"^\$ sparsels (.*)", "".join(blocks), re.MULTILINE)
    assert commands
    for command in commands:
        code, _, err = run(command)
        assert code == 0, (command, err)

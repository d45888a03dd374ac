"""Programs written against release 0.1 keep working, and what they pickled still opens whole.

Its .npz files and checkpoints are tested in tests/io and tests/batch.
"""

import json
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import sparsels
from tests.promises import record

RELEASE = Path(__file__).parent / "release-0.1"
INTERFACE, FLAGS, CONTENTS = (
    json.loads((RELEASE / f"{n}.json").read_text()) for n in ("interface", "flags", "contents")
)
PROBLEMS = ["dense", "sparse", "constraints", "inequalities", "convolution", "banded"]


def load(name):
    return pickle.loads((RELEASE / f"{name}.pickle").read_bytes())


def broken_calls(old, new):
    """The parameters through which a call that suited the `old` signature could fail, or mean something else."""
    places = {name: place for place, (name, _, _) in enumerate(new)}
    open_ended = {kind for _, kind, _ in new if kind.startswith("VAR")}
    for place, (name, kind, default) in enumerate(old):
        if kind.startswith("VAR"):
            kept = kind in open_ended
        elif name not in places:
            kept = False
        else:
            _, new_kind, new_default = new[places[name]]
            reachable = kind == "KEYWORD_ONLY" or (places[name] == place and new_kind == kind)
            kept = reachable and default in (None, new_default)
        if not kept:
            yield name
    known = {name for name, _, _ in old}
    yield from (name for name, kind, default in new if not (name in known or default or kind in open_ended))


def losses(old, new, path=""):
    """Where `new` lacks or changes something of `old`. It may hold more fields."""
    if isinstance(old, dict) and isinstance(new, dict):
        return [loss for key in old for loss in losses(old[key], new.get(key), f"{path}.{key}")]
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        return [loss for k, pair in enumerate(zip(old, new, strict=True)) for loss in losses(*pair, f"{path}[{k}]")]
    if ".items[" in path and path.endswith(".dual_residual") and abs(float(old) - float(new)) < np.finfo(float).eps:
        return []  # a batch does not store this one, but works it out when asked
    return [] if old == new else [f"{path}: {old} became {new}"]


def test_every_public_name_takes_the_calls_that_it_took():
    now = record.interface()
    assert sorted(INTERFACE.keys() - now.keys()) == []
    broken = {name: list(broken_calls(old, now[name])) for name, old in INTERFACE.items() if old is not None}
    assert {name: parameters for name, parameters in broken.items() if parameters} == {}


@pytest.mark.parametrize(
    ("new", "broken"),
    [
        ([["a", "POSITIONAL_OR_KEYWORD", None], ["b", "KEYWORD_ONLY", "1"], ["c", "KEYWORD_ONLY", "2"]], []),
        ([["a", "POSITIONAL_OR_KEYWORD", None], ["b", "KEYWORD_ONLY", "2"], ["c", "KEYWORD_ONLY", None]], ["b", "c"]),
        ([["a", "KEYWORD_ONLY", None]], ["a", "b"]),
    ],
)
def test_the_check_of_signatures_sees_a_break(new, broken):
    assert list(broken_calls([["a", "POSITIONAL_OR_KEYWORD", None], ["b", "KEYWORD_ONLY", "1"]], new)) == broken


def test_every_command_keeps_its_flags_and_needs_no_new_one():
    now = record.flags()
    assert losses(FLAGS, now) == []
    assert [
        flag for name in FLAGS for flag, kind in now[name].items() if kind["required"] and flag not in FLAGS[name]
    ] == []


@pytest.mark.parametrize("name", CONTENTS)
def test_a_pickle_opens_whole_and_can_be_stored_again(name):
    assert losses(CONTENTS[name], record.content(load(name))) == []
    assert losses(CONTENTS[name], record.content(pickle.loads(pickle.dumps(load(name))))) == []
    assert repr(load(name))


def test_pickles_open_before_anything_is_imported():
    script = "import pickle, sys\nfor path in sys.argv[1:]: pickle.load(open(path, 'rb'))"
    subprocess.run([sys.executable, "-c", script, *sorted(RELEASE.glob("*.pickle"))], check=True)


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_pickled_problem_is_solved_like_a_new_one(name):
    problem = load(name)
    result, fresh = sparsels.solve(problem), sparsels.solve(type(problem)(**vars(problem)))
    assert result.success
    np.testing.assert_array_equal(result.x, fresh.x)


def test_pickled_answers_are_still_of_use(tmp_path):
    result = load("result")
    assert sparsels.solve(load("constraints"), x0=result).objective == pytest.approx(result.objective)
    assert sparsels.solve(load("dense"), x0=load("bounds")).objective >= load("bounds").lower
    result.save(tmp_path / "result.npz")
    assert losses(CONTENTS["result"], record.content(sparsels.Result.load(tmp_path / "result.npz"))) == []
    assert "2 optimal, 1 failed" in load("batch_of_columns").summary()

"""Each example runs, draws its picture, and finds what it says."""

import runpy
import sys
from pathlib import Path

import numpy as np
import pytest

import sparsels

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def run(tmp_path, monkeypatch):
    def variables_after(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *arguments, str(tmp_path / "picture.png")])
        variables = runpy.run_path(str(EXAMPLES / f"{name}.py"))
        assert (tmp_path / "picture.png").read_bytes().startswith(b"\x89PNG")
        return variables

    return variables_after


def test_steepest_descent_takes_chans_steps(run):
    found = run("chan_comparison")
    assert len(found["descent"]) == 196
    for iteration, printed in found["printed_descent"].items():
        assert found["descent"][iteration - 1] == pytest.approx(printed, abs=2e-9)
    assert len(found["interior"]) < 19
    assert found["interior"][-1] == pytest.approx(5.04e-3, abs=1e-9)


def test_screening_rules_out_only_what_is_intolerable(run, capsys):
    found = run("screen_designs")
    ruled_out = ["ruled out" in line for line in capsys.readouterr().out.splitlines()]
    assert sum(ruled_out) > len(ruled_out) / 2
    assert sparsels.solve(found["design"](found["widths"][ruled_out.index(True)])).objective > found["tolerable"]


def test_the_blend_is_that_of_the_sheets_put_in_order(run):
    found = run("mix_from_spreadsheet")
    contents = found["contents"]
    target, tolerance = found["wanted"].loc[contents.index].to_numpy().T
    limits = {"bounds": (0, found["stock"][contents.columns].to_numpy()), "A_eq": np.ones((1, 6)), "b_eq": [1]}
    plain = sparsels.lsq(contents.to_numpy(), target, weights=tolerance**-2, method="lawson-hanson", **limits)
    np.testing.assert_allclose(found["shares"][contents.columns], plain.x, atol=1e-6)


def test_the_cube_is_unmixed_lazily_around_its_cloud(run):
    found = run("unmix_cube")
    assert found["lazy"].x.chunks is not None
    assert ((found["status"] == "failed") == found["cube"].isnull().any("band")).all()
    assert abs(found["shares"] - found["truth"]).mean() < 0.02


def test_prewarping_helps(run):
    target, blurred, _, corrected = map(np.ravel, run("prewarp_image", "--side", "48", "--output")["panels"].values())
    assert np.linalg.norm(corrected - target) < np.linalg.norm(blurred - target)

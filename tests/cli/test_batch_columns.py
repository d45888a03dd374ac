from pathlib import Path

import numpy as np
import pandas as pd

LIBRARY = "gene,blood,liver\nTP53,1,0\nEGFR,0,1\nMYC,1,1\n"


def test_a_table_of_right_hand_sides_gives_a_row_for_each(run):
    Path("A.csv").write_text(LIBRARY)
    Path("B.csv").write_text("gene,ann,bob,cy\nMYC,1,3,1\nTP53,2,1,\nEGFR,-1,2,0\n")
    outcome = run("solve A.csv B.csv --lower 0 -o x.csv")
    expected = pd.DataFrame({"blood": [1.5, 1, np.nan], "liver": [0, 2, np.nan]}, ["ann", "bob", "cy"])
    pd.testing.assert_frame_equal(pd.read_csv("x.csv", index_col=0), expected, check_names=False)
    assert outcome.code == 1
    assert "2 optimal, 1 failed" in outcome.out
    assert run("solve A.csv B.csv --lower 0 -o -").out == Path("x.csv").read_text()
    [ann, _, cy] = run("solve A.csv B.csv --lower 0 --json --include x").json["results"]
    assert (ann["name"], cy["status"]) == ("ann", "failed")
    np.testing.assert_allclose(list(ann["x"].values()), [1.5, 0])


def test_only_the_shared_labels_of_a_table(run):
    Path("A.csv").write_text(LIBRARY)
    Path("B.csv").write_text("gene,ann,bob\nKRAS,9,9\nEGFR,3,4\nTP53,1,2\n")
    assert run("solve A.csv B.csv --shared-labels -o x.npy").code == 0
    np.testing.assert_allclose(np.load("x.npy"), [[1, 3], [2, 4]])


def test_bare_numbers_give_bare_numbers(run):
    np.savetxt("A.txt", [[1, 0], [0, 1], [1, 1]])
    np.save("B.npy", [[2, 1], [-1, 2], [1, 3]])
    assert run("solve A.txt B.npy --lower 0 -o x.txt").code == 0
    np.testing.assert_allclose(np.loadtxt("x.txt"), [[1.5, 0], [1, 2]])
    refused = run("solve A.txt B.npy -o x.npz")
    assert (refused.code, "can hold one result" in refused.err) == (2, True)

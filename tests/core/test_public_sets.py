"""A sample of the public sets, where they are at hand. `python -m benchmarks.public_sets` runs them all."""

import csv

import numpy as np
import pytest
import scipy.io

import sparsels
from benchmarks.public_sets import attempt

SAMPLE = [
    *(
        f"maros/{name}.mat"
        for name in ("CVXQP1_M", "HS268", "KSIP", "LISWET8", "QGROW22", "QSCSD8", "QFORPLAN", "STADAT1")
    ),
    *(f"netlib/{name}.mps.gz" for name in ("25fv47", "fffff800", "forplan", "greenbea", "pilot-we")),
    *(f"infeasible/{name}.mps.gz" for name in ("gran", "klein1", "refinery")),
]


@pytest.mark.parametrize("file", SAMPLE)
def test_programs(public_data, file):
    with (public_data / "index.csv").open(newline="") as index:
        listed = {row["file"]: row["objective"] for row in csv.DictReader(index)}
    assert attempt("sparsels", public_data / file, listed[file])[0] == "right"


@pytest.mark.parametrize("linear_solver", ["auto", "cholmod", "ldl", "lsqr"])
@pytest.mark.parametrize(("name", "optimum"), [("illc1033", 1881016.678377), ("well1850", 1358246.839406)])
def test_nonnegative_least_squares(public_data, name, optimum, linear_solver, request):
    if linear_solver == "cholmod":
        request.getfixturevalue("cholmod")
    A, b = (scipy.io.mmread(public_data / "lsq" / f"{name}{part}.mtx") for part in ("", "_rhs1"))
    result = sparsels.nnls(A, b, linear_solver=linear_solver)
    assert result.success
    assert result.objective == pytest.approx(optimum, abs=1e-5)


def test_rank_deficient_least_squares(public_data):
    problem = sparsels.read(public_data / "lsq" / "Maragal_1.mat")
    A = problem.A.toarray()
    result = sparsels.solve(problem)
    assert result.success
    assert A @ result.x == pytest.approx(A @ np.linalg.lstsq(A, problem.b)[0], abs=1e-8)

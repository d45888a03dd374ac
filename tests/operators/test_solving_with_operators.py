import runpy
import sys
from pathlib import Path

import numpy as np
import pylops
import pytest
import scipy.ndimage
import scipy.optimize
from scipy.sparse.linalg import LinearOperator

from sparsels import InvalidProblem, datasets, lsq, qp, solve, synthesize
from sparsels.operators import Banded, Convolution, check_adjoint

KERNEL = np.array([[0.0, 1, 0], [2, 9, 1], [1, 2, 0]]) / 16
TARGET = (np.random.default_rng(0).random((7, 9)) < 0.5) * 1.0


def scipy_solution(dense, b, bounds=(0, 1)):
    return scipy.optimize.lsq_linear(dense, b, bounds, method="bvls", tol=1e-13)


@pytest.mark.parametrize(("boundary", "mode"), [("zero", "constant"), ("periodic", "wrap"), ("reflect", "reflect")])
def test_synthesize_finds_the_best_input(boundary, mode):
    result = synthesize(TARGET, KERNEL, boundary=boundary)
    best = scipy_solution(Convolution(KERNEL, TARGET.shape, boundary=boundary).tocsr().toarray(), TARGET.ravel())
    assert result.success
    assert np.square(scipy.ndimage.convolve(result.x, KERNEL, mode=mode) - TARGET).sum() / 2 == pytest.approx(best.cost)


def test_synthesize_takes_arrays_in_the_targets_shape():
    rng = np.random.default_rng(1)
    ceiling, weights = 0.5 + rng.random((2, *TARGET.shape))
    roots = np.sqrt(weights).ravel()
    dense = roots[:, None] * Convolution(KERNEL, TARGET.shape).tocsr().toarray()
    best = scipy_solution(dense, roots * TARGET.ravel(), (0, ceiling.ravel()))
    first = synthesize(TARGET, KERNEL, bounds=(0, ceiling), weights=weights, x0=TARGET)
    again = synthesize(TARGET, KERNEL, bounds=(0, ceiling.ravel()), weights=weights, x0=first)
    assert (first.objective, again.objective) == pytest.approx((best.cost, best.cost))


@pytest.mark.parametrize(
    ("target", "keywords", "message"),
    [
        (TARGET, {"x0": TARGET.T}, "x0 has shape"),
        (TARGET, {"bounds": (0, TARGET.T)}, "bounds has shape"),
        ([[1, 2], [3, np.nan]], {}, r"target\[1, 1\] is NaN"),
        (np.zeros((0, 3)), {}, "at least one sample"),
        (np.ones(5), {}, "as many dimensions"),
    ],
)
def test_synthesize_names_bad_input(target, keywords, message):
    with pytest.raises(InvalidProblem, match=message):
        synthesize(target, KERNEL, **keywords)


@pytest.mark.parametrize(
    "operator", [Convolution(np.full(5, 0.2), 5000), Banded([0.2] * 5, range(-2, 3), (5000, 5000))]
)
def test_a_line_takes_the_banded_path(operator):
    as_matrix = datasets.signal(0.005)
    result = lsq(operator, as_matrix.b, bounds=(0, 1))
    assert (result.status, result.linear_solver) == ("optimal", "banded")
    assert result.objective == pytest.approx(solve(as_matrix, linear_solver="ldl").objective)


def test_an_image_never_becomes_a_matrix(monkeypatch):
    expected = solve(datasets.deblur(1 / 64), tol=1e-7).objective
    monkeypatch.delattr(Convolution, "tocsr")
    result = solve(datasets.deblur(1 / 64, matrix_free=True), tol=1e-7)
    assert result.success
    assert result.objective == pytest.approx(expected)


def test_pylops_operators_serve_as_a_and_h():
    A = pylops.signalprocessing.Convolve2D(TARGET.shape, KERNEL, offset=(1, 1))
    b = TARGET.ravel()
    best = scipy_solution(A.todense(), b)
    assert check_adjoint(A)
    assert lsq(A, b, bounds=(0, 1)).objective == pytest.approx(best.cost)
    assert qp(A.H @ A, -A.rmatvec(b), offset=b @ b / 2, bounds=(0, 1)).objective == pytest.approx(best.cost)


@pytest.mark.parametrize(
    ("matvec", "rmatvec", "message"),
    [
        (np.cumsum, np.cumsum, "wrong adjoint"),
        (np.copy, lambda y: 1.001 * y, "wrong adjoint"),
        (np.copy, None, "no rmatvec"),
        (lambda x: x * np.nan, np.copy, "NaN"),
    ],
)
def test_a_faulty_operator_is_named(matvec, rmatvec, message):
    operator = LinearOperator((9, 9), matvec, rmatvec, dtype=float)
    with pytest.raises(InvalidProblem, match=message):
        check_adjoint(operator)
    with pytest.raises(InvalidProblem, match=message):
        lsq(operator, np.ones(9))


def test_check_adjoint_does_not_trust_the_packages_own_operators(monkeypatch):
    monkeypatch.setattr(Convolution, "_backward", Convolution._forward)
    with pytest.raises(InvalidProblem, match="wrong adjoint"):
        check_adjoint(Convolution([1, 2, 4], 9))


def test_the_image_example_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["prewarp_image.py", "--side", "48", "--output", str(tmp_path / "out.png")])
    runpy.run_path(str(Path(__file__).parents[2] / "examples" / "prewarp_image.py"), run_name="__main__")
    assert "optimal" in capsys.readouterr().out
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")

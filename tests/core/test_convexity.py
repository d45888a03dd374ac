import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

from sparsels import InvalidProblem, QuadraticProgram, datasets
from sparsels.form.standard_form import standard_form
from sparsels.judge.judge import Judge


def require_convex(form):
    judge = Judge(form, 1e-8)
    judge.require_convex()
    return judge.modulus


def form_of(H, **keywords):
    return standard_form(QuadraticProgram(H, np.zeros(H.shape[0]), **keywords))


def fourth_difference(size, shift):
    """Not diagonally dominant, with its least eigenvalue just above `shift`."""
    return sp.diags_array([1.0, -4, 6 + shift, -4, 1], offsets=range(-2, 3), shape=(size, size), format="csr")


@pytest.mark.parametrize("size", [8, 400])
@pytest.mark.parametrize("shift", [1e-4, 0.5, 20.0])
def test_modulus_is_true_and_useful_in_any_units(size, shift):
    units = sp.diags_array(2.0 ** np.random.default_rng(0).integers(-20, 20, size + 2))
    plain = sp.block_diag([fourth_difference(size, shift), [[3.0]], [[0.0]]])
    modulus = require_convex(form_of(units @ plain @ units)) / units.diagonal() ** 2
    assert np.linalg.eigvalsh(plain.toarray() - np.diag(modulus))[0] >= 0
    assert modulus[:-1].min() >= 0.4 * shift or modulus[-2] == 3 < shift


def test_a_laplacian_costs_no_product():
    form = standard_form(datasets.torsion(0.01))
    assert np.min(require_convex(form)) == 0
    assert form.counter.products == 0


@pytest.mark.parametrize(
    "H",
    [
        np.array([[1.0, 2], [2, 1]]),
        np.array([[1.0, 1.00001], [1.00001, 1]]),
        np.array([[1e-20, 2], [2, 1e20]]),
        np.array([[0.0, 1], [1, 5]]),
        fourth_difference(400, -1e-3),
        fourth_difference(100_000, -1.0),
        aslinearoperator(fourth_difference(400, -1.0)),
        aslinearoperator(-np.eye(3)),
    ],
)
def test_downward_curvature_is_refused(H):
    with pytest.raises(InvalidProblem, match="not convex"):
        require_convex(form_of(H))


def test_a_maximisation_needs_concavity():
    assert np.min(require_convex(form_of(-fourth_difference(9, 1.0), maximize=True))) > 0.9
    with pytest.raises(InvalidProblem, match="not convex"):
        require_convex(form_of(np.array([[-1.0, 2], [2, -1]]), maximize=True))


@pytest.mark.parametrize("size", [30, 200])
@pytest.mark.parametrize("wrap", [np.asarray, aslinearoperator])
def test_a_printed_semidefinite_matrix_is_accepted(size, wrap):
    rows = np.random.default_rng(0).standard_normal((size, 5))
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    H = (rows @ rows.T).round(6)
    assert np.linalg.eigvalsh(H)[0] < -1e-6
    form = form_of(wrap(H))
    modulus, shift = require_convex(form), 0.0 if form.shift is None else form.shift
    assert np.max(shift) < 3e-5
    assert np.linalg.eigvalsh(H + np.diag(np.ones(size) * (shift - modulus)))[0] >= 0 or not np.any(modulus)


def test_the_public_qps_are_accepted(public_data):
    paths = sorted((public_data / "maros").glob("*.mat"))
    assert paths
    for path in paths:
        assert np.min(require_convex(form_of(scipy.io.loadmat(path, variable_names=["P"])["P"]))) >= 0

import pickle

import numpy as np
import pytest

from sparsels import InvalidProblem, datasets
from sparsels.datasets import applications, relatives, workloads

NAMES = [
    name for name in datasets.__all__ if any(hasattr(group, name) for group in (workloads, relatives, applications))
]


@pytest.mark.parametrize("name", NAMES)
def test_the_seed_alone_decides_the_data(name):
    first, again, other = (pickle.dumps(getattr(datasets, name)(0.001, seed)) for seed in (0, 0, 1))
    assert first == again != other


@pytest.mark.parametrize("name", ["signal", "signal_wide", "deblur", "unsymmetric_kernel"])
def test_the_matrix_free_form_is_the_same_problem(name):
    plain, free = (getattr(datasets, name)(0.002, matrix_free=choice) for choice in (False, True))
    np.testing.assert_array_equal(plain.b, free.b)
    np.testing.assert_allclose(plain.A @ plain.b, free.A.matvec(free.b), atol=1e-14)


def test_the_mesh_is_that_of_a_round_bar():
    # Without the bounds, -Laplace u = 4 on the unit disc has u = 1 - r^2, and the energy is -pi.
    problem = datasets.irregular_mesh(0.005)
    energy = -0.5 * problem.c @ np.linalg.solve(problem.H.toarray(), problem.c)
    assert energy == pytest.approx(-np.pi, rel=0.02)


@pytest.mark.parametrize("scale", [0, -1, np.nan])
def test_a_bad_scale_is_named(scale):
    with pytest.raises(InvalidProblem, match="scale"):
        datasets.signal(scale)

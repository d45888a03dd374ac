import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint

import sparsels
from sparsels import Inequalities, LeastSquares, QuadraticProgram, solve

PROBLEMS = [
    LeastSquares(sp.eye_array(2), [3, 1], bounds=Bounds(0, 2), constraints=LinearConstraint([[1, 1]], 0, 2)),
    QuadraticProgram(-np.eye(2), [1, 2], maximize=True, A_ub=[[1, 1], [1, 0]], b_ub=[1, np.inf]),
    Inequalities([[1, 1], [-1, -1]], [0, -2], A_eq=[[1, -1]], b_eq=[0], variable_names="xy"),
]


@pytest.mark.parametrize("problem", PROBLEMS)
def test_problems_are_immutable_and_picklable(problem):
    for copy in (problem, pickle.loads(pickle.dumps(problem)), type(problem)(**vars(problem))):
        assert solve(copy).x.tobytes() == solve(problem).x.tobytes()
        with pytest.raises(AttributeError, match="immutable"):
            copy.bounds = None
        with pytest.raises(ValueError, match="read-only"):
            copy.bounds[0][0] = 1


def test_changing_the_inputs_afterwards_changes_nothing():
    A, b, ub = sp.csr_array(np.eye(2)), np.array([3.0, 1]), np.array([2.0, 2])
    problem = LeastSquares(A, b, bounds=(0, ub))
    A.data[:], b[:], ub[:] = 5, 0, 0
    assert solve(problem).x == pytest.approx([2, 1])


def test_multipliers_of_a_maximisation_balance_its_own_gradient():
    result = solve(PROBLEMS[1])
    assert result.x == pytest.approx([0, 1], abs=1e-12)
    assert result.multipliers.ub == pytest.approx([-1, 0])
    assert result.lower_bound <= 1.5 + 1e-15
    assert result.upper_bound >= 1.5


def test_inequalities_report_each_row():
    result = solve(PROBLEMS[2])
    assert result.violations == pytest.approx([1, 1, 0], abs=1e-9)
    assert result.variable_names == ("x", "y")


def test_every_public_name_loads():
    assert all(getattr(sparsels, name) is not None for name in sparsels.__all__)

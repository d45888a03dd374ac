from dataclasses import replace

import numpy as np
import pytest

from sparsels import LeastSquares
from sparsels.form.standard_form import standard_form
from sparsels.judge.columns import ColumnJudge
from sparsels.judge.judge import Judge
from sparsels.judge.repair import Repair
from sparsels.linalg.matrix import dense_or_empty
from sparsels.methods.active_set.columns import ColumnSolver

LIMITS = {
    "free": {},
    "nonnegative": {"bounds": (0, None)},
    "box": {"bounds": (-0.2, 0.3), "weights": np.arange(12.0)},
    "damped": {"bounds": (None, 0.1), "damp": 0.7},
    "shares": {"bounds": (0, 1), "A_eq": np.ones((1, 5)), "b_eq": [1]},
    "inequality": {"bounds": (0, None), "A_ub": [[1, 2, 0, 0, 1]], "b_ub": [0.2], "damp": 0.3},
}


@pytest.mark.parametrize("limits", LIMITS.values(), ids=LIMITS)
@pytest.mark.parametrize("spoilt", ["x", "residual", "rows", "all"])
def test_it_agrees_with_the_judge_on_good_and_bad_offers(limits, spoilt, monkeypatch):
    monkeypatch.setattr(Repair, "mended", lambda *_: None)  # the repair of a dual is the general solver's business
    rng = np.random.default_rng(0)
    form = standard_form(LeastSquares(rng.standard_normal((12, 5)), np.zeros(12), **limits))
    b = rng.standard_normal((60, 12))
    offers = ColumnSolver(form).solve(b)._asdict()
    errors = np.r_[np.zeros(10), np.logspace(-12, 0, 50)][:, None]
    for name in ("x", "residual", "rows") if spoilt == "all" else (spoilt,):
        offers[name] = offers[name] + errors * rng.standard_normal(offers[name].shape)
    x, residual, rows = offers["x"], offers["residual"], offers["rows"]
    with np.errstate(all="ignore"):
        verdicts = ColumnJudge(form, dense_or_empty(form.A, 5), dense_or_empty(form.C, 5), 1e-8).judge(
            b, x, residual, rows
        )
        judges = [Judge(replace(form, b=b[k]), 1e-8, x[k]) for k in range(60)]
        for k, judge in enumerate(judges):
            judge.offer(x[k], residual=residual[k], rows=rows[k])
    accepted = np.array([judge.decided for judge in judges])
    assert verdicts.optimal[:10].all()
    assert accepted[verdicts.optimal].all()
    assert form.C is not None or np.array_equal(accepted, verdicts.optimal)
    assert spoilt == "rows" or not verdicts.optimal[-1]
    np.testing.assert_allclose(verdicts.objective, [judge.best.objective for judge in judges], rtol=1e-13)
    np.testing.assert_allclose(verdicts.lower_bound, [judge.lower_bound for judge in judges], rtol=1e-12)
    upper = np.array([judge.upper_bound for judge in judges])
    np.testing.assert_allclose(verdicts.upper_bound[verdicts.optimal], upper[verdicts.optimal], rtol=1e-12)


def test_huge_multipliers_that_cancel_prove_nothing():
    form = standard_form(LeastSquares(np.eye(2), [0, 0], A_eq=[[1, 1], [1, 1]], b_eq=[0, 0]))
    b, x = np.array([[1.0, -1.0]]), np.zeros((1, 2))
    with np.errstate(all="ignore"):
        verdicts = ColumnJudge(form, np.eye(2), np.ones((2, 2)), 1e-8).judge(b, x, x - b, np.array([[1e20, -1e20]]))
    assert not verdicts.optimal[0]
    assert verdicts.lower_bound[0] == 0

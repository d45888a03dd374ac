import io
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib.figure import Figure

import sparsels
from sparsels import InvalidProblem, LeastSquares, QuadraticProgram, Status, plot
from sparsels.result import Record
from tests.io import support
from tests.io.support import DATASETS

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def full_result(**fields):
    return support.full_result(**{"status": Status.time_limit, **fields})


def drawn(figure):
    """Render the figure, and give its panels by title."""
    figure.savefig(io.BytesIO(), format="raw", dpi=30)
    return {axes.get_title("left"): axes for axes in figure.axes}


def lines(axes):
    return {line.get_label(): line.get_ydata() for line in axes.lines}


def test_convergence_shows_the_bracket_and_its_width():
    history = (Record(1, 0, 0, 9e9, -np.inf, np.inf), Record(2, 0, 0, 4, 1, 4), Record(3, 0, 0, 2, 1.5, 2))
    result = full_result(history=history, iterations=3, objective=2.0, lower_bound=1.5, upper_bound=2.0)
    own = Figure()
    assert plot.convergence(result, figure=own) is own
    panels = drawn(own)
    np.testing.assert_equal(lines(panels["Bracket"])["lower"], [np.nan, 1, 1.5])
    np.testing.assert_equal(lines(panels["Relative gap"])["proven"], [np.nan, 0.75, 0.25])


@pytest.mark.parametrize("objective", [0.0, np.nan])
def test_a_result_without_history_or_bounds_says_so(objective):
    panels = drawn(plot.convergence(full_result(history=(), objective=objective)))
    assert panels["Relative gap"].texts[0].get_text() == "no finite bound"


def test_an_open_bracket_is_not_drawn_as_a_closed_gap():
    """A maximisation whose iterates are feasible: the lower bound is the objective, and nothing bounds it above."""
    history = (Record(1, 0, 0, 1, 1, np.inf), Record(2, 0, 0, 3, 3, np.inf), Record(3, 0, 0, 4, 4, 5))
    result = full_result(history=history, iterations=3, objective=4.0, lower_bound=4.0, upper_bound=5.0)
    shown = lines(drawn(plot.convergence(result))["Relative gap"])
    np.testing.assert_allclose(shown["proven"], [np.nan, np.nan, 0.2])
    np.testing.assert_allclose(shown["objective, off its last value"], [0.75, 0.25])


def test_one_iteration_is_told_in_numbers():
    exact = full_result(
        status=Status.optimal, history=(), iterations=1, objective=0.0, lower_bound=0.0, upper_bound=1e-30
    )
    panels = drawn(plot.convergence(exact))
    assert not panels["Bracket"].lines and "upper  1e-30" in panels["Bracket"].texts[0].get_text()
    assert panels["Gap"].texts[0].get_text() == "1e-30"  # as a share of the optimum, it would be 1


@pytest.mark.parametrize(("side", "words"), [(1, "without limit"), (-1, "no point")])
def test_an_lp_without_an_optimum_has_no_gap(side, words):
    figure = plot.convergence(sparsels.lp([-1, 1], A_ub=[[0, 1]], b_ub=[side], bounds=(0, None)))
    assert words in drawn(figure)["Relative gap"].texts[0].get_text()
    assert "objective" not in figure.get_suptitle()


def test_one_spike_in_a_million_samples_stays_visible_in_a_light_figure():
    x = np.zeros(1_000_000)
    x[654_321] = 7
    figure = plot.synthesis(np.zeros(x.size), [1.0], full_result(x=x))
    panels = drawn(figure)
    assert max(band.get_paths()[0].vertices[:, 1].max() for band in panels["Fit: range and mean"].collections) == 7
    assert lines(panels["Close-up of the worst fit"])["output"].max() == 7
    assert sum(len(line.get_xdata()) for axes in figure.axes for line in axes.lines) < 10_000


@pytest.mark.parametrize("shape", [(6, 8), (3, 6, 8)])
def test_images_show_target_input_and_output(shape):
    target, x = np.random.default_rng(0).random((2, *shape))
    panels = drawn(plot.synthesis(target, np.full((1,) * len(shape), 0.5), full_result(x=x)))
    for title, array in {"Target": target, "Input": x, "Output": x / 2}.items():
        assert np.allclose(panels[title].images[0].get_array(), array if array.ndim == 2 else array[1])


@pytest.mark.parametrize(
    ("name", "title"),
    [("ring.npz", "Target"), ("papers/chan_signal.npz", "Fit"), ("workshop.mps", "Multipliers")],
)
def test_the_overview_suits_the_problem(name, title):
    problem = sparsels.read(DATASETS / name)
    assert {title, "Bracket"} <= drawn(plot.overview(problem, sparsels.solve(problem, tol=1e-4))).keys()


def test_names_are_shown_as_they_are():
    problem = QuadraticProgram(None, [1, 1], bounds=(0, None), variable_names=["$a_{$", "b"])
    labels = drawn(plot.overview(problem, full_result(violations=np.empty(0))))["Solution"].get_xticklabels()
    assert [label.get_text() for label in labels] == ["$a_{$", "b"]


def test_a_result_of_another_problem_is_refused():
    with pytest.raises(InvalidProblem, match="2 variables, not 1"):
        plot.overview(LeastSquares([[1]], [1]), full_result())


def test_a_batch_counts_each_status():
    status = np.array([Status.optimal] * 9999 + [Status.failed], dtype=object)
    panels = drawn(plot.batch(SimpleNamespace(status=status, objective=np.r_[np.ones(9999), np.nan])))
    assert [text.get_text() for text in panels["Status"].texts] == ["1", "9,999"]
    assert drawn(plot.batch([]))["Objective"].texts[0].get_text() == "nothing was solved"
    assert "matplotlib.pyplot" not in sys.modules or not sys.modules["matplotlib.pyplot"].get_fignums()

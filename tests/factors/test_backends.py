"""Every factorisation against the matrix it was given, and the choice among them."""

import os
import subprocess
import sys
import types

import numpy as np
import psutil
import pytest
import scipy.sparse as sp

from sparsels.errors import Breakdown, InvalidProblem, TooLarge
from sparsels.linalg import memory
from sparsels.linalg.factors import cholmod as cholmod_backend
from sparsels.linalg.factors import choose, elimination, minimum_fill, panels
from sparsels.linalg.factors.base import FactorCost
from sparsels.linalg.factors.choose import analyse, available_backends
from sparsels.linalg.factors.expander import dense_block_order
from sparsels.linalg.factors.pattern import Pattern
from sparsels.linalg.factors.supernodal import SupernodalFactor
from sparsels.linalg.systems import gram
from sparsels.linalg.systems.assembly import Assembly, rows_to_fold
from tests.support import require_cholmod

NO_COST = FactorCost(0.0, 0.0)


def lower_of(matrix):
    return sp.csc_array(sp.tril(matrix)).sorted_indices()


def from_edges(heads, tails, size, definite=True):
    """A diagonally dominant matrix with this graph."""
    rng = np.random.default_rng(0)
    half = sp.csr_array((rng.standard_normal(len(heads)) * (heads != tails), (heads, tails)), (size, size))
    signs = np.ones(size) if definite else rng.choice([-1.0, 1.0], size)
    return half + half.T + sp.diags_array(signs * (1 + abs(half + half.T).sum(axis=1)))


def random_edges(size, per_node):
    return np.random.default_rng(1).integers(size, size=(2, int(size * per_node)))


def grid_edges(*shape):
    nodes = np.arange(np.prod(shape)).reshape(shape)
    pairs = [(np.delete(nodes, 0, axis).ravel(), np.delete(nodes, -1, axis).ravel()) for axis in range(len(shape))]
    return np.hstack(pairs)


def make(kind, lower, definite):
    pattern = Pattern(lower)
    found = elimination.eliminate(pattern)
    if kind == "panels":
        return SupernodalFactor(pattern, found, definite, NO_COST)
    if kind.startswith("cholmod"):
        require_cholmod()
    if kind == "cholmod supernodes":
        return cholmod_backend.CholmodFactor(pattern, found.order, definite, NO_COST, supernodal=definite)
    return analyse(lower, definite=definite, backend=kind)


def assert_solves(factor, matrix):
    lower, x = lower_of(matrix), np.random.default_rng(2).standard_normal(matrix.shape[0])
    for multiple in (3.0, 1.0):
        values, rhs = multiple * lower.data, multiple * (matrix @ x)
        factor.factor(values)
        np.testing.assert_allclose(factor.solve(rhs), x, atol=1e-10)
        assert np.array_equal(values, multiple * lower.data) and np.array_equal(rhs, multiple * (matrix @ x))


KINDS = ["auto", "cholmod", "cholmod supernodes", "ldl", "banded", "dense", "panels"]


@pytest.mark.parametrize("definite", [True, False])
@pytest.mark.parametrize(("size", "per_node"), [(1, 0), (7, 1), (150, 0), (400, 0.7), (400, 4)])
@pytest.mark.parametrize("kind", KINDS)
def test_factors_twice_and_solves(kind, size, per_node, definite):
    matrix = from_edges(*random_edges(size, per_node), size, definite)
    assert_solves(make(kind, lower_of(matrix), definite), matrix)


@pytest.mark.parametrize(("definite", "pivot"), [(True, -1.0), (True, 0.0), (False, 0.0), (False, np.nan)])
@pytest.mark.parametrize("kind", KINDS)
def test_a_bad_pivot_is_reported_and_survived(kind, definite, pivot):
    matrix = sp.block_diag([from_edges(*grid_edges(12, 12), 144, definite), [[1.0]]], format="csr")
    lower = lower_of(matrix)
    factor = make(kind, lower, definite)
    for _ in range(2):
        with pytest.raises(Breakdown):
            factor.factor(np.append(lower.data[:-1], pivot))
        assert_solves(factor, matrix)


@pytest.mark.parametrize("threads", [1, 2, 5])
@pytest.mark.parametrize(("edges", "size"), [(grid_edges(16, 16, 16), 4096), (random_edges(2000, 4), 2000)])
def test_panels_shared_among_threads(edges, size, threads, monkeypatch):
    monkeypatch.setattr("sparsels.linalg.factors.supernodal.thread_count", lambda: threads)
    matrix = from_edges(*edges, size, definite=False)
    factor = make("panels", lower_of(matrix), False)
    assert bool(factor._schedule.waves) == (threads > 1)
    assert np.diff(factor._panels.first).max() > panels.WIDEST / 2
    assert_solves(factor, matrix)


@pytest.mark.parametrize(("side", "threads"), [(300, 2), (120, 8)])
def test_every_panel_belongs_to_one_thread(side, threads, monkeypatch):
    """On the larger grid the tree is cut between the pieces of a wide panel, whose children are interleaved."""
    monkeypatch.setattr("sparsels.linalg.factors.supernodal.thread_count", lambda: threads)
    matrix = from_edges(*grid_edges(side, side), side**2)
    factor = make("panels", lower_of(matrix), True)
    shared = np.concatenate([*factor._schedule.subtrees, factor._schedule.top])
    assert np.array_equal(np.sort(shared), np.arange(factor._schedule.stage.size))
    assert_solves(factor, matrix)


@pytest.mark.parametrize("threads", [1, 2])
def test_our_factor_reads_the_clock_and_survives_an_interruption(threads, monkeypatch):
    monkeypatch.setattr("sparsels.linalg.factors.supernodal.thread_count", lambda: threads)
    monkeypatch.setattr(panels, "_LONGEST_ROUND", 1e5)
    matrix = from_edges(*grid_edges(16, 16, 16), 4096)
    factor, looks = make("panels", lower_of(matrix), True), iter(range(5))
    with pytest.raises(StopIteration):
        factor.factor(lower_of(matrix).data, lambda: next(looks))
    assert_solves(factor, matrix)


@pytest.mark.parametrize(
    ("size", "column", "is_compiled", "kind"),
    [(500_000, 40, True, "panels"), (125_000, 1500, False, "panels"), (8000, 500, False, "supernodes")],
)
def test_the_model_takes_cholmod_only_to_spare_the_compiler(size, column, is_compiled, kind, cholmod):
    counts = np.where(np.arange(size) % 8 == 0, column, 10)
    found = elimination.Elimination(np.arange(size), np.arange(size) + 1, counts)
    assert choose.quickest(choose.general_costs(found, True, "auto", is_compiled)) == kind


def compiled(lower):
    pattern = Pattern(lower)
    pattern.is_compiled = True
    return pattern


GRAPHS = {
    "a dense row": np.hstack([random_edges(300, 1), [np.zeros(299, int), np.arange(1, 300)]]),
    "a forest": random_edges(300, 0.4),
    "random": random_edges(300, 3),
    "a grid": grid_edges(15, 20),
    "three unknowns a node": np.hstack([3 * grid_edges(10, 10) + [[i], [j]] for i in range(3) for j in range(3)]),
}


@pytest.mark.parametrize("order", ["ours", "CHOLMOD's", "SuperLU's"])
@pytest.mark.parametrize("graph", GRAPHS)
def test_predicted_fill_is_exact(graph, order, monkeypatch):
    monkeypatch.setenv("SPARSELS_NO_CHOLMOD", str(int(order == "SuperLU's")))
    monkeypatch.setattr(minimum_fill, "_LONGEST_ROUND", 500)
    matrix = from_edges(*GRAPHS[graph], 300)
    pattern = (compiled if order == "ours" else Pattern)(lower_of(matrix))
    found = elimination.eliminate(pattern)
    factor = np.linalg.cholesky(matrix.toarray()[np.ix_(found.order, found.order)])
    assert found.counts.tolist() == np.count_nonzero(factor, axis=0).tolist()
    rival = elimination.count_fill(pattern, elimination._multiple_minimum_degree(pattern))
    assert found.entries <= 1.2 * rival.entries  # ties alone move a greedy order by a tenth on so small a grid
    assert_solves(SupernodalFactor(pattern, found, True, NO_COST), matrix)


@pytest.mark.parametrize(("rows", "length", "folds"), [(3500, 100, False), (4800, 100, True), (3500, 20, True)])
def test_a_wide_matrix_whose_gram_matrix_fills_keeps_its_rows(rows, length, folds):
    B = sp.random_array((rows, 5000), density=length / 5000, format="csr", rng=0)
    assert np.median(rows_to_fold(B, rows)) == folds


def test_a_dense_row_does_not_spoil_the_order_of_a_grid():
    line = sp.diags_array([-1.0, 3.0, -1.0], offsets=[-1, 0, 1], shape=(60, 60))
    grid, ones = sp.kronsum(line, line), np.ones((1, 3600))
    alone, bordered = (
        elimination.eliminate(compiled(lower_of(sp.csr_array(matrix))))
        for matrix in (grid, sp.block_array([[grid, ones.T], [ones, [[1.0]]]]))
    )
    assert bordered.entries == alone.entries + 3601


def test_our_order_reads_the_clock_and_reclaims_its_room(monkeypatch):
    pattern, looks = compiled(lower_of(from_edges(*random_edges(2000, 3), 2000))), []
    roomy = elimination.eliminate(pattern)
    monkeypatch.setattr(minimum_fill, "_LONGEST_ROUND", 10_000)
    monkeypatch.setattr(minimum_fill, "_with_room", lambda lists, size: np.append(lists, np.zeros(size, np.int32)))
    assert np.array_equal(elimination.eliminate(pattern, check_time=lambda: looks.append(1)).order, roomy.order)
    assert len(looks) > 20


def test_a_long_dissection_runs_elsewhere_and_can_be_ended(cholmod, monkeypatch):
    monkeypatch.setattr(cholmod_backend, "_MOST_DISSECTED_HERE", 0)
    lower, before = lower_of(from_edges(*grid_edges(9, 9, 9), 729)), psutil.Process().children()
    with pytest.raises(StopIteration):
        cholmod_backend.nested_dissection(lower, iter([]).__next__)
    assert set(psutil.Process().children()) <= set(before)
    expected = cholmod_backend.fill_reducing_order(lower, "metis")
    monkeypatch.setattr(cholmod_backend, "fill_reducing_order", None)
    assert np.array_equal(cholmod_backend.nested_dissection(lower, lambda: None), expected)


@pytest.mark.parametrize("size", [2000, 30_001])
def test_a_shuffled_band_is_found(size):
    order = np.random.default_rng(0).permutation(size)
    matrix = from_edges(np.r_[order[1:], order[2:]], np.r_[order[:-1], order[:-2]], size)
    factor = analyse(lower_of(matrix), definite=True)
    assert factor.name == "banded"
    assert_solves(factor, matrix)


@pytest.mark.parametrize(("density", "fewest_compiled"), [(0.1, np.inf), (0.1, 0), (0.8, np.inf)])
@pytest.mark.parametrize("rows", [200, 600])
def test_a_gram_matrix_formed_in_blocks(rows, density, fewest_compiled, monkeypatch):
    monkeypatch.setattr(gram, "_BLOCK_SECONDS", 1e-6)
    monkeypatch.setattr(gram, "FEWEST_COMPILED_ENTRIES", fewest_compiled)
    F, looks = sp.random_array((rows, 60), density=density, format="csr", rng=0), []
    layout = Assembly(None, F, np.ones(rows, bool), np.inf, lambda: looks.append(1))
    for weights in (np.ones(rows), np.arange(float(rows)), np.arange(rows) % 2.0):
        layout.lower.data = layout.values(weights, lambda: looks.append(1))
        np.testing.assert_allclose(layout.lower.toarray(), np.tril(F.T @ (weights[:, None] * F.toarray())))
    assert len(looks) > 10


def test_heavy_quasi_definite_fill_goes_to_panels():
    lower = lower_of(from_edges(*grid_edges(22, 22, 22), 22**3, definite=False))
    assert isinstance(analyse(lower, definite=False), SupernodalFactor)
    with pytest.raises(TooLarge, match="would take about"):
        analyse(lower, definite=False, max_seconds=1e-3)


def test_a_random_pattern_is_refused_without_ordering(monkeypatch):
    lower = lower_of(from_edges(*random_edges(60_000, 3), 60_000))
    monkeypatch.setattr(choose, "eliminate", None)
    with pytest.raises(TooLarge, match="would take about"):
        analyse(lower, definite=True, max_seconds=1.0)
    for module in (memory, choose):
        monkeypatch.setattr(module, "memory_budget", lambda: 1e8)
    with pytest.raises(TooLarge, match="GB of memory"):
        analyse(lower, definite=True)


@pytest.mark.parametrize("graph", ["tree", "dense rows", "grid with shortcuts", "cube"])
def test_graphs_with_small_separators_pass_the_quick_test(graph):
    size, rng = 64_000, np.random.default_rng(0)
    nodes = np.arange(1, size)
    edges = {
        "tree": [nodes, nodes // 2],
        "dense rows": np.hstack([[nodes, nodes - 1], [nodes, rng.integers(300, size=size - 1)]]),
        "grid with shortcuts": np.hstack([grid_edges(250, 256), random_edges(size, 0.01)]),
        "cube": grid_edges(40, 40, 40),
    }[graph]
    assert dense_block_order(lower_of(from_edges(*rng.permutation(size)[edges], size)), 100) < 1000


def test_a_forced_absent_cholmod_says_how_to_get_it(monkeypatch):
    monkeypatch.setenv("SPARSELS_NO_CHOLMOD", "1")
    assert "cholmod" not in available_backends()
    with pytest.raises(InvalidProblem, match=r"sparsels\[cholmod\]"):
        analyse(lower_of(sp.eye_array(3)), definite=True, backend="cholmod")


class NewerCholeskyFactor:
    """The calls of scikit-sparse 0.5, on dense arithmetic."""

    error = 0.0

    def __init__(self, A, *, lower, order, supernodal_mode):
        self.perm = np.arange(A.shape[0])

    def copy(self):
        return self

    def factorize(self, A, ldl):
        self.full = (A + sp.tril(A, -1).T).toarray()
        self.factor = sp.csc_array(np.linalg.cholesky(self.full))

    def solve(self, b):
        return np.linalg.solve(self.full, b) + self.error


@pytest.mark.parametrize("error", [0.0, 1.0])
def test_the_newer_interface_is_used_only_if_its_trial_solve_is_right(error, monkeypatch):
    monkeypatch.setattr(NewerCholeskyFactor, "error", error)
    monkeypatch.setattr(cholmod_backend, "_library", lambda: types.SimpleNamespace(CholeskyFactor=NewerCholeskyFactor))
    assert cholmod_backend._passes_trial.__wrapped__() == (error == 0)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_forked_child_can_use_supernodal_cholmod(cholmod):
    script = """
import multiprocessing, numpy as np, scipy.sparse as sp
from sparsels.linalg.factors.choose import analyse
def first_entry():
    lower = sp.csc_array(np.tril(np.ones((400, 400)) + np.eye(400)))
    factor = analyse(lower, definite=True, backend="cholmod")
    factor.factor(lower.data)
    return factor.solve(np.full(400, 401.0))[0]
first_entry()
with multiprocessing.get_context("fork").Pool(1) as pool:
    print(round(pool.apply_async(first_entry).get(60), 6))
"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout.strip() == "1.0"

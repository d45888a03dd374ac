"""Batches on real worker processes, all on the loopback interface."""

import gc
import os
import socket
import subprocess
import sys
import threading
from functools import partial

import numpy as np
import psutil
import pytest
import scipy.io
import scipy.sparse as sp

import sparsels
from sparsels import InvalidProblem, LeastSquares, distribute, estimate_bounds, solve, solve_batch, solve_many
from sparsels.batch import cluster, dispatch
from sparsels.batch.serialization import Payload
from tests.batch import helpers
from tests.batch.helpers import optima, optimum, problem, wait_until

pytestmark = pytest.mark.xdist_group("cluster")

ENVIRONMENT = {**os.environ, "PYTHONPATH": str(helpers.ROOT)}


def held_keys(client):
    return [key for keys in client.has_what().values() for key in keys]


def test_problems_paths_and_functions_get_the_serial_answers(client, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sparsels.write("p.npz", problem(1))
    batch = solve_batch([problem(0), "p.npz", lambda: problem(2), *map(problem, range(3, 100))], client=client)
    assert np.array_equal(batch.x.T, [solve(problem(seed)).x for seed in range(100)])


def test_a_problem_that_raises_is_the_only_failure(client):
    lock = threading.Lock()
    faulty = [lambda: 1 / 0, lambda: None, lambda: sys.exit(3), lambda: lock, lambda: LeastSquares([[np.nan]], [1])]
    batch = solve_batch([problem(0), *faulty, problem(1)], client=client.scheduler.address)
    np.testing.assert_allclose(batch.objective[[0, -1]], optima([0, 1]))
    causes = ["ZeroDivisionError", "returned a NoneType", "SystemExit", "cannot be sent", "A[0, 0] is NaN"]
    for index, cause in enumerate(causes, start=1):
        assert batch[index].status == "failed"
        assert batch[index].message.startswith(f"problem {index}: ")
        assert cause in batch[index].message


def test_a_lazy_source_is_read_just_ahead_and_tiny_problems_are_grouped(client, tmp_path, monkeypatch):
    calls, call = [], dispatch.Task
    monkeypatch.setattr(dispatch, "Task", lambda *arguments: calls.append(1) or call(*arguments))

    def source():
        for seed in range(400):
            assert seed - len(os.listdir(tmp_path)) <= 9 * 32  # 160 + done / 8, one group over, one back, one ready
            yield problem(seed)

    assert (solve_batch(source(), client=client, checkpoint=tmp_path).status == "optimal").all()
    assert len(calls) < 200


def test_a_generator_may_reuse_its_variables_and_a_torn_file_never_gets_another_answer(client, tmp_path):
    def reusing():
        for seed in range(3):
            yield lambda: problem(seed)  # noqa: B023

    np.testing.assert_allclose(solve_batch(reusing(), checkpoint=tmp_path).objective, optima(range(3)))
    for stored in tmp_path.iterdir():
        stored.write_bytes(b"")
    again = solve_batch(reusing(), client=client, checkpoint=tmp_path)
    assert again.status.tolist() == ["failed", "failed", "optimal"]
    assert "is torn" in again[0].message


def test_a_problem_has_one_thread(client):
    def build():
        from sparsels.linalg.threads import thread_count

        return LeastSquares([[1]], [thread_count()])

    assert solve_batch([build], client=client).x.tolist() == [[1.0]]


def test_repeated_batches_send_their_matrix_once_and_leave_nothing_behind(client, monkeypatch):
    sent, send = [], cluster.Cluster.scatter
    monkeypatch.setattr(cluster.Cluster, "scatter", lambda *a: sent.extend(map(sys.getsizeof, a[1])) or send(*a))
    rng = np.random.default_rng(0)
    A, B = rng.standard_normal((2000, 5)), rng.standard_normal((4, 2000))
    problems = [LeastSquares(A, b, bounds=(0, None)) for b in B]
    expected = list(map(optimum, problems))
    for _ in range(50):
        np.testing.assert_allclose(solve_batch(problems, client=client).objective, expected)
    assert sum(A.nbytes <= size < A.nbytes + 1000 for size in sent) == 50
    wait_until(lambda: not held_keys(client))

    def payloads():
        gc.collect()
        return sum(isinstance(thing, Payload) for thing in gc.get_objects())

    assert max(client.run(payloads).values()) <= 2


def test_large_problems_and_vectors_travel_apart_from_their_tasks(client):
    large = problem(0, rows=20_000, columns=2)
    assert solve_batch([large], client=client).objective[0] == pytest.approx(optimum(large))
    with distribute(np.split(large.A, 2), client) as A:
        np.testing.assert_allclose(A.T @ large.b, large.b @ large.A)
    wait_until(lambda: not held_keys(client))


def test_functions_count_by_the_problem_that_they_build(client, tmp_path):
    seed_file = tmp_path / "seed"

    def run(seed):
        seed_file.write_text(str(seed))
        batch = solve_batch([lambda: problem(int(seed_file.read_text()))], client=client, checkpoint=tmp_path / "done")
        assert batch.objective[0] == pytest.approx(optimum(problem(seed)))
        return batch.reused

    assert [run(0), run(0), run(1)] == [0, 1, 0]


@pytest.mark.parametrize("count", [5, 9000])
def test_solve_many(client, count):
    rng = np.random.default_rng(0)
    A, B = rng.random((6, 3)), rng.random((6, count))
    B[0, 1] = np.nan
    here, there = solve_many(A, B, bounds=(0, None)), solve_many(A, B, bounds=(0, None), client=client)
    assert there.status.tolist() == here.status.tolist()
    np.testing.assert_allclose(there.x, here.x, atol=1e-13)


def row_block(seed):
    return sp.random_array((40, 10), density=0.5, rng=seed, format="csr")


def test_a_distributed_matrix_serves_as_a(client, tmp_path):
    scipy.io.mmwrite(tmp_path / "block.mtx", row_block(1))
    whole, b = sp.vstack([row_block(seed) for seed in range(4)]).toarray(), np.random.default_rng(0).random(160)
    best = optimum(LeastSquares(whole, b))
    with distribute([row_block(0), tmp_path / "block.mtx", lambda: row_block(2), whole[120:]], client) as A:
        assert all(client.has_what().values())
        np.testing.assert_allclose(A._column_squares(), np.sum(whole**2, axis=0))
        result = sparsels.nnls(A, b)
        assert (result.status, result.objective) == ("optimal", pytest.approx(best))
        bounds = estimate_bounds(LeastSquares(A, b, bounds=(0, None)))
        assert 0.9 * best <= bounds.lower <= best <= bounds.upper * (1 + 1e-12)
    wait_until(lambda: not held_keys(client))
    with pytest.raises(InvalidProblem, match="closed"):
        A @ np.ones(10)


@pytest.mark.parametrize(
    ("blocks", "message"),
    [
        ([], "empty"),
        (np.eye(2), "pass a list"),
        ([np.eye(2), np.eye(3)], r"blocks\[1\] has 3 columns"),
        ([np.eye(2), lambda: [[np.nan, 1]]], r"blocks\[1\]\[0, 0\] is NaN"),
        ([lambda: 1 / 0], r"blocks\[0\]: ZeroDivisionError"),
        (["absent.mtx"], "absent.mtx"),
    ],
)
def test_bad_blocks_are_named(client, blocks, message):
    with pytest.raises(InvalidProblem, match=message):
        distribute(blocks, client)


def test_blocks_are_rebuilt_after_a_worker_is_lost(client):
    blocks = [row_block(seed) for seed in range(4)]
    A = distribute([blocks[0], blocks[1], lambda: row_block(2), lambda: row_block(3)], client)
    unsteady = distribute([lambda: np.full((1, 1), os.getpid())] * 2, client)
    psutil.Process(min(client.run(os.getpid).values())).kill()
    np.testing.assert_allclose(A @ np.arange(10), sp.vstack(blocks) @ np.arange(10))
    np.testing.assert_allclose(A.T @ np.arange(160), sp.vstack(blocks).T @ np.arange(160))
    with pytest.raises(InvalidProblem, match="differs now that it is rebuilt"):
        unsteady @ np.ones(1)


def test_a_worker_killed_mid_batch_loses_nothing(client, tmp_path):
    rng = np.random.default_rng(0)
    A, B = rng.standard_normal((2000, 5)), rng.standard_normal((30, 2000))
    problems = [LeastSquares(A, b, bounds=(0, None)) for b in B]
    killer = partial(helpers.fatal_once, tmp_path / "killed", 0)
    batch = solve_batch([*problems[:9], killer, *problems[9:]], client=client)
    assert (tmp_path / "killed").exists()
    np.testing.assert_allclose(batch.objective, list(map(optimum, [*problems[:9], problem(0), *problems[9:]])))


def test_a_fatal_problem_is_the_only_failure(client):
    batch = solve_batch([helpers.fatal if seed == 3 else problem(seed) for seed in range(8)], client=client)
    np.testing.assert_allclose(np.delete(batch.objective, 3), optima([0, 1, 2, 4, 5, 6, 7]))
    assert batch[3].status == "failed"
    assert batch[3].message.startswith("problem 3: it ended its worker's process")


def free_port():
    with socket.socket() as listener:
        listener.bind(("127.0.0.1", 0))
        return listener.getsockname()[1]


def test_an_unreachable_scheduler_is_a_clear_error(monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.5)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        with pytest.raises(ConnectionError, match=f"no Dask scheduler answers at {address}"):
            solve_batch([problem(0)], client=address)


UNGUARDED_SCRIPT = """
import sys
from functools import partial
import sparsels
from tests.batch import helpers

def build(seed, place):
    return helpers.slowly(seed, 0.25 if helpers.is_among_first(4, place) else 600)

print("started", flush=True)
sparsels.solve_batch((partial(build, seed, sys.argv[1]) for seed in range(8)), checkpoint=sys.argv[1])
"""


def test_a_killed_script_takes_its_workers_along_and_its_batch_resumes(tmp_path):
    script, folder = tmp_path / "script.py", tmp_path / "done"
    script.write_text(UNGUARDED_SCRIPT)
    with psutil.Popen([sys.executable, script, folder], env=ENVIRONMENT, stdout=subprocess.PIPE, text=True) as driver:
        try:
            wait_until(lambda: len(list(folder.glob("*.npz"))) == 4)
            children = driver.children()
            sockets = [s for process in (driver, *children) for s in process.net_connections()]
        finally:
            driver.kill()
        assert driver.stdout.read() == "started\n"  # it ends once the workers have closed it too
    assert children
    assert {s.laddr.ip for s in sockets if s.status == "LISTEN"} == {"127.0.0.1"}
    before = set(psutil.Process().children())
    batch = solve_batch([*(partial(problem, seed) for seed in range(8)), helpers.fatal], checkpoint=folder)
    assert batch.reused == 4
    assert batch.status.tolist() == ["optimal"] * 8 + ["failed"]
    np.testing.assert_allclose(batch.objective[:8], optima(range(8)))
    assert set(psutil.Process().children()) <= before


def test_a_cluster_started_from_the_command_line(monkeypatch):
    port, dask = str(free_port()), [sys.executable, "-m", "dask"]
    address = f"tcp://127.0.0.1:{port}"
    loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    commands = [["scheduler", "--port", port], ["worker", address, "--nthreads", "1", "--no-nanny"]]
    processes = [subprocess.Popen([*dask, *command, *loopback], env=ENVIRONMENT) for command in commands]
    try:
        monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 120)
        np.testing.assert_allclose(solve_batch(map(problem, range(4)), client=address).objective, optima(range(4)))
        # Nothing replaces this worker. What it has finished is returned.
        monkeypatch.setattr(cluster, "_PATIENCE_SECONDS", 0.5)
        batch = solve_batch([problem(0), helpers.fatal], client=address)
        assert batch.status.tolist() == ["optimal", "failed"]
        assert "no worker" in batch[1].message
        with pytest.raises(ConnectionError, match="no worker"):
            solve_batch([problem(0)], client=address)
    finally:
        for process in processes:
            process.kill()
            process.wait()

"""Clusters that pause, grow, vanish or demand TLS, and limits on the process. Workers here are threads on loopback."""

import shutil
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import dask
import numpy as np
import psutil
import pytest
from distributed import Status, get_worker
from threadpoolctl import threadpool_info, threadpool_limits

from sparsels import LeastSquares, distribute, nnls, solve_batch, solve_many
from sparsels.batch import block_products, runner
from sparsels.batch.family import Family
from sparsels.linalg import cgroup, threads
from sparsels.linalg.memory import memory_budget
from tests.batch.helpers import loopback_cluster, optima, optimum, problem, slowly, wait_until

threaded_cluster = partial(loopback_cluster, processes=False)


def pause(dask_worker):
    dask_worker.status = Status.paused


def pausing(seed):
    """Pause the worker, with other tasks waiting on it."""
    worker = get_worker()
    worker.loop.add_callback(pause, worker)
    return slowly(seed, 0.1)


def test_a_paused_worker_leaves_the_work_to_the_other():
    with threaded_cluster(3) as client:
        client.run(pause, workers=[min(client.nthreads())])
        problems = [partial(pausing, 0), *(partial(slowly, seed, 0.02) for seed in range(1, 6))]
        np.testing.assert_allclose(solve_batch(problems, client=client).objective, optima(range(6)))
        with distribute([np.eye(2), np.eye(2)], client) as A:
            client.run(pause)
            assert (A @ [1, 2]).tolist() == [1, 2, 1, 2]
            np.testing.assert_allclose(nnls(A, [1, 2, 5, 2], weights=[3, 1, 1, 1]).x, [2, 2])


@pytest.mark.parametrize("minimum", [0, 1])
def test_an_adaptive_cluster_grows(minimum):
    def named(seed):
        slowly(seed, 0.1)
        return LeastSquares([[1]], [int(get_worker().address.rpartition(":")[2])])

    with threaded_cluster(minimum) as client:
        client.cluster.adapt(minimum=minimum, maximum=2, interval="50ms", target_duration="1s", wait_count=100)
        batch = solve_batch((partial(named, seed) for seed in range(40)), client=client)
    assert len(set(batch.x[0].round())) == 2


def test_a_lost_cluster_costs_only_the_unfinished_columns(monkeypatch):
    rng = np.random.default_rng(0)
    A, B = rng.random((2000, 64)), rng.random((2000, 21 * 65))
    stored, solve_block, gate = [], Family.solve_block, threading.Semaphore(5)
    monkeypatch.setattr(Family, "solve_block", lambda *a: solve_block(*a) if gate.acquire(timeout=2) else sys.exit())
    with threaded_cluster(1) as client:

        def close_after_five(*_):
            stored.append(1)
            if len(stored) == 5:
                client.cluster.close()

        monkeypatch.setattr(runner.Runner, "_store", close_after_five)
        batch = solve_many(A, B, bounds=(0, None), client=client)
    solved = np.flatnonzero(batch.status == "optimal")
    assert (solved.size, np.count_nonzero(batch.status == "failed")) == (5 * 65, 16 * 65)
    assert batch.objective[solved[-1]] == pytest.approx(optimum(LeastSquares(A, B[:, solved[-1]])))
    assert "scheduler is closed" in batch.summary()


def test_blocks_spread_again_when_a_worker_joins():
    whole = np.random.default_rng(0).random((24, 3))
    with threaded_cluster(2) as client, distribute(np.split(whole, 6), client) as A:
        fit = A._remote_rows(None).fit(np.arange(24.0), 0)

        def shares():
            np.testing.assert_allclose(fit(np.ones(3))[1], whole.T @ (whole.sum(axis=1) - np.arange(24)))
            return sorted(sum("block" in key for key in keys) for keys in client.has_what().values())

        leaving = next(iter(client.cluster.workers.values()))
        client.sync(leaving.close, nanny=False)
        wait_until(lambda: shares() == [6])
        client.cluster.scale(7)
        wait_until(lambda: shares()[-1] == 1)


def test_workers_keep_a_few_vectors_while_they_have_the_matrix():
    def pieces(dask_worker):
        return sum(map(len, dask_worker.handlers[block_products._HANDLER].__self__._pieces.values()))

    with threaded_cluster(1) as client:
        with distribute([np.ones((3, 1))], client) as A:
            fits = [A._remote_rows(None).fit(np.full(3, float(k)), 0) for k in range(6)]
            assert [fit(np.zeros(1))[0] for fit in 2 * fits] == 2 * [3 * k * k for k in range(6)]
            assert [*client.run(pieces).values()] == [4]
        wait_until(lambda: not any(client.run(pieces).values()))


@pytest.mark.parametrize("certified", [False, True])
def test_dask_may_require_tls(certified, tmp_path):
    settings, key, certificate = {"require-encryption": True}, str(tmp_path / "key.pem"), str(tmp_path / "cert.pem")
    if not certified:
        with dask.config.set({"distributed.comm.require-encryption": True}), pytest.warns(UserWarning, match="TLS"):
            assert solve_batch([partial(problem, 0)]).objective == pytest.approx(optima([0]))
        return
    if shutil.which("openssl") is None:
        pytest.skip("openssl makes the certificate")
    request = [
        "req",
        "-x509",
        "-newkey",
        "rsa:2048",
        "-nodes",
        "-subj",
        "/CN=test",
        "-keyout",
        key,
        "-out",
        certificate,
    ]
    subprocess.run(["openssl", *request], check=True, capture_output=True)
    for role in ("scheduler", "worker", "client"):
        settings |= {"tls.ca-file": certificate, f"tls.{role}.key": key, f"tls.{role}.cert": certificate}
    with dask.config.set({f"distributed.comm.{name}": value for name, value in settings.items()}):
        batch = solve_batch([lambda: LeastSquares([[1]], [1], variable_names=[get_worker().address])])
    assert batch[0].variable_names[0].startswith("tls://127.0.0.1")


def test_the_budget_follows_a_workers_limit():
    limit = 2 * psutil.Process().memory_info().rss + 10**8
    with threaded_cluster(1, memory_limit=limit) as client:
        assert 0 < client.submit(memory_budget).result() < limit / 4


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce it")
def test_the_budget_follows_ulimit():
    script = (
        "import psutil, resource; from sparsels.linalg.memory import memory_budget;"
        "resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 10**8,) * 2);"
        "print(memory_budget())"
    )
    assert 4e7 < float(subprocess.check_output([sys.executable, "-c", script])) <= 5e7


CGROUPS = {
    "0::/job/step": {
        "job/cpu.max": "100000 100000",
        "job/step/cpu.max": "max 100000",
        "job/memory.max": "9000000",
        "job/memory.current": "5000000",
        "job/memory.stat": "anon 3000000\ninactive_file 2000000",
        "job/step/memory.max": "max",
    },
    "4:memory:/docker/a1\n2:cpu,cpuacct:/docker/a1": {
        "cpu/cpu.cfs_quota_us": "50000",
        "cpu/cpu.cfs_period_us": "100000",
        "memory/memory.limit_in_bytes": "9000000",
        "memory/memory.usage_in_bytes": "3000000",
    },
}


def blas_threads():
    return max(library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas")


@pytest.mark.parametrize("membership", CGROUPS, ids=["version 2", "version 1"])
def test_budget_and_threads_follow_a_cgroup(membership, tmp_path, monkeypatch):
    for name, text in {"membership": membership, **CGROUPS[membership]}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(cgroup, "_ROOT", tmp_path)
    monkeypatch.setattr(cgroup, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(cgroup, "_folders", cgroup._folders.__wrapped__)
    monkeypatch.setattr(threads, "available_cores", threads.available_cores.__wrapped__)
    monkeypatch.setattr(threads, "_visible_cores", lambda: 64)
    assert memory_budget() == 3e6
    with threadpool_limits(2), threads.limited_threads(None):
        assert (threads.thread_count(), blas_threads()) == (1, 1)


def test_any_thread_can_limit_blas_whichever_did_before():
    def limited():
        with threads.limited_threads(1):
            return blas_threads()

    before = blas_threads()
    with ThreadPoolExecutor(1) as pool:
        assert [limited(), pool.submit(limited).result(), limited(), blas_threads()] == [1, 1, 1, before]

import os
import signal
import subprocess
import sys

import numpy as np
import psutil
import pytest
from scipy.optimize import lsq_linear

from sparsels.linalg.warm_up import WAIT
from sparsels.methods.active_set.pivoting import pivot_each

posix = pytest.mark.skipif(os.name != "posix", reason="it needs signals and resource limits")

KERNEL = """
from sparsels.linalg.jit import kernel
@kernel()
def doubled(x):
    return 2 * x
"""


def python(script, folder, **variables):
    environment = {key: value for key, value in os.environ.items() if key != WAIT}
    environment |= {"NUMBA_CACHE_DIR": str(folder), "PYTHONPATH": os.pathsep.join([str(folder), *sys.path])}
    return subprocess.run([sys.executable, "-c", script], env=environment | variables, capture_output=True, text=True)


@posix
@pytest.mark.parametrize("ending", ["", "os.kill(os.getpid(), 9)"])
def test_the_compiling_process_starts_once_and_ends_with_its_parent(tmp_path, ending):
    script = (
        "import os, psutil\nfrom sparsels.linalg.warm_up import *\nwarm_up('signal')\n"
        "print(is_warming_up(), *(child.pid for child in psutil.Process().children()), flush=True)\n"
    )
    done = python(script + ending, tmp_path)
    assert done.returncode == (-signal.SIGKILL if ending else 0), done.stderr
    was_warming_up, pid = done.stdout.split()
    assert was_warming_up == "True"
    if psutil.pid_exists(int(pid)):
        _, alive = psutil.wait_procs([psutil.Process(int(pid))], timeout=4)
        assert all(process.status() == psutil.STATUS_ZOMBIE for process in alive)
    assert python(script, tmp_path).stdout.split() == ["False"]


@posix
def test_a_full_disk_and_a_damaged_cache_cost_only_time(tmp_path):
    (tmp_path / "sample.py").write_text(KERNEL)
    script = """
import importlib, pathlib, resource, sample
from sparsels.linalg.warm_up import *
limits = resource.getrlimit(resource.RLIMIT_FSIZE)
resource.setrlimit(resource.RLIMIT_FSIZE, (0, limits[1]))
warm_up("signal")
print(is_warming_up(), sample.doubled(1))
resource.setrlimit(resource.RLIMIT_FSIZE, limits)
print(importlib.reload(sample).doubled(2))
[index] = pathlib.Path(sample.__file__).parent.glob("*/sample*.nbi")
index.write_bytes(b"")
print(importlib.reload(sample).doubled(3), index.stat().st_size > 0)
"""
    done = python(script, tmp_path)
    assert done.stdout.split() == ["False", "2", "4", "6", "True"], done.stderr


def test_pivoting_under_numpy_finds_each_minimum():
    rng = np.random.default_rng(0)
    A, B = rng.standard_normal((30, 8)), 3 * rng.standard_normal((40, 30))
    lb, ub = np.array([0, 0, 0, -np.inf, -1, 0, 0, 0.1]), np.array([np.inf, 1, 0.5, np.inf, 0, 1, 1, 2])
    X = np.linalg.lstsq(A, B.T)[0].T.copy()
    residuals, _ = pivot_each(A.T, A.T @ A, lb, ub, B, X, 100)
    np.testing.assert_allclose(X, [lsq_linear(A, b, (lb, ub), "bvls").x for b in B], atol=1e-10)
    np.testing.assert_allclose(residuals, X @ A.T - B, atol=1e-12)

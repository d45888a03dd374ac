import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from sparsels.linalg.warm_up import WAIT
from sparsels.plan.routes.compiled import expect_many_solves
from tests.support import require_cholmod

os.environ[WAIT] = "1"  # tests are to meet the kernels, whatever is in the cache
expect_many_solves()  # and whatever ran before them

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def public_data():
    """The folder of public problem sets, which are not part of the project."""
    folder = Path(os.environ.get("SPARSELS_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not (folder / "index.csv").exists():
        pytest.skip("the public problem sets are absent; set SPARSELS_DATA")
    return folder


@pytest.fixture(scope="session")
def cholmod():
    require_cholmod()

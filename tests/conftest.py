import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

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
    """Skips without CHOLMOD, or fails where SPARSELS_REQUIRE_CHOLMOD says that it must be there."""
    from sparsels.linalg.factors.choose import available_backends

    if "cholmod" not in available_backends():
        (pytest.fail if os.environ.get("SPARSELS_REQUIRE_CHOLMOD") else pytest.skip)("CHOLMOD is not installed")

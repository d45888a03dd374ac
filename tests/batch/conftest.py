import pytest

from tests.batch.helpers import loopback_cluster


@pytest.fixture(scope="session")
def shared_client():
    with loopback_cluster(2) as client:
        yield client


@pytest.fixture
def client(shared_client):
    """Two one-thread worker processes, which are replaced if they die."""
    shared_client.wait_for_workers(2, timeout=120)
    return shared_client

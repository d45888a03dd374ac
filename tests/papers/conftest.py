import pytest

from sparsels.plan import auto


@pytest.fixture
def unaided(monkeypatch):
    """The method must bring its own proof: `solve` does not look for one afterwards."""
    monkeypatch.setattr(auto, "certify", lambda run: None)

import pytest

from sparsels.plan import auto
from sparsels.plan.routes import rescue


@pytest.fixture
def unaided(monkeypatch):
    """The method must bring its own answer and its own proof: `solve` does not look for either afterwards."""
    monkeypatch.setattr(auto, "certify", lambda run: None)
    monkeypatch.setattr(rescue, "ROUTES", ())
    monkeypatch.setattr(rescue, "second_opinion", lambda run: None)

import pytest

from sparsels.plan.routes import catalog, small


@pytest.fixture
def only(monkeypatch):
    """Leave the plan these routes, so that no other can cover for them."""
    monkeypatch.setattr(small, "is_obvious", lambda structure: False)
    return lambda *routes: monkeypatch.setattr(catalog, "ROUTES", routes)

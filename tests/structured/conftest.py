import pytest

from sparsels.plan.routes import catalog


@pytest.fixture
def only(monkeypatch):
    """Leave the plan these routes, so that no other can cover for them."""
    return lambda *routes: monkeypatch.setattr(catalog, "ROUTES", routes)

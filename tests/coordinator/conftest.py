import pytest

from gradless_method import registry


@pytest.fixture
def cheap_auto(monkeypatch):
    monkeypatch.setitem(registry.METHODS, "auto", "support.random_search:RandomSearch")

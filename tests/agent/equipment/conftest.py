import pytest

from support.bench import open_bench


@pytest.fixture
def quick_retries(monkeypatch):
    monkeypatch.setattr("gradless_agent.equipment.retries.FIRST_RETRY_SECONDS", 0.001)


@pytest.fixture
def bench(quick_retries):
    with open_bench() as bench:
        yield bench

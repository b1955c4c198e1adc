import pytest

from tests.faults.helpers import LOOPS, FaultyStore


def pytest_asyncio_loop_factories(config, item):
    # An engine in a process of its own picks its own loop.
    return {"uvloop": LOOPS["uvloop"]} if item.path.name == "test_crash.py" else LOOPS


@pytest.fixture
def store(monkeypatch):
    """The store of every engine in the test."""
    store = FaultyStore()
    monkeypatch.setattr("fixengine.engine.engine.create_store", lambda *_, **__: store)
    return store

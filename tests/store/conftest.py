from contextlib import AsyncExitStack

import pytest

from fixengine.store import create_store
from tests.postgres import postgres  # noqa: F401


@pytest.fixture
async def opened():
    """Opens stores, claims them unless told not to, and closes them when the test ends."""
    async with AsyncExitStack() as stack:

        async def open_store(url, *, claim=True, **options):
            store = create_store(url, **options)
            stack.push_async_callback(store.close)
            await store.open()
            if claim:
                assert await store.claim()
            return store

        yield open_store


@pytest.fixture
def path(tmp_path):
    return tmp_path / "broker.db"


@pytest.fixture(params=["sqlite", "postgres"])
def durable_url(request, path):
    return f"sqlite:{path}" if request.param == "sqlite" else request.getfixturevalue("postgres").url

import asyncio
from contextlib import AsyncExitStack

import pytest

from fixengine.cli import main
from fixengine.store import create_store
from tests.postgres import postgres  # noqa: F401
from tests.store.helpers import ID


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


@pytest.fixture
def url(path):
    return f"sqlite:{path}"


@pytest.fixture(params=["memory", "sqlite", "sqlite-fsync", "postgres"])
def open_any(request, url, opened):
    """Opens each kind of store in turn, with one session loaded."""
    if request.param == "postgres":
        url = request.getfixturevalue("postgres").url
    elif request.param == "memory":
        url = "memory:"

    async def open_store(**options):
        store = await opened(url, fsync=request.param == "sqlite-fsync", **options)
        await store.load(ID)
        return store

    return open_store


@pytest.fixture(params=["sqlite", "postgres"])
def durable_url(request, path):
    return f"sqlite:{path}" if request.param == "sqlite" else request.getfixturevalue("postgres").url


@pytest.fixture
def cli(capsysbinary):
    async def run(*arguments, status=0):
        assert await asyncio.to_thread(main, ["store", *map(str, arguments)]) == status
        captured = capsysbinary.readouterr()
        return (captured.err if status else captured.out).decode("latin-1")

    return run

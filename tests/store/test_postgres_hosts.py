import asyncio
import socket
from contextlib import asynccontextmanager

import pytest

from fixengine.store import StoreError, open_reader
from fixengine.store.postgres import connection
from tests.postgres import PASSWORD
from tests.store.helpers import ID, assert_whole, batch, commit, eventually, reader_of


@pytest.fixture(autouse=True)
def short_time_limit(monkeypatch):
    monkeypatch.setattr(connection, "TIMEOUT", 1.0)


@asynccontextmanager
async def silent_server(host="127.0.0.1", port=0):
    """Accepts and never answers, like a frozen machine. Gives its port and the connections that it took."""
    accepted = []
    try:
        server = await asyncio.start_server(lambda _, writer: accepted.append(writer), host, port)
    except OSError:
        pytest.skip(f"cannot listen on {host}")
    async with server:
        try:
            yield server.sockets[0].getsockname()[1], accepted
        finally:
            for writer in accepted:
                writer.close()


async def serves(opened, url):
    store = await opened(url)
    await store.load(ID)
    await commit(store, batch(1, 2))
    assert await assert_whole(store) == 3
    return store


@pytest.mark.parametrize(
    ("host", "form"),
    [
        ("127.0.0.1", "127.0.0.1:{silent},127.0.0.1:{port}/{database}"),
        ("127.0.0.1", "127.0.0.1:{silent},127.0.0.1:{port}/{database}?target_session_attrs=read-write"),
        ("127.0.0.1", "/{database}?host=127.0.0.1,127.0.0.1&port={silent},{port}"),
        ("127.0.0.1", "/{database}?host=127.0.0.1:{silent},localhost:{port}"),
        ("::1", "[::1]:{silent},127.0.0.1:{port}/{database}"),
    ],
)
async def test_a_silent_first_host_is_waited_for_once(postgres, opened, host, form):
    async with silent_server(host) as (silent, accepted):
        where = form.format(silent=silent, port=postgres.port, database=postgres.database)
        store = await serves(opened, f"postgresql://fix:{PASSWORD}@{where}")
        postgres.sql(
            "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE application_name ~ '^fixe'"
        )
        await eventually(lambda: commit(store, batch(3)))
        assert len(accepted) == 1


async def test_each_address_of_a_name_has_its_own_time_limit(postgres, opened, monkeypatch):
    async def resolve(host, port, **options):
        assert host == "database.test"
        return [(socket.AF_INET, socket.SOCK_STREAM, 0, "", (a, port)) for a in ("127.0.0.2", "127.0.0.1")]

    async with silent_server("127.0.0.2", postgres.port) as (_, accepted):
        monkeypatch.setattr(asyncio.get_running_loop(), "getaddrinfo", resolve)
        await serves(opened, postgres.url.replace("127.0.0.1", "database.test"))
        assert len(accepted) == 1


async def test_the_error_names_every_host(postgres, opened):
    async with silent_server() as (silent, _):
        url = postgres.url.replace("@", f"@127.0.0.1:{silent},").replace(PASSWORD, "wrong")
        causes = rf"port {silent}: no answer.* port {postgres.port}: password authentication failed"
        with pytest.raises(StoreError, match=causes):
            await opened(url)


async def test_target_session_attrs_is_honoured(postgres, opened):
    with pytest.raises(StoreError, match="target attribute"):
        await opened(postgres.url + "?target_session_attrs=standby")


async def test_a_read_only_server_is_for_readers_only(postgres, opened):
    await (await serves(opened, postgres.url)).close()
    postgres.sql(f"ALTER DATABASE {postgres.database} SET default_transaction_read_only = on")
    with pytest.raises(StoreError, match="the server is read-only"):
        await opened(postgres.url)
    async with reader_of(postgres.url) as reader:
        assert [period.record.next_out for period in await reader.periods()] == [3]
        assert reader.source.may_lag
    with pytest.raises(StoreError, match="the server is read-only"):
        async with open_reader(postgres.url, name="default", primary=True):
            pass

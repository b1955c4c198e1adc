import asyncio
import signal
import traceback
from contextlib import suppress

import asyncpg
import pytest

from fixengine.store import OwnershipLost, StoreError
from fixengine.store.postgres import lease, link
from tests.postgres import PASSWORD
from tests.store.helpers import (
    ID,
    MONDAY,
    archive_of,
    assert_whole,
    batch,
    commit,
    eventually,
    watching,
    writer_process,
)

SYNC = b"S\0\0\0\4"


class Proxy:
    """Passes bytes between stores and the database, until told to spoil the next commit."""

    def __init__(self, port):
        self.port = port
        self.fault = None
        self.held = asyncio.Queue()
        self.writers = []

    async def serve(self, client_reader, client):
        server_reader, server = await asyncio.open_connection("127.0.0.1", self.port)
        self.writers += [client, server]
        spoiled = False

        async def answers():
            with suppress(OSError):
                while data := await server_reader.read(65536):
                    if not spoiled:
                        client.write(data)

        answering = asyncio.create_task(answers())
        with suppress(OSError):
            while data := await client_reader.read(65536):
                if self.fault and b"xxxxxxxx" in data:
                    assert data.endswith(SYNC)
                    cut = {"answer lost": len(data), "cut before sync": -len(SYNC), "delayed": 0}[self.fault]
                    self.fault, spoiled = None, True
                    server.write(data[:cut])
                    self.held.put_nowait((server, data[cut:], answering))
                    client.close()
                    return  # The database's end stays open, as in a partition.
                server.write(data)
        server.close()

    async def deliver(self):
        """Let the database have the rest of the spoiled commit, and wait until it has dealt with it."""
        server, rest, answering = await self.held.get()
        with suppress(OSError):
            server.write(rest)
            server.write_eof()
        await answering


@pytest.fixture
async def proxy(postgres):
    proxy = Proxy(postgres.port)
    async with await asyncio.start_server(proxy.serve, "127.0.0.1", 0) as server:
        proxy.url = postgres.url.replace(f":{postgres.port}/", f":{server.sockets[0].getsockname()[1]}/")
        yield proxy
        for writer in proxy.writers:
            writer.close()


async def owner_of(opened, url, **options):
    store = await opened(url, **options)
    await store.load(ID)
    return store


async def test_engines_starting_together_make_one_schema_and_one_owner(postgres, opened):
    stores = await asyncio.gather(*[opened(postgres.url, claim=False) for _ in range(6)])
    assert sum(await asyncio.gather(*[store.claim() for store in stores])) == 1


async def test_names_split_a_database(postgres, opened):
    east, west = [await owner_of(opened, postgres.url, name=name) for name in ("east", "wést'")]
    await commit(east, batch(1, 5))
    assert (await assert_whole(east), await assert_whole(west)) == (6, 1)


async def test_a_standby_waits_for_a_live_owner_and_follows_one_that_closes(postgres, opened):
    owner, standby = await owner_of(opened, postgres.url), await opened(postgres.url, claim=False)
    async with watching(owner):
        await asyncio.sleep(lease.GONE_AFTER + 0.2)
        assert not await standby.claim()
    with pytest.raises(OwnershipLost):
        await standby.load(ID)
    await owner.close()
    assert await standby.claim()


async def test_a_frozen_owner_is_replaced_and_stores_nothing_when_it_wakes(postgres, opened):
    async with writer_process(postgres.url) as process:
        await process.stdout.readline()
        standby = await opened(postgres.url, claim=False)
        process.send_signal(signal.SIGSTOP)
        await eventually(standby.claim)
        taken_at = await assert_whole(standby)
        process.send_signal(signal.SIGCONT)
        async with watching(standby):
            *confirmed, last = (await process.stdout.read()).split()
    assert last == b"lost"
    assert all(int(next_out) <= taken_at for next_out in confirmed)
    assert await assert_whole(standby) == taken_at


async def test_an_old_owner_is_fenced_and_can_own_again(postgres, opened, monkeypatch):
    old, new = await owner_of(opened, postgres.url), await opened(postgres.url, claim=False)
    monkeypatch.setattr(lease, "SILENT_AFTER", 0.0)
    assert await new.claim()
    with pytest.raises(OwnershipLost):
        await commit(old, batch(1, 9, size=30))
    assert await assert_whole(new) == 1
    await commit(new, batch(1, 2))
    await eventually(old.claim)
    await new.watch()
    assert await assert_whole(old) == 3


async def test_an_owner_cut_off_in_mid_commit_does_not_block_a_takeover(postgres, proxy, opened, monkeypatch):
    old, new = await owner_of(opened, proxy.url), await opened(postgres.url, claim=False)
    proxy.fault = "cut before sync"
    with pytest.raises(StoreError):
        await commit(old, batch(1))
    while (
        postgres.sql("SELECT count(backend_xid) FROM pg_stat_activity WHERE query LIKE '_WITH fence%'") == "0"
    ):
        await asyncio.sleep(0.05)
    monkeypatch.setattr(lease, "SILENT_AFTER", 0.0)
    with pytest.raises(StoreError, match="lock timeout"):
        await new.claim()
    await eventually(new.claim)
    assert await assert_whole(new) == 1


@pytest.mark.parametrize("fault", ["answer lost", "cut before sync", "delayed"])
async def test_a_commit_of_unknown_outcome_is_stored_once(postgres, proxy, opened, fault):
    store = await owner_of(opened, proxy.url)
    batches = batch(1, 4), batch(1, 2, starts_period=MONDAY)
    proxy.fault = fault
    with pytest.raises(StoreError):
        await commit(store, *batches)
    await eventually(lambda: commit(store, *batches))
    await commit(store, batch(3))
    await proxy.deliver()
    await store.close()
    assert await assert_whole(await opened(postgres.url)) == 4
    async with archive_of(postgres.url) as archive:
        assert [period.record.next_out for period in await archive.periods(ID)] == [5, 4]


@pytest.mark.parametrize(("fault", "next_out"), [("answer lost", 5), ("delayed", 1)])
async def test_claiming_again_settles_a_commit_that_was_given_up(proxy, opened, fault, next_out):
    store = await owner_of(opened, proxy.url)
    proxy.fault = fault
    with pytest.raises(StoreError):
        await commit(store, batch(1, 4))
    if fault == "answer lost":
        await proxy.deliver()
    assert await store.claim()
    if fault == "delayed":
        await proxy.deliver()
    assert await assert_whole(store) == next_out


@pytest.mark.parametrize("crash", [False, True])
async def test_the_owner_outlasts_a_database_restart(postgres, opened, crash):
    postgres.sql(f"ALTER DATABASE {postgres.database} SET synchronous_commit = off")
    owner, standby = await owner_of(opened, postgres.url), await opened(postgres.url, claim=False)
    async with watching(owner) as watch:
        standing_by = asyncio.create_task(eventually(standby.claim))
        await commit(owner, batch(1, 3))
        await asyncio.to_thread(postgres.stop, crash=crash)
        with pytest.raises(StoreError) as failure:
            await commit(owner, batch(4))
        assert not isinstance(failure.value, OwnershipLost)
        await asyncio.sleep(lease.GONE_AFTER)
        await asyncio.to_thread(postgres.start)
        await eventually(lambda: commit(owner, batch(4)))
        await asyncio.sleep(0.6)
        assert not watch.done() and not standing_by.done()
    await owner.close()
    await standing_by
    assert await assert_whole(standby) == 5


async def test_a_silent_server_fails_every_call_in_one_timeout(opened, monkeypatch):
    monkeypatch.setattr(link, "TIMEOUT", 0.2)
    accepted = []
    async with await asyncio.start_server(
        lambda _, writer: accepted.append(writer), "127.0.0.1", 0
    ) as server:
        silent = link.Link(f"postgresql://127.0.0.1:{server.sockets[0].getsockname()[1]}/fix", "a", "test")
        failures = await asyncio.gather(*[silent.fetch("SELECT") for _ in range(5)], return_exceptions=True)
        for writer in accepted:
            writer.close()
    assert all(isinstance(error, StoreError) and "no answer" in str(error) for error in failures)
    assert len(accepted) <= 1


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ("UPDATE fixengine.format SET version = 2", "format 2, from a newer"),
        ("DROP TABLE fixengine.format", "not a fixengine store"),
        ("DROP TABLE fixengine.periods", "damaged"),
        ("DELETE FROM fixengine.periods", "damaged"),
        ("UPDATE fixengine.periods SET state = set_byte(state, 12, 1)", "damaged"),
        ("UPDATE fixengine.batches SET record = set_byte(record, 60, 0)", "damaged"),
    ],
)
async def test_a_bad_database_is_refused(postgres, opened, change, complaint):
    store = await owner_of(opened, postgres.url)
    await commit(store, batch(1, 3))
    await store.close()
    connection = await asyncpg.connect(postgres.url)
    await connection.execute(change)
    await connection.close()
    with pytest.raises(StoreError, match=complaint):
        await assert_whole(await opened(postgres.url))


async def test_no_error_quotes_a_password(postgres, opened):
    urls = [
        postgres.url.replace(PASSWORD, f"fig{mark}tree") for mark in ("-", "%40", "@", "/", "?", "#", "[")
    ]
    urls.append(postgres.url.replace(f":{PASSWORD}", "") + "?password=figtree")
    for url in urls:
        with pytest.raises(StoreError, match=r"authentication failed|malformed") as failure:
            await opened(url)
        text = "".join(traceback.format_exception(failure.value, limit=0))
        assert "fig" not in text and "tree" not in text

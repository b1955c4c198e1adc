import asyncio
import os
import signal
import traceback
from pathlib import Path

import asyncpg
import pytest

from fixengine.store import Damaged, OwnershipLost, StoreError
from fixengine.store.postgres import connection, lease
from fixengine.store.postgres.medium import PostgresMedium
from tests.postgres import PASSWORD
from tests.store.helpers import (
    ID,
    MONDAY,
    assert_whole,
    batch,
    commit,
    eventually,
    reader_of,
    watching,
    writer_process,
)
from tests.store.postgres_proxy import proxy

__all__ = ["proxy"]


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
            lines = (await process.stdout.read()).splitlines()
    *confirmed, last = [line for line in lines if line.isalnum()]  # The rest is its log.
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
    async with reader_of(postgres.url) as reader:
        assert [period.record.next_out for period in await reader.periods(ID)] == [5, 4]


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
    monkeypatch.setattr(connection, "TIMEOUT", 0.2)
    accepted = []
    async with await asyncio.start_server(
        lambda _, writer: accepted.append(writer), "127.0.0.1", 0
    ) as server:
        url = f"postgresql://127.0.0.1:{server.sockets[0].getsockname()[1]}/fix"
        silent = connection.Connection(connection.Database(url, "a", writable=True), "test")
        failures = await asyncio.gather(*[silent.fetch("SELECT") for _ in range(5)], return_exceptions=True)
        for writer in accepted:
            writer.close()
    assert all(isinstance(error, StoreError) and "no answer" in str(error) for error in failures)
    assert len(accepted) <= 1


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ("UPDATE fixengine.format SET version = 3", "format 3, from a newer"),
        ("DROP TABLE fixengine.format", "not a fixengine store"),
        ("DROP TABLE fixengine.journal_periods", "damaged"),
        ("DROP TABLE fixengine.journal_tail", "damaged"),
        ("DELETE FROM fixengine.journal_periods", "damaged"),
        ("DELETE FROM fixengine.journal_sessions", "damaged"),
        ("INSERT INTO fixengine.journal_tail VALUES (1, 2, 0, 'not a commit')", "damaged"),
        ("UPDATE fixengine.journal_periods SET state = set_byte(state, 12, 1)", "damaged"),
        ("UPDATE fixengine.journal_runs SET record = set_byte(record, 60, 0)", "damaged"),
    ],
)
async def test_a_bad_database_is_refused(postgres, opened, change, complaint):
    store = await owner_of(opened, postgres.url)
    await commit(store, batch(1, 3))
    await store.close()
    postgres.sql(change)
    with pytest.raises(Damaged if complaint == "damaged" else StoreError, match=complaint):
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


@pytest.fixture
async def medium(proxy):
    """The owner of a store, through the proxy."""
    medium = PostgresMedium(proxy.url, "default")
    await medium.open()
    assert await medium.claim()
    yield medium
    await medium.close()


@pytest.fixture
async def client(postgres):
    client = await asyncpg.connect(postgres.url)
    yield client
    await client.close()


COUNT_ONE = [("UPDATE journals SET received_size = received_size + ? WHERE id = $journal", [(1,)])]
COUNTED = "SELECT indexed, received_size FROM journals WHERE id = $journal"


async def waiting_for_a_lock(client):
    while not await client.fetchval("SELECT count(*) FROM pg_locks WHERE NOT granted"):
        await asyncio.sleep(0.01)


@pytest.mark.parametrize("fault", ["answer lost", "delayed"])
async def test_indexing_of_unknown_outcome_takes_effect_once(proxy, medium, fault):
    await medium.append(1, b"one")
    await medium.append(2, b"two")
    proxy.fault, proxy.marker = fault, b"COMMIT"
    with pytest.raises(StoreError):
        await medium.index(COUNT_ONE, 1)
    await eventually(lambda: medium.index(COUNT_ONE, 1))
    await proxy.deliver()
    assert [tuple(row) for row in await medium.query(COUNTED)] == [(1, 1)]
    assert await medium.tail() == [b"two"]


async def test_appends_go_on_while_indexing_waits_and_it_can_be_cancelled(medium, client):
    await medium.append(1, b"one")
    async with client.transaction():
        await client.execute("SELECT FROM fixengine.journal_tail FOR UPDATE")
        indexing = asyncio.create_task(medium.index(COUNT_ONE, 1))
        await waiting_for_a_lock(client)
        await medium.append(2, b"two")
        assert indexing.cancel()
        await asyncio.wait([indexing])
    await eventually(lambda: medium.index(COUNT_ONE, 1))
    assert [tuple(row) for row in await medium.query(COUNTED)] == [(1, 1)]


@pytest.mark.parametrize("ended_by", [asyncio.CancelledError, StoreError], ids=["cancel", "time limit"])
async def test_a_write_can_be_ended_while_its_rows_are_being_sent(postgres, client, monkeypatch, ended_by):
    if ended_by is StoreError:
        monkeypatch.setattr(connection, "time_limit", lambda size: 0.2)
    medium = PostgresMedium(postgres.url, "default")
    await medium.open()
    assert await medium.claim()
    await client.execute("SELECT pg_advisory_lock(7)")
    await medium.query("SELECT set_config('lock_timeout', '0', false)")
    more_than_the_sockets_hold = [(bytes(64_000),)] * 1000
    write = asyncio.create_task(
        medium.write([("SELECT pg_advisory_lock(7), ?::bytea", more_than_the_sockets_hold)])
    )
    try:
        if ended_by is asyncio.CancelledError:
            await waiting_for_a_lock(client)
            write.cancel()
        assert (await asyncio.wait([write], timeout=10))[0]
        with pytest.raises(ended_by):
            write.result()
    finally:
        await medium.close()


async def test_an_append_that_arrives_after_its_indexing_is_ignored(postgres, proxy, medium):
    proxy.fault = "delayed"
    with pytest.raises(StoreError):
        await medium.append(1, b"xxxxxxxx")
    await medium.append(1, b"xxxxxxxx")
    await medium.index([], 1)
    await proxy.deliver()
    assert postgres.sql("SELECT count(*) FROM fixengine.journal_tail") == "1"
    assert await medium.tail() == []
    assert await medium.claim()
    assert postgres.sql("SELECT count(*) FROM fixengine.journal_tail") == "0"


@pytest.mark.parametrize("through", [None, 1], ids=["write", "index"])
async def test_an_old_owner_changes_no_table_but_can_read(postgres, medium, opened, monkeypatch, through):
    monkeypatch.setattr(lease, "SILENT_AFTER", 0.0)
    new = await opened(postgres.url, claim=False)
    await eventually(new.claim)
    with pytest.raises(OwnershipLost):
        await (medium.index(COUNT_ONE, through) if through else medium.write(COUNT_ONE))
    assert [tuple(row) for row in await medium.query(COUNTED)] == [(0, 0)]


async def test_a_failed_write_leaves_nothing(medium):
    def statements():
        yield from COUNT_ONE
        raise ValueError("a damaged file")

    with pytest.raises(ValueError, match="a damaged file"):
        await medium.write(statements())
    assert [tuple(row) for row in await medium.query(COUNTED)] == [(0, 0)]


async def test_a_long_search_delays_no_session(medium, client):
    await client.execute("SELECT pg_advisory_lock(7)")
    slow = "SELECT instr(record, ?) FROM (SELECT ?::bytea AS record, pg_advisory_lock(7)) AS one"
    await medium.search("SELECT set_config('lock_timeout', '0', false)")
    search = asyncio.create_task(medium.search(slow, b"K17", b"11=K17"))
    await waiting_for_a_lock(client)
    await medium.append(1, b"one")
    await medium.index(COUNT_ONE, 1)
    assert [tuple(row) for row in await medium.query(COUNTED)] == [(1, 1)]
    await client.execute("SELECT pg_advisory_unlock(7)")
    assert [tuple(row) for row in await search] == [(4,)]


async def test_an_owner_has_three_connections_and_a_standby_one(postgres, opened, client):
    owner, standby = await owner_of(opened, postgres.url), await opened(postgres.url, claim=False)
    await commit(owner, batch(1))
    assert not await standby.claim()
    ours = "SELECT count(*) = 4 FROM pg_stat_activity WHERE starts_with(application_name, 'fixengine')"
    await eventually(lambda: client.fetchval(ours + " AND datname = current_database()"))


@pytest.mark.parametrize("statistics", ["none", "of an empty table", "of another name"])
async def test_a_key_is_found_by_its_index_whatever_the_statistics(postgres, medium, statistics):
    if statistics == "of another name":
        postgres.sql(
            "INSERT INTO fixengine.journal_runs SELECT 9, n, n, n % 9, n % 2, n, n, n, 0, 0, '' "
            "FROM generate_series(1, 20000) AS n"
        )
    if statistics != "none":
        postgres.sql("VACUUM ANALYZE")
    lookups = {
        "journal_keys_pkey": "journal_keys WHERE journal = $journal AND session = 1 AND key = 'a'",
        "journal_keys_by_age": "journal_keys WHERE journal = $journal AND time BETWEEN 1 AND 99",
    }
    if statistics != "of an empty table":
        lookups["journal_runs_pkey"] = "journal_runs WHERE journal = $journal AND position = 5"
    for index, lookup in lookups.items():
        plan = await medium.query(f"EXPLAIN SELECT 1 FROM {lookup}")
        assert f"Scan using {index} " in plan[0][0]


async def test_the_tail_reuses_its_space(postgres, medium):
    sizes = []
    for last in range(200, 1001, 200):
        for number in range(last - 199, last + 1):
            await medium.append(number, bytes(20_000 if number % 2 else 2_000))
        await medium.index([], last)
        postgres.sql("VACUUM fixengine.journal_tail")
        sizes.append(int(postgres.sql("SELECT pg_table_size('fixengine.journal_tail')")))
    assert sizes[-1] < 2 * sizes[0]


@pytest.mark.parametrize(("reloaded", "used"), [("off", "on"), ("remote_apply", "remote_apply")])
async def test_a_reload_can_strengthen_commits_but_not_weaken_them(postgres, medium, client, reloaded, used):
    await medium.append(1, b"one")
    await client.execute("""
        CREATE TABLE seen (setting text);
        CREATE FUNCTION note() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
            INSERT INTO public.seen VALUES (current_setting('synchronous_commit')); RETURN NULL;
        END $$;
        CREATE CONSTRAINT TRIGGER note AFTER INSERT OR DELETE ON fixengine.journal_tail
        INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION note()
    """)

    async def in_force():
        return (await medium.query("SHOW synchronous_commit"))[0][0] == reloaded

    try:
        await client.execute(f"ALTER SYSTEM SET synchronous_commit = {reloaded}")
        await client.execute("SELECT pg_reload_conf()")
        await eventually(in_force)
        await medium.append(2, b"two")
        await medium.index([], 1)
    finally:
        await client.execute("ALTER SYSTEM RESET synchronous_commit")
        await client.execute("SELECT pg_reload_conf()")
    assert [setting for (setting,) in await client.fetch("SELECT * FROM seen")] == [used, used]


@pytest.mark.skipif(not Path("/proc/self/fd").exists(), reason="needs /proc")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
async def test_a_forked_child_holds_none_of_our_connections(postgres, opened):
    def sockets():
        found = (Path(f"/proc/self/fd/{number}") for number in range(1024))
        return {path.readlink() for path in found if path.is_socket()}

    before = sockets()
    store = await owner_of(opened, postgres.url)
    await commit(store, batch(1))
    ours = sockets() - before
    if (child := os.fork()) == 0:
        try:
            os._exit(len(sockets() & ours))
        finally:
            os._exit(99)
    assert len(ours) == 3
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == 0
    await commit(store, batch(2))

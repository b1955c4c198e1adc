import asyncio
import json
import os
import subprocess
import sys
from pathlib import Path

import asyncpg
import pytest

from fixengine.store import Damaged, StoreError
from fixengine.store.postgres import format1, lease, schema
from fixengine.store.scan import Sieve, Snapshot
from tests.postgres import PASSWORD
from tests.store.helpers import ID, assert_whole, batch, commit, eventually, read_all, reader_of, watching
from tests.store.postgres_proxy import proxy

__all__ = ["proxy"]

FIXTURES = Path(__file__).with_name("postgres_fixtures")
CONTENTS = json.loads((FIXTURES / "contents.json").read_text())
VENUE = "FIX.4.4:HUB->VENUE"
RELEASE = "57e8158"
"""The last commit that wrote format 1."""


@pytest.fixture
def old(postgres):
    """Has the stores "hub" and "east" in format 1."""
    postgres.load(FIXTURES / "format1.sql")
    return postgres


@pytest.fixture(scope="module")
def released_package(tmp_path_factory):
    folder = tmp_path_factory.mktemp("released")
    try:
        command = ["git", "archive", RELEASE, "fixengine"]
        archive = subprocess.run(command, cwd=FIXTURES.parents[2], capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        pytest.skip(f"needs git, and commit {RELEASE}")
    subprocess.run(["tar", "x"], cwd=folder, input=archive, check=True)
    return folder


class Released:
    """A process that runs the store of format 1."""

    def __init__(self, process):
        self.process = process

    async def says(self):
        return (await self.process.stdout.readline()).decode().strip()

    async def step(self):
        """Commit one message, or try again to claim. Returns next_out, or what went wrong."""
        self.process.stdin.write(b"\n")
        return await self.says()

    async def stop(self):
        self.process.stdin.close()
        await self.process.wait()


@pytest.fixture
async def released(released_package, postgres):
    processes = []

    async def start(name):
        process = await asyncio.create_subprocess_exec(
            *(sys.executable, FIXTURES / "released_owner.py", postgres.url, name, ID),
            env=os.environ | {"PYTHONPATH": str(released_package), "FIXENGINE_CODEC": "python"},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )
        processes.append(process)
        return Released(process)

    yield start
    for process in processes:
        if process.returncode is None:
            process.kill()
        await process.communicate()


async def contents(url, name):
    """In the shape of contents.json."""
    async with reader_of(url, name) as reader:
        return [
            {
                "identity": period.identity,
                "number": period.number,
                "started": period.record.started.isoformat(),
                "ended": period.ended and period.ended.isoformat(),
                "next_in": period.record.next_in,
                "next_out": period.record.next_out,
                "unsent": [number for numbers in period.record.marks.unsent for number in numbers],
                "messages": [
                    [seq_num, data.decode().replace("\x01", "|"), note and note.origin]
                    for seq_num, data, note in await read_all(reader, period)
                ],
            }
            for current in await reader.periods()
            for period in await reader.periods(current.identity)
        ]


def old_rows(postgres):
    tables = ("format", "sessions", "periods", "batches")
    return [postgres.sql(f"SELECT t::text FROM fixengine.{table} AS t ORDER BY 1") for table in tables]


def migrated(postgres):
    return postgres.sql("SELECT name FROM fixengine.journals ORDER BY name").split()


@pytest.mark.parametrize("page_rows", [1, 1000])
async def test_a_name_is_migrated_whole_and_alone(old, opened, monkeypatch, page_rows):
    monkeypatch.setattr(format1, "PAGE_ROWS", page_rows)
    store = await opened(old.url, name="hub")
    assert migrated(old) == ["hub"]
    assert {name: await contents(old.url, name) for name in CONTENTS} == CONTENTS
    left = "SELECT DISTINCT store FROM fixengine.batches LEFT JOIN fixengine.sessions ON session = id"
    assert old.sql(f"SELECT coalesce(store, 'orphan') FROM ({left}) AS stores") == "east"
    assert (await store.load(VENUE)).next_out == 5
    await commit(store, batch(5, identity=VENUE))
    assert [message.seq_num for message in await read_all(store, VENUE)] == [1, 2, 3, 4, 5]


@pytest.mark.parametrize("migrate", [False, True])
async def test_the_sessions_messages_are_merged_by_time(old, opened, migrate):
    if migrate:
        await opened(old.url, name="hub")
    async with reader_of(old.url, "hub") as reader:
        snapshot = await Snapshot.take(reader)
        found = [
            one.entry async for span in snapshot.spans() for one in await snapshot.entries(span, Sieve())
        ]
    assert len(found) == sum(len(period["messages"]) for period in CONTENTS["hub"])
    assert [entry.time for entry in found] == sorted(entry.time for entry in found)


async def test_reading_format_1_changes_nothing(old):
    before = old_rows(old)
    old.sql(f"ALTER DATABASE {old.database} SET default_transaction_read_only = on")
    assert {name: await contents(old.url, name) for name in CONTENTS} == CONTENTS
    assert old_rows(old) == before
    assert old.sql("SELECT to_regclass('fixengine.journals')") == ""
    with pytest.raises(StoreError, match="no store named 'west'; this database holds: east, hub"):
        await contents(old.url, "west")


async def test_a_period_that_was_half_deleted_is_left_out(old, opened):
    old.sql("UPDATE fixengine.periods SET state = NULL WHERE ended IS NOT NULL")
    await opened(old.url, name="hub")
    assert await contents(old.url, "hub") == [period for period in CONTENTS["hub"] if not period["ended"]]


async def test_format_2_always_opens(postgres, opened):
    postgres.load(FIXTURES / "format2.sql")
    assert postgres.sql("SELECT count(*) FROM fixengine.journal_tail") == "1"
    store = await opened(postgres.url)
    assert await assert_whole(store) == 4
    record = await store.load(ID)
    assert (record.next_in, record.marks.unsent) == (3, (range(3, 4),))
    assert [entry.frame for entry in await store.read_unhandled(ID, record.unhandled)] == [b"second"]
    assert [item.frame for _, item in await store.read_queue(ID, 0, 0, 9)] == [b"posted"]
    assert await store.has_key(ID, "row-1")
    assert [period.record.next_out for period in await store.reader.periods(ID)] == [3, 4]


@pytest.mark.parametrize(
    "damage",
    [
        "UPDATE fixengine.batches SET record = set_byte(record, 60, 0) WHERE period = 2",
        "UPDATE fixengine.batches SET last_out = last_out + 100 WHERE period = 2",
        "UPDATE fixengine.periods SET state = set_byte(state, 12, 9) WHERE number = 2",
        "DELETE FROM fixengine.periods WHERE number = 2",
    ],
)
async def test_damage_refuses_the_migration_and_frees_the_name(old, opened, damage):
    old.sql(damage)
    before = old_rows(old)
    store = await opened(old.url, name="hub", claim=False)
    for _ in range(2):
        with pytest.raises(Damaged, match="HUB->VENUE"):
            await store.claim()
    assert (old_rows(old), migrated(old)) == (before, [])
    assert old.sql("SELECT count(*) FROM fixengine.journal_runs") == "0"
    assert old.sql("SELECT count(owner) FROM fixengine.stores") == "0"


@pytest.mark.parametrize(
    ("marker", "fault"),
    [(b"DELETE FROM sessions", "delayed"), (b"COMMIT", "delayed"), (b"COMMIT", "answer lost")],
)
async def test_a_migration_that_is_cut_off_is_all_or_nothing(old, proxy, opened, marker, fault):
    first = await opened(proxy.url, name="hub", claim=False)
    proxy.marker, proxy.fault = marker, fault
    with pytest.raises(StoreError):
        await first.claim()
    assert await contents(old.url, "hub") == CONTENTS["hub"]
    await eventually((await opened(old.url, name="hub", claim=False)).claim)
    await proxy.deliver()
    assert migrated(old) == ["hub"]
    assert await contents(old.url, "hub") == CONTENTS["hub"]


async def test_the_lease_is_kept_through_a_long_migration(old, opened, monkeypatch):
    delete, reached, go_on = format1.delete, asyncio.Event(), asyncio.Event()

    async def slow_delete(connection):
        reached.set()
        await go_on.wait()
        await delete(connection)

    monkeypatch.setattr(format1, "delete", slow_delete)
    claim = asyncio.create_task((await opened(old.url, name="hub", claim=False)).claim())
    await reached.wait()
    renewals = set()
    async with asyncio.timeout(30):
        while len(renewals) < 3:
            renewals.add(old.sql("SELECT renewed FROM fixengine.stores WHERE name = 'hub'"))
            await asyncio.sleep(0.1)
    assert not await (await opened(old.url, name="hub", claim=False)).claim()
    go_on.set()
    assert await claim


async def test_engines_starting_together_add_the_tables_once(old, opened):
    stores = await asyncio.gather(*[opened(old.url, name="hub", claim=False) for _ in range(6)])
    assert sum(await asyncio.gather(*[store.claim() for store in stores])) == 1
    assert await contents(old.url, "hub") == CONTENTS["hub"]


async def test_adding_the_tables_gives_way_to_a_frozen_engine(old, opened, monkeypatch):
    monkeypatch.setattr(schema, "_ATTEMPTS", 3)
    frozen = await asyncpg.connect(old.url)
    try:
        await frozen.execute("BEGIN; UPDATE fixengine.stores SET renewed = now() WHERE name = 'east'")
        with pytest.raises(StoreError, match="another connection keeps a lock"):
            await opened(old.url, name="hub")
        assert old.sql("SELECT to_regclass('fixengine.journals')") == ""
    finally:
        await frozen.close()


async def test_a_role_without_the_rights_is_told_so(old, opened):
    role = f"clerk_{old.database}"
    old.sql(
        f"CREATE ROLE {role} LOGIN PASSWORD '{PASSWORD}'; GRANT USAGE ON SCHEMA fixengine TO {role};"
        f"GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA fixengine TO {role}"
    )
    with pytest.raises(StoreError, match=f"the role {role} may not create the tables of format 2"):
        await opened(old.url.replace("//fix:", f"//{role}:"), name="hub")


async def test_a_rolling_upgrade(postgres, opened, released):
    owner = await released("default")
    assert await owner.says() == "1"
    other, standby = await released("other"), await released("default")
    assert (await other.says(), await standby.says()) == ("1", "standing by")

    new = await opened(postgres.url, claim=False)
    assert not await new.claim()
    assert [await owner.step(), await owner.step(), await other.step()] == ["2", "3", "2"]
    await owner.stop()
    assert await new.claim()
    async with watching(new):
        assert await assert_whole(new) == 3
        assert (await standby.step(), await other.step()) == ("standing by", "3")
    await new.close()

    assert "upgrade this engine" in await standby.step()
    assert "upgrade this engine" in await (await released("default")).says()
    await other.stop()
    assert await (await released("other")).says() == "3"
    assert await assert_whole(await opened(postgres.url)) == 3


async def test_a_released_owner_that_was_replaced_stores_nothing(postgres, opened, released, monkeypatch):
    owner = await released("default")
    assert [await owner.says(), await owner.step()] == ["1", "2"]
    monkeypatch.setattr(lease, "SILENT_AFTER", 0.0)
    new = await opened(postgres.url, claim=False)
    await eventually(new.claim)
    assert "does not own" in await owner.step()
    assert await assert_whole(new) == 2


async def test_a_released_engine_cannot_take_a_name_that_began_in_format_2(old, opened, released):
    await (await opened(old.url, name="west")).close()
    assert "upgrade this engine" in await (await released("west")).says()


async def test_a_released_engine_refuses_a_new_database(postgres, opened, released):
    await opened(postgres.url)
    assert "format 2, from a newer fixengine" in await (await released("other")).says()

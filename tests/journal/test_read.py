"""What `Journal.read` yields, and what its filters take."""

import random
from datetime import UTC, datetime, timedelta, timezone
from decimal import Decimal

import pytest

from fixengine.journal import SearchError
from fixengine.store import Batch, Damaged, Profile, StoreError, scan
from fixengine.store.values import Kind
from tests.journal.reading import NOON, desk, on, url  # noqa: F401
from tests.postgres import postgres  # noqa: F401
from tests.store.helpers import frame

# ruff: noqa: F811

in_memory = on("memory")


async def test_an_entry(desk):
    await desk.receive("fund", "35=D|11=K1|453=1|448=DESK")
    await desk.send("fund", "35=8|11=K1")
    order, report = await desk.entries()
    assert (order.position, order.time, order.session, order.direction) == (1, NOON, "fund", "in")
    assert order.time.tzinfo is UTC
    assert (order.failure, order.discarded) == (None, False)
    assert order.message.group("NoPartyIDs")[0]["PartyID"] == "DESK"
    assert (report.position, report.direction, report.message.name) == (2, "out", "ExecutionReport")


async def test_each_entry_comes_once_and_in_order_while_commits_and_indexing_go_on(desk, monkeypatch):
    monkeypatch.setattr(scan, "SPAN_SIZE", 2000)
    chance, written = random.Random(1), []

    async def write():
        ids = [f"K{len(written) + n}" for n in range(chance.randint(1, 4))]
        written.extend(ids)
        desk.store.positions.take(chance.randint(0, 2))
        act = chance.choice([desk.receive, desk.send])
        await act(chance.choice(["fund", "venue"]), *(f"35=D|11={each}" for each in ids))
        if chance.random() < 0.15:
            await desk.index()

    for _ in range(150):
        await write()
    before, entries = list(written), []
    async for entry in desk.journal.read():
        entries.append(entry)
        await write()
    assert [entry.message[11] for entry in entries] == before
    for index in chance.sample(range(len(entries)), 10):
        assert await desk.ids(after=entries[index].position) == written[index + 1 :]


async def test_commits_that_are_indexed_as_a_read_begins_come_once(desk):
    await desk.receive("fund", "35=D|11=K1")
    recent = desk.store.reader.recent

    async def recent_then_indexed():
        commits, desk.store.reader.recent = await recent(), recent
        await desk.receive("fund", "35=D|11=K2")
        await desk.index()
        return commits

    desk.store.reader.recent = recent_then_indexed
    assert await desk.ids() == ["K1", "K2"]


@pytest.mark.parametrize("indexed", [False, True])
async def test_filters(desk, indexed):
    await desk.receive("fund", "35=A|98=0|108=30")
    await desk.receive("fund", "35=D|11=K1|55=ZED")
    await desk.send("venue", "35=D|11=K2|55=ZED")
    failed = await desk.receive("venue", "35=8|11=K3|55=ACME")
    await desk.receive("venue", "35=8|34=1|43=Y|11=K4", kind=Kind.DISCARDED)
    await desk.receive("fund", "35=8|34=0|11=K5", kind=Kind.UNSENT, failure="restored")
    await desk.mark("venue", failed, "no database")
    if indexed:
        await desk.index()
    second = timedelta(seconds=1)
    for filters, ids in [
        ({}, [None, "K1", "K2", "K3"]),
        ({"session": "venue"}, ["K2", "K3"]),
        ({"session": "FIX.4.4:US->FUND"}, [None, "K1"]),
        ({"direction": "in"}, [None, "K1", "K3"]),
        ({"direction": "out"}, ["K2"]),
        ({"types": "D"}, ["K1", "K2"]),
        ({"types": ["Logon", "ExecutionReport"]}, [None, "K3"]),
        ({"types": []}, []),
        ({"since": NOON + second, "until": NOON + 3 * second}, ["K1", "K2"]),
        ({"since": (NOON + 3 * second).astimezone(timezone(timedelta(hours=9)))}, ["K3"]),
        ({"since": datetime.min.replace(tzinfo=UTC), "until": NOON}, []),
        ({"where": {"Symbol": "ZED", 11: "K2"}}, ["K2"]),
        ({"failed": True}, ["K3", "K5"]),
        ({"failed": True, "direction": "out"}, ["K5"]),
        ({"discarded": True, "direction": "in"}, [None, "K1", "K3", "K4"]),
        ({"discarded": True, "direction": "out"}, ["K2", "K5"]),
    ]:
        assert await desk.ids(**filters) == ids, filters
    marks = [(entry.failure, entry.discarded) for entry in await desk.entries(discarded=True, after=3)]
    assert marks == [("no database", False), (None, True), ("restored", True)]


async def test_a_failure_that_a_recent_commit_cleared_is_gone(desk):
    position = await desk.receive("fund", "35=D|11=K1", failure="no database")
    await desk.index()
    await desk.mark("fund", position, None)
    assert await desk.ids(failed=True) == []
    assert (await desk.entries())[0].failure is None


async def test_where_compares_whole_values_of_real_fields(desk):
    await desk.receive(
        "fund",
        "35=D|11=K17",
        "35=D|11=A|58=see 11=K1",
        "35=D|11=B|354=9|355=x|11=K1|x",
        "35=G|11=C|41=K1|111=K1",
        "35=D|50=TOM|11=K1|38=100|453=2|448=P|448=Q|354=3|355=a|b",
    )
    await desk.index()
    for where in [
        {"ClOrdID": "K1"},
        {"11": b"K1"},
        {"SenderSubID": "TOM"},
        {"PartyID": "Q", "OrderQty": 100},
        {38: Decimal(100), "BeginString": "FIX.4.4"},
        {"EncodedText": "a\x01b"},
    ]:
        assert await desk.ids(where=where) == ["K1"], where
    assert await desk.ids(where={11: "K1\x0138=100"}) == []
    assert await desk.ids(where={11: "K1", 448: "R"}) == []


@in_memory
async def test_text_is_compared_in_each_sessions_encoding(desk):
    desk.configure(sessions={"venue": {"target_comp_id": "VENUE", "encoding": "shift_jis"}})
    await desk.receive("fund", "35=D|11=K1|58=東京")
    await desk.receive("venue", "35=D|11=K2|58=東京", "35=D|11=K3|58=京都")
    assert await desk.ids(where={"Text": "東京"}) == ["K1", "K2"]


@in_memory
async def test_a_message_is_read_in_its_version_and_its_sessions_dictionary(desk, tmp_path):
    (tmp_path / "venue.toml").write_text('extends = "FIX.4.4"\n[fields]\n5001 = "Algo String"\n')
    venue = {"target_comp_id": "VENUE", "dictionary": tmp_path / "venue.toml"}
    desk.configure(sessions={"venue": venue, "fund": {"target_comp_id": "FUND", "version": "FIX.5.0SP2"}})
    await desk.receive("fund", "35=D|11=K1|5001=VWAP", "35=D|1128=4|11=K2", version="FIX.5.0")
    await desk.send("fund", "35=8|11=K3")
    await desk.receive("venue", "35=D|11=K4|5001=VWAP|54=wrong|54=twice", "35=ZZ|11=K5", "35=D|garbled")
    versions = [entry.message.version for entry in await desk.entries(session="fund")]
    assert versions == ["FIX.5.0", "FIX.4.2", "FIX.5.0SP2"]
    [entry] = await desk.entries(where={"Algo": "VWAP"})
    assert (entry.message[11], entry.message["Algo"], entry.message[54]) == ("K4", "VWAP", "wrong")
    assert [entry.message.msg_type for entry in await desk.entries(session="venue")] == ["D", "ZZ", "D"]


@in_memory
async def test_sessions_that_only_the_store_knows(desk):
    templates = {"clients": {"target_comp_id": "C*", "mask_tags": [1]}}
    desk.sessions["clients:C1"] = desk.settings.session({"target_comp_id": "C1"})
    desk.sessions["gone"] = desk.settings.session({"target_comp_id": "GONE", "version": "FIX.4.2"})
    await desk.receive("clients:C1", "35=D|11=K1|1=SECRET")
    await desk.receive("gone", "35=D|11=K2|1=SECRET")
    frame = bytes((await desk.entries())[1].message)
    await desk.store.create("FIX.4.2:US->OLD", Profile(), [Batch("FIX.4.2:US->OLD", 1, 2, messages=[frame])])
    desk.configure(templates=templates)
    named = [(entry.session, entry.message.version, entry.position < 0) for entry in await desk.entries()]
    assert named == [
        ("FIX.4.2:US->OLD", "FIX.4.2", True),
        ("clients:C1", "FIX.4.4", False),
        ("gone", "FIX.4.2", False),
    ]
    assert await desk.ids(session="clients") == await desk.ids(session="clients:C1") == ["K1"]
    assert await desk.ids(session="clients:C2") == []
    assert [entry.session for entry in await desk.entries(where={1: "SECRET"})] == ["gone"]


@in_memory
async def test_a_masked_tag_matches_nothing_and_is_not_in_the_repr(desk):
    desk.configure(sessions={"fund": {"target_comp_id": "FUND", "mask_tags": [1]}})
    await desk.receive("fund", "35=D|11=K1|1=ACC-7", "35=D|11=K2|1=***", failure="no account ACC-7")
    await desk.receive("venue", "35=D|11=K3|1=ACC-7")
    await desk.send("venue", "35=A|554=hunter2", "35=n|212=14|213=a|554=hunter2|")
    for _ in ("by the settings", "by the stored profile"):
        assert await desk.ids(where={"Account": "ACC-7"}) == ["K3"]
        for where in [{1: "***"}, {554: "hunter2"}, {"Password": "***"}, {213: "a\x01554=hunter2\x01"}]:
            assert await desk.ids(where=where) == []
        entries = await desk.entries()
        assert entries[0].message[1] == "ACC-7"
        assert "1=***" in repr(entries[0]) and "ACC-7" not in repr(entries[0])
        assert entries[3].message[554] == "***"
        desk.configure()


@in_memory
@pytest.mark.parametrize(
    ("filters", "text"),
    [
        ({"session": "fnd"}, "no session is named 'fnd'; did you mean fund?"),
        ({"session": 1}, "session is a name"),
        ({"where": {"ClOrdId": "K1"}}, "no field is named 'ClOrdId'; did you mean ClOrdID?"),
        ({"where": {0: "K1"}}, "neither a tag nor a field name"),
        ({"where": {11: ["K1"]}}, "not as a list"),
        ({"where": "11=K1"}, "where maps"),
        ({"types": "ExecReport"}, "did you mean ExecutionReport?"),
        ({"types": 8}, "types are MsgTypes"),
        ({"since": datetime(2026, 1, 1)}, "since is a naive datetime"),
        ({"until": "10:32"}, "until is a datetime"),
        ({"direction": "inbound"}, 'direction is "in" or "out"'),
        ({"after": "7"}, "after is an entry's position"),
    ],
)
async def test_a_bad_argument(desk, filters, text):
    with pytest.raises(SearchError) as raised:
        await desk.entries(**filters)
    assert text in str(raised.value)


@on("sqlite", "postgres")
async def test_a_read_outlasts_the_engine_and_works_without_it(desk, monkeypatch):
    monkeypatch.setattr(scan, "SPAN_SIZE", 100)
    for number in range(3):
        await desk.receive("fund", f"35=D|11=K{number}")
        await desk.index()
    ids = []
    async for entry in desk.journal.read():
        ids.append(entry.message[11])
        await desk.stop()
    assert ids == await desk.ids() == ["K0", "K1", "K2"]


@in_memory
async def test_a_memory_store_cannot_be_read_without_its_engine(desk):
    await desk.stop()
    with pytest.raises(StoreError, match="only inside its running engine"):
        await desk.entries()


@in_memory
async def test_a_damaged_row_is_reported(desk):
    await desk.receive("fund", "35=D|11=K1")
    await desk.index()
    await desk.store._medium.write([("UPDATE journal_runs SET checksum = 1", [()])])
    with pytest.raises(Damaged):
        await desk.entries()


@in_memory
async def test_only_a_received_application_message_is_redelivered(desk):
    await desk.receive("fund", "35=D|11=K1", "35=0")
    await desk.send("fund", "35=8|11=K1")
    await desk.receive("fund", "35=D|34=1|43=Y|11=K1", kind=Kind.DISCARDED)
    order, *others = await desk.entries(discarded=True)
    for entry, text in zip([*others, 1], ["Heartbeat", "ours", "discarded", "not a int"], strict=True):
        with pytest.raises(SearchError, match=text):
            await desk.journal.redeliver(entry)
    await desk.journal.redeliver(order)
    assert desk.redelivered == [("FIX.4.4:US->FUND", 1)]


async def test_an_entry_is_found_by_its_time_though_its_neighbours_are_earlier_and_later(desk):
    for name, seconds in [("K1", 0), ("held", -60), ("ahead", 600), ("K2", -540)]:
        desk.time += seconds * 10**9
        await desk.receive("fund", f"35=D|11={name}")
    await desk.index()
    for entry in await desk.entries():
        found = await desk.ids(since=entry.time, until=entry.time + timedelta(seconds=1))
        assert found == [entry.message[11]]


@in_memory
async def test_imported_messages_have_their_own_times(desk):
    frames = [frame(n, fields=b"52=20260302-0%d:32:00.%03d\x01" % (n // 2, n)) for n in range(1, 5)]
    await desk.store.create("FIX.4.4:US->OLD", Profile(), [Batch("FIX.4.4:US->OLD", 1, 5, messages=frames)])
    assert [(e.message.seq_num, e.time.hour) for e in await desk.entries()] == [
        (1, 0),
        (2, 1),
        (3, 1),
        (4, 2),
    ]
    await desk.store.load("FIX.4.4:US->OLD")
    assert [message.data for message in await desk.store.read("FIX.4.4:US->OLD", 1, 4)] == frames

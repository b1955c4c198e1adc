"""Format 2 can always be opened. The fixture is what a kill left, and is never to be written again."""

import tarfile
from datetime import timedelta

from fixengine.store import Marks, Note, Profile, SessionRecord
from fixengine.store.record import pack_marks, pack_numbers, runs, unpack_queued, unpack_state
from fixengine.store.values import Cause, Extent, Kind, Queue, Queued
from tests.store.helpers import FIXTURES, ID, MONDAY, batch, commit, read_all

TIME = 1_799_049_600_000_000_000


async def test_format_2_can_always_be_opened(path, url, opened):
    with tarfile.open(FIXTURES / "format-2.tar.gz") as archive:
        for name in ("broker.db", "broker.db-wal", "broker.db-tail"):
            path.with_name(name).write_bytes(archive.extractfile(name).read())
    store = await opened(url)
    query = store.reader.source.query

    marks = Marks((range(10, 11),), 3, True, (2, 1), Extent(-1, 1, 2, 10), Extent(0, 1, 1, 5), (range(1, 2),))
    assert await store.load(ID) == SessionRecord(2, 11, MONDAY + timedelta(1), marks, 8)
    assert await store.load("FIX.4.4:BUY->TAIL") == SessionRecord(5, 6, MONDAY)
    assert (await store.reader.sessions(ID))[0].profile == Profile("venue", "FIX.4.4", "latin-1", (9000,))
    old, _ = await store.reader.periods(ID)
    assert (old.record.started, old.ended.timestamp()) == (MONDAY, TIME // 10**9 + 1)
    assert await read_all(store.reader, old) == [(1, b"old", None)]
    assert await read_all(store) == [
        (1, b"one", None),
        (2, b"\0\xff", Note(origin="hub")),
        (10, b"ten", Note(True, "ké")),
    ]

    rows = await query("SELECT record FROM journal_runs WHERE period = 0 ORDER BY position")
    entries = [entry for (data,) in rows for run in runs(data) for entry in run.entries(1)]
    assert entries == [
        (1, TIME, 1, Kind.RECEIVED, None, b"handled"),
        (3, TIME + 1, 1, Kind.RECEIVED, None, b"failed"),
        (4, TIME + 1, 1, Kind.DISCARDED, None, b"copy"),
        (5, TIME + 1, 1, Kind.UNSENT, None, b"aside"),
        (8, TIME + 2, 1, Kind.RECEIVED, "FIX.5.0SP2", b"unhandled"),
        (9, TIME + 2, 1, Kind.RECEIVED, "FIX.5.0SP2", b"too"),
    ]
    assert await store.read_unhandled(ID, 8) == entries[-2:]
    failed = await query("SELECT position, reason FROM journal_failed ORDER BY position")
    assert failed == [(3, b"why"), (4, b"late"), (5, b"restored")]
    assert await store.read_queue(ID, Queue.OUTBOX, -1, 9) == [
        (-1, Queued(b"first", Note(), version="FIX.5.0")),
        (0, Queued(b"waits", Note(True, "k0"))),
    ]
    assert await store.read_queue(ID, Queue.NOTICES, 0, 9) == [(0, Queued(b"aside", Note(True), "restored"))]
    assert await store.has_key(ID, "k0") and await store.has_key(ID, "ké")

    assert store.positions.next == 11
    await commit(store, batch(11))
    await store.close()
    assert (await (await opened(url)).load(ID)).next_out == 12


def test_what_the_hub_keeps_has_these_bytes():
    packed = b'{"outdated_below":-1,"routed":true,"rewound":7}'
    marks = Marks(outdated_below=-1, routed=True, rewound=7)
    assert pack_marks(marks) == packed
    assert unpack_state(pack_numbers(1, 1, 0, 0) + packed, MONDAY)[0].marks == marks
    head = bytes(16) + (3).to_bytes(8, "little") + bytes(8) + bytes.fromhex("03000000 13000000 03 00")
    item = head + bytes.fromhex("01000000 06000000 00000000") + b"D" + bytes.fromhex("05 0000") + b"hub"
    assert unpack_queued(item) == Queued(b"D", Note(True, None, "hub"), cause=Cause.OFF_LINE)

import struct
from datetime import UTC, datetime, timedelta

import pytest

from fixengine.store import SessionRecord, StoreError
from fixengine.store.quickfix import import_quickfix
from tests.store.helpers import ID, frame, read_all

PREFIX = "FIX.4.4-BUY-SELL"
STARTED = datetime(2026, 1, 5, 8, tzinfo=UTC)
ENGINES = ["c++", "java", "java-cached", "go"]
ORDERS = [(n, frame(n, fields=b"95=3\x0196=\0\n%d\x01" % n)) for n in (1, 2, 3)]


def java(text):
    return struct.pack(">H", len(text)) + text.encode()


def write_store(folder, engine, messages=ORDERS, next_out=4, next_in=12, prefix=PREFIX):
    entries, body = [], b""
    for seq_num, data in messages:
        entries.append((seq_num, len(body), len(data)))
        body += data
    if engine == "c++":
        files = {"seqnums": b"%020d : %020d" % (next_out, next_in), "session": b"20260105-08:00:00"}
        files["header"] = b"".join(b"%d,%d,%d " % entry for entry in entries)
    elif engine == "go":
        files = {"senderseqnums": b"%019d" % next_out, "targetseqnums": b"%019d\r\n" % next_in}
        files["session"] = b"2026-01-05T09:00:00.000000009+01:00"
        files["header"] = b"".join(b"%d,%d,%d\n" % entry for entry in entries)
    else:
        files = {"senderseqnums": java(str(next_out)) + b"99", "targetseqnums": java(str(next_in))}
        if engine == "java-cached":
            files = {"seqnums": java(f"{next_out}:{next_in}")}
        files["session"] = java("20260105-08:00:00.000")
        files["header"] = b"".join(struct.pack(">iqi", *entry) for entry in entries)
    for suffix, data in (files | {"body": body}).items():
        (folder / f"{prefix}.{suffix}").write_bytes(data)


def edit(folder, suffix, change):
    path = folder / f"{PREFIX}.{suffix}"
    path.write_bytes(change(path.read_bytes()))


async def take_over(store, folder, sender=("BUY", None, None), qualifier=None):
    target = ("SELL", None, None)
    return await import_quickfix(
        store, ID, folder, begin_string="FIX.4.4", sender=sender, target=target, qualifier=qualifier
    )


async def stored(store):
    await store.load(ID)
    return [(message.seq_num, message.data) for message in await read_all(store)]


@pytest.fixture
async def store(opened, path):
    return await opened(f"sqlite:{path}")


async def test_a_store_that_quickfix_wrote(durable_url, opened, tmp_path):
    quickfix = pytest.importorskip("quickfix")
    folder = tmp_path / "quickfix"
    factory = quickfix.FileStoreFactory(str(folder))
    theirs = factory.create(quickfix.UtcTimeStamp.now(), quickfix.SessionID("FIX.4.4", "BUY", "SELL"))
    assert await take_over(unused := await opened("memory:"), folder)
    assert (await unused.load(ID)).next_out == 1
    logon = frame(1, "A", b"554=plum-42\x01")
    orders = [(n, frame(n, fields=b"58=%b\x01" % (b"x" * 200))) for n in range(2, 3001)]
    for seq_num, data in [(1, logon), *orders]:
        theirs.set(seq_num, data.decode())
        theirs.incrNextSenderMsgSeqNum()
    theirs.setNextTargetMsgSeqNum(77)
    factory.destroy(theirs)
    before = {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in folder.iterdir()}

    store = await opened(durable_url)
    assert await take_over(store, folder)
    record = await store.load(ID)
    assert (record.next_in, record.next_out) == (77, 3001)
    assert abs(datetime.now(UTC) - record.started) < timedelta(minutes=2)
    (_, masked), *rest = await stored(store)
    assert rest == orders
    assert b"\x0135=A\x01" in masked and b"plum" not in masked
    assert {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in folder.iterdir()} == before


@pytest.mark.parametrize("engine", ENGINES)
async def test_each_format_is_imported_once(store, tmp_path, engine):
    assert not await take_over(store, tmp_path / "absent")
    assert not await take_over(store, tmp_path)
    write_store(tmp_path, engine)
    assert await take_over(store, tmp_path)
    edit(tmp_path, "session", lambda _: b"no longer read")
    assert not await take_over(store, tmp_path)
    assert await store.load(ID) == SessionRecord(12, 4, STARTED)
    assert await stored(store) == ORDERS


@pytest.mark.parametrize(
    ("engine", "prefix", "found"),
    [
        ("go", "FIX.4.4-B+Y_DESK_LDN-SELL-2", True),
        ("java", "FIX.4.4-B_Y_DESK_LDN-SELL-2", True),
        ("c++", "FIX.4.4-B+Y-SELL-2", True),
        ("c++", "FIX.4.4-B+Y-SELL", False),
        ("go", "FIX.4.4-B+Y-SELL-2", False),
        ("java-cached", "FIX.4.4-B+Y-SELL-2", False),
    ],
)
async def test_each_engine_names_its_files_its_own_way(store, tmp_path, engine, prefix, found):
    write_store(tmp_path, engine, prefix=prefix)
    assert await take_over(store, tmp_path, ("B+Y", "DESK", "LDN"), "2") == found


async def test_numbers_that_were_set_by_hand(store, tmp_path):
    old = [(n, frame(n, fields=b"58=old\x01")) for n in (1, 2, 3, 4, 5)]
    new = [(n, frame(n)) for n in (3, 9, 10)]
    write_store(tmp_path, "c++", old + new)
    edit(tmp_path, "seqnums", lambda _: "0000000010 : 0000000002\r\n".encode("utf-16"))
    assert await take_over(store, tmp_path)
    assert await stored(store) == old[:2] + new[:2]


async def test_line_feeds_that_windows_doubled(store, tmp_path):
    write_store(tmp_path, "c++", ORDERS[:1], next_out=2)
    edit(tmp_path, "body", lambda data: data.replace(b"\n", b"\r\n"))
    assert await take_over(store, tmp_path)
    assert await stored(store) == ORDERS[:1]


@pytest.mark.parametrize("engine", ["c++", "java", "go"])
@pytest.mark.parametrize(("suffix", "lost"), [("body", 9), ("header", 2), ("header", 5)])
async def test_a_message_that_a_crash_left_half_stored_is_dropped(store, tmp_path, engine, suffix, lost):
    write_store(tmp_path, engine, next_out=3)
    edit(tmp_path, suffix, lambda data: data[:-lost])
    assert await take_over(store, tmp_path)
    assert await stored(store) == ORDERS[:2]


@pytest.mark.parametrize("engine", ENGINES)
async def test_damage_to_any_file_is_an_error_and_imports_nothing(store, tmp_path, engine):
    write_store(tmp_path, engine)
    for path in tmp_path.glob(f"{PREFIX}.*"):
        good = path.read_bytes()
        for bad in (None, b"", good[: len(good) // 2], b"garbage", bytes(len(good))):
            path.unlink() if bad is None else path.write_bytes(bad)
            with pytest.raises(StoreError, match="is damaged"):
                await take_over(store, tmp_path)
        path.write_bytes(good)
    edit(tmp_path, "body", lambda data: data.replace(b"BUY", b"BUX", 1))
    with pytest.raises(StoreError, match="message 1 is not whole"):
        await take_over(store, tmp_path)
    write_store(tmp_path, engine)
    assert await take_over(store, tmp_path)

import re
import threading

import pytest

from fixengine import FixError, decode
from fixengine.engine import message_log
from tests.faults.helpers import alive, logged_on
from tests.support import acknowledge, eventually, make_engine, order_text

LINE = re.compile(rb"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{6}Z (in|out) +(8=FIX.*)")


def read(folder):
    lines = [line for path in sorted(folder.glob("peer.*.log")) for line in path.read_bytes().splitlines()]
    return [LINE.fullmatch(line).groups() for line in lines]


async def test_both_directions_are_logged_in_order_and_restarts_append(tmp_path):
    engine = make_engine(engine={"message_log": tmp_path / "new"})
    acknowledge(engine)
    for _ in range(2):
        async with logged_on(engine) as peer:
            await peer.send(order_text())
            await peer.expect("35=8")
            await peer.send("35=5")
            await peer.expect("35=5")
    logged = [f"{direction.decode()} {decode(frame).msg_type}" for direction, frame in read(tmp_path / "new")]
    assert logged == ["in A", "out A", "in D", "out 8", "in 5", "out 5"] * 2


async def test_a_field_cannot_forge_a_line(tmp_path):
    async with logged_on(make_engine(engine={"message_log": tmp_path})) as peer:
        await peer.send("35=0|112=one\ntwo\x1b[2J\\")
        await alive(peer)
    assert b"112=one\\x0atwo\\x1b[2J\\x5c\x01" in read(tmp_path)[2][1]


async def test_each_utc_day_has_its_own_file(tmp_path):
    engine = make_engine(engine={"message_log": tmp_path}, max_latency=0)
    engine._roster.clock.wall_ns = lambda: 86_400 * 10**9 - 1
    async with logged_on(engine) as peer:
        engine._roster.clock.wall_ns = lambda: 86_400 * 10**9
        await alive(peer)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["peer.1970-01-01.log", "peer.1970-01-02.log"]


async def test_a_log_that_cannot_be_written_does_not_stop_the_session(tmp_path, logs):
    async with logged_on(make_engine(engine={"message_log": tmp_path / "log"})) as peer:
        await eventually(lambda: read(tmp_path / "log"))
        (tmp_path / "log").rename(tmp_path / "gone")
        await alive(peer)
        await eventually(lambda: "cannot write the message log" in [entry["event"] for entry in logs])
        (tmp_path / "log").mkdir()
        await alive(peer)
    assert len(read(tmp_path / "log")) >= 2


async def test_a_stuck_disk_drops_lines_and_says_so(tmp_path, logs, monkeypatch):
    disk, write = threading.Event(), message_log.MessageLog._write
    monkeypatch.setattr(message_log, "_MAX_WAITING", 1000)
    monkeypatch.setattr(message_log.MessageLog, "_write", lambda *args: disk.wait(20) and write(*args))
    async with logged_on(make_engine(engine={"message_log": tmp_path})) as peer:
        for _ in range(20):
            await alive(peer)
        disk.set()
    dropped = sum(entry.get("dropped", 0) for entry in logs)
    assert dropped > 20
    assert dropped + len(read(tmp_path)) >= 42


async def test_a_folder_that_cannot_be_made_is_refused_at_the_start(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(FixError, match="message_log: cannot create"):
        await make_engine(engine={"message_log": tmp_path / "file" / "log"}).start()

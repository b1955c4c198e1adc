"""`fixengine decode` as a process: pipes, terminals, growing files, and a log that the engine wrote."""

import contextlib
import json
import os
import pty
import subprocess
import sys
from pathlib import Path

import pytest

from fixengine.testing import Counterparty
from tests.cli.decoding import frame, frames, piped
from tests.support import eventually, make_engine, order, record

COMMAND = [sys.executable, "-m", "fixengine", "decode"]
ROOT = Path(__file__).parents[2]


@pytest.fixture
def start():
    with contextlib.ExitStack() as stack:

        def run(*options, **given):
            streams = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
            process = stack.enter_context(subprocess.Popen([*COMMAND, *options], cwd=ROOT, **streams | given))
            stack.callback(process.kill)
            return process

        yield run


def next_number(process):
    return int(json.loads(process.stdout.readline())["message"]["Header"]["MsgSeqNum"])


def append(path, data):
    with path.open("ab") as file:
        file.write(data)


def on_terminal(start, stream, *options, **environment):
    ours, theirs = pty.openpty()
    process = start(
        *options, **{stream: theirs}, env=os.environ | {"TERM": "xterm", "NO_COLOR": ""} | environment
    )
    os.close(theirs)
    shown = b""
    with contextlib.suppress(OSError), os.fdopen(ours, "rb", 0) as terminal:
        while data := terminal.read(4096):
            shown += data
    assert process.wait() == 0
    return shown


def test_a_pipe_is_printed_as_it_arrives(start):
    process = start("--json", bufsize=0)
    for number, cut, ending in [(1, None, b""), (2, -1, b""), (3, -7, b"\n")]:
        process.stdin.write(piped(frame(seq_num=number))[:cut] + ending)
        assert next_number(process) == number
    process.stdin.close()
    assert process.wait() == 0


def test_follow_survives_rotation_and_truncation(start, tmp_path):
    log, other = tmp_path / "a.log", tmp_path / "b.log"
    log.write_bytes(frame(seq_num=1) + frame(seq_num=2)[:40])
    other.touch()
    process = start("--follow", "--json", log, other)
    assert next_number(process) == 1
    append(log, frame(seq_num=2)[40:])
    assert next_number(process) == 2
    append(other, frame(seq_num=3))
    assert next_number(process) == 3

    old = log.rename(tmp_path / "a.log.1")
    log.touch()
    append(old, frame(seq_num=4))
    assert next_number(process) == 4
    append(old, frame(seq_num=5))
    append(log, frame(seq_num=6))
    assert [next_number(process), next_number(process)] == [5, 6]

    log.write_bytes(frame(seq_num=7) + frame(seq_num=8))
    assert [next_number(process), next_number(process)] == [7, 8]
    process.stdout.close()
    assert process.wait() == 0
    assert process.stderr.read().count(b"rotated or truncated") == 2


def test_a_closed_pipe_is_quiet(start, tmp_path):
    (tmp_path / "a.log").write_bytes(frame() * 5000)
    process = start(tmp_path / "a.log")
    assert b"NewOrderSingle" in process.stdout.readline()
    process.stdout.close()
    assert (process.stderr.read(), process.wait()) == (b"", 0)


def test_colour_is_for_terminals_that_want_it(start, tmp_path):
    log = tmp_path / "a.log"
    log.write_bytes(frame())
    assert b"\x1b[1mNewOrderSingle" in on_terminal(start, "stdout", log)
    assert b"\x1b" not in on_terminal(start, "stdout", log, NO_COLOR="1")


def test_progress_is_for_terminals(start, tmp_path):
    log = tmp_path / "a.log"
    log.write_bytes(frame() + b"x" * 20_000_000)
    shown = on_terminal(start, "stderr", log)
    assert b"42% of 20 MB, 1 found " in shown
    assert shown.endswith(b"\r\x1b[K")
    assert start(log).communicate()[1] == b""


def test_pydantic_is_not_imported():
    script = "import sys, fixengine.cli; fixengine.cli.main(['decode', '-c', '--json']); print(*sys.modules)"
    out = subprocess.run([sys.executable, "-c", script], input=frame(), capture_output=True, cwd=ROOT).stdout
    assert b"NewOrderSingle" in out
    assert b"pydantic" not in out


async def test_our_own_message_log_reads_back_exactly(tmp_path):
    value = b"C:\\new\\x01 |55=X ^A \x1b[2J\r\n\xe9"
    engine = make_engine(engine={"message_log": tmp_path})
    received = record(engine, "D")
    message = order()
    message[58], message[355] = value, value + b"\x01" + frame()
    async with engine, Counterparty.facing(engine.sessions["peer"]) as peer:
        await peer.logon()
        await peer.send(message)
        await eventually(lambda: received)
    log = b"".join(path.read_bytes() for path in sorted(tmp_path.glob("*.log")))
    assert bytes(received[0]) in frames(log)
    assert received[0].data(58) == value

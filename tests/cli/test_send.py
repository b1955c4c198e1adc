"""`fixengine send` as a process, against a scripted peer."""

import asyncio
import json
import os
import pty
import signal
from subprocess import PIPE

import pytest

from fixengine import Engine
from tests.cli.commands import IDS, add, command, ended, line_with, log_out
from tests.postgres import postgres  # noqa: F401
from tests.support import eventually, free_port, make_engine, order_text, report, resent


async def test_all_up_to_the_logout_is_printed_and_nothing_is_rejected(peer, settings):
    async with command("send", settings, "-o", order_text("A1"), "--wait", "inf", order_text("A2")) as send:
        await peer.logon()
        await peer.expect("35=D|11=A1|34=2")
        await peer.expect("35=D|11=A2|34=3")
        await peer.send("35=0", report("A1"))
        first = await line_with(send.stdout, "")
        assert first.startswith("venue ")
        assert " in  PEER -> ENGINE  #3  ExecutionReport  " in first
        await peer.send(report("A2"))
        await line_with(send.stdout, "ClOrdID=A2")
        send.send_signal(signal.SIGINT)
        await log_out(peer, report("LATE"))
        status, out, err = await ended(send)
    assert (status, out.count("\n"), err) == (0, 1, "")
    assert "ClOrdID=LATE" in out


async def test_heartbeats_do_not_put_off_the_logout(peer, settings):
    async def beat():
        while True:
            await peer.send("35=0")
            await asyncio.sleep(0.05)

    async with command("send", settings, order_text(), "--wait", "0.5") as send:
        await peer.logon()
        await peer.expect("35=D")
        beating = asyncio.create_task(beat())
        await log_out(peer)
        beating.cancel()
        assert await ended(send) == (0, "", "")


async def test_secrets_and_control_codes_are_not_printed(peer, settings):
    add(settings, 'password = "plum-4242"\nmask_tags = [1]\n')
    async with command("send", settings, order_text() + "|1=ACC-7", "--all", "--wait", "0") as send:
        await peer.logon()
        await peer.expect("35=D|1=ACC-7")
        await log_out(peer, "35=B|148=\x1b[2J plum-4242|33=1|58=x")
        status, out, _ = await ended(send)
    assert status == 0
    assert all(text in out for text in ("Logon  ENGINE -> PEER", "out  venue", "Logout", "\\x1b[2J ***"))
    assert not any(text in out for text in ("plum", "ACC-7", "\x1b"))


@pytest.mark.parametrize("reject", ["35=3|45=2|58=no", "35=j|45=2|372=D|380=0|58=no"])
async def test_a_reject_is_printed_and_fails_the_run(peer, settings, reject):
    async with command("send", settings, order_text(), "--json", "--wait", "0") as send:
        await peer.logon()
        await peer.expect("35=D")
        await log_out(peer, reject)
        status, out, err = await ended(send)
    line = json.loads(out)
    assert (status, line["session"], line["direction"]) == (1, "venue", "in")
    assert line["message"]["Body"]["Text"] == "no"
    assert "the peer rejected 1 message" in err


async def test_a_dropped_line(peer, settings):
    async with command("send", settings, stdin=PIPE) as send:
        await peer.logon()
        send.stdin.write(f"{order_text()}\n".encode())
        await peer.expect("35=D")
        peer.drop()
        status, _, err = await ended(send)
    assert status == 1
    assert "the line dropped" in err
    assert "1 message was sent" in err


async def test_a_typo_sends_nothing_and_opens_no_store(settings):
    async with command("send", settings, order_text(), order_text(), order_text() + "|Prise=1") as send:
        status, _, err = await ended(send)
    assert status == 2
    assert "message 3: 'Prise' is not a field of FIX.4.4; did you mean Price?" in err
    assert list(settings.parent.iterdir()) == [settings]


@pytest.mark.parametrize(
    ("content", "error"),
    [
        (f"# orders\n{order_text()}\n\nD|11=A2\n", "line 4: "),
        ("# none\n", "holds no message"),
        (f"{order_text()}|58={'x' * 2**21}", "line 1: it is longer than 1 MiB"),
    ],
    ids=["typo", "empty", "long"],
)
async def test_a_file_is_validated_whole(settings, content, error):
    (path := settings.with_name("orders.txt")).write_text(content)
    with path.open() as file:
        async with command("send", settings, stdin=file) as send:
            status, _, err = await ended(send)
    assert (status, error in err) == (2, True), err
    assert not settings.with_suffix(".db").exists()


@pytest.mark.parametrize(
    ("encoding", "newline"), [("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("cp1252", "\r")]
)
async def test_a_file_from_another_system(peer, settings, encoding, newline):
    path = settings.with_name("orders.txt")
    path.write_text(f"{order_text()}|58=Café\n\n  # next\n{order_text('A2')}", encoding, newline=newline)
    with path.open() as file:
        async with command("send", settings, "-", "--wait", "0", stdin=file) as send:
            await peer.logon()
            assert (await peer.expect("35=D|11=A1"))[58] == "Café"
            await peer.expect("35=D|11=A2")
            await log_out(peer)
            assert await ended(send) == (0, "", "")


async def test_a_pipe_is_sent_as_it_comes_and_stops_at_a_bad_line(peer, settings):
    async with command("send", settings, "-o", "--wait", "0.2", stdin=PIPE) as send:
        await peer.logon()
        send.stdin.write(b"35=1\n")
        await peer.send(f"35=0|112={(await peer.expect('35=1'))[112]}")
        await line_with(send.stdout, "Heartbeat")
        await peer.send("35=1|112=idle")
        await peer.expect("35=0|112=idle")
        send.stdin.write(f"{order_text()}\nD|11=A2\n{order_text('A3')}\n".encode())
        await peer.expect("35=D|11=A1")
        await log_out(peer, report())
        status, out, err = await ended(send)
    assert (status, "ExecutionReport" in out) == (2, True)
    assert "line 3: " in err
    assert "2 messages were sent" in err


async def test_a_terminal_goes_on_after_a_bad_line(peer, settings):
    keyboard, terminal = pty.openpty()
    with os.fdopen(keyboard, "wb", 0) as keys, os.fdopen(terminal, "rb", 0) as stdin:
        async with command("send", settings, "--wait", "0", stdin=stdin) as send:
            await peer.logon()
            keys.write(b"Logon\n")
            await line_with(send.stderr, "line 1: Logon(A) is a session message")
            keys.write(f"{order_text()}\n\x04".encode())
            await peer.expect("35=D|34=2")
            await log_out(peer)
            assert (await ended(send))[0] == 0


async def test_an_unanswered_test_request(peer, settings):
    async with command("send", settings, "TestRequest", order_text(), "--timeout", "3") as send:
        await peer.logon()
        await peer.expect("35=1")
        await log_out(peer)
        status, _, err = await ended(send)
    assert (status, "no Heartbeat answered" in err) == (1, True)


async def test_a_refused_logon_is_not_tried_again(peer, settings):
    async with command("send", settings, order_text(), "--timeout", "inf") as send:
        await peer.accept()
        await peer.expect("35=A")
        await peer.send("35=5|58=wrong \x1b[2Jpassword")
        status, _, err = await ended(send)
    assert (status, "\x1b" in err) == (2, False)
    assert "the Logon was refused" in err
    assert "password" in err


async def test_no_logon_gives_the_reason(settings):
    settings.write_text(f'[sessions.venue]\n{IDS}connect = "127.0.0.1:{free_port()}"\n')
    async with command("send", settings, order_text(), "--timeout", "1", "--log-level", "error") as send:
        status, _, err = await ended(send)
    assert (status, "cannot connect to 127.0.0.1" in err) == (2, True), err


async def test_one_session_is_chosen(peer, settings):
    add(settings, f'[sessions.other]\n{IDS.replace("PEER", "OTHER")}listen = "127.0.0.1:0"\n')
    async with command("send", settings, order_text()) as send:
        assert await ended(send) == (2, "", "fixengine: --session: choose one of venue, other\n")
    async with command("send", settings, order_text(), "--session", "venue", "--wait", "0") as send:
        await peer.logon()
        await peer.expect("35=D")
        await log_out(peer)
        assert await ended(send) == (0, "", "")


async def test_a_store_that_an_engine_owns(settings):
    async with Engine.from_file(settings), command("send", settings, order_text()) as send:
        status, _, err = await ended(send)
    assert (status, "is in use: another engine" in err) == (2, True)


async def test_it_does_not_stand_by_for_a_shared_database(settings, postgres):  # noqa: F811
    settings.write_text(f'store = "{postgres.url}"\n{settings.read_text()}')
    async with Engine.from_file(settings), command("send", settings, order_text()) as send:
        status, _, err = await ended(send)
    assert (status, "a running engine owns the store" in err) == (2, True), err


async def test_what_an_application_left_unhandled_is_printed(peer, settings):
    settings.write_text("stop_timeout = 0.1\n" + settings.read_text() + "logout_timeout = 0.1\n")
    engine, began = Engine.from_file(settings), asyncio.Event()

    @engine.on("8")
    async def stuck(session, message):
        began.set()
        await asyncio.Event().wait()

    async with engine:
        await peer.logon()
        await peer.send(report("OLD"))
        await began.wait()
    peer.drop()
    async with command("send", settings, "-o", "--wait", "inf") as send:
        await peer.logon()
        await peer.expect("35=2|7=2")
        await peer.send(resent("35=4|123=Y|36=4", 2))
        await line_with(send.stdout, "ClOrdID=OLD")
        send.terminate()
        await log_out(peer)
        assert "1 message that an earlier run left unhandled" in (await ended(send))[2]


async def test_a_closed_output_ends_with_a_logout(peer, settings):
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "wb") as pipe:
        async with command("send", settings, order_text(), "--wait", "inf", stdout=pipe) as send:
            await peer.logon()
            await peer.expect("35=D")
            await peer.send(report())
            await log_out(peer)
            status, _, err = await ended(send)
    assert (status, err) == (0, "fixengine: standard output was closed\nfixengine: 1 message was sent\n")


async def test_a_slow_reader_loses_no_answer(settings):
    broker = make_engine(sender_comp_id="PEER", target_comp_id="ENGINE")

    @broker.on("D")
    async def flood(session, message):
        await session.send(report("first"))
        big = report()
        big[58] = "x" * 2**16
        return [big] * 300

    async with broker:
        settings.write_text(f'[sessions.venue]\n{IDS}connect = "{broker.sessions["peer"].address}"\n')
        async with command("send", settings, order_text(), "-o") as send:
            await eventually(lambda: broker.sessions["peer"].next_out > 100, 60)
            await asyncio.sleep(3)  # Longer than --wait, which must not run out while nobody reads.
            status, out, _ = await ended(send)
    assert (status, out.count("ExecutionReport")) == (0, 301)

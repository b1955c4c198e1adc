"""`fixengine demo`: a fund and its broker trade messages, lose the line, recover and log out."""

import argparse
import asyncio
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress

import uvloop

from fixengine.cli import demo_messages
from fixengine.cli.run import set_up_logs
from fixengine.codec import FieldMap, Garbled, Message, peek
from fixengine.dictionary import Dictionary, bundled
from fixengine.engine.engine import Engine
from fixengine.errors import FixError
from fixengine.events import Disconnected, GapDetected
from fixengine.session.session import Session
from fixengine.settings import Settings

_TIMEOUT = 30.0
_WIDTH = 100
_INDENT = " " * 8
_BOLD, _DIM, _GREEN, _YELLOW = "1", "2", "1;32", "33"
_SESSION_MESSAGES = {"A": "Logon", "2": "ResendRequest", "5": "Logout"}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Both engines run in this process, on a free loopback port. Nothing is written to disk."


def run(args: argparse.Namespace) -> int:
    set_up_logs("error")
    with asyncio.Runner(loop_factory=uvloop.new_event_loop) as runner:
        try:
            runner.run(asyncio.wait_for(_Demo().play(), _TIMEOUT))
        except TimeoutError:
            raise FixError(f"the demo did not finish within {_TIMEOUT:g} s") from None
    return 0


class _Demo:
    def __init__(self) -> None:
        common = {"version": "FIX.5.0SP2", "reconnect_interval": 0.2}
        acceptor = {"sender_comp_id": "BROKER", "target_comp_id": "FUND", "listen": "127.0.0.1:0"}
        self._broker = Engine(Settings(store="memory:", defaults=common, sessions={"fund": acceptor}))
        self._fund = Engine(Settings(store="memory:", defaults=common))
        self._exchanges = demo_messages.exchanges()
        self._handled: asyncio.Queue[Message] = asyncio.Queue()
        self._after_blank = True
        self._broker.on("*")(self._answer)
        self._fund.on("*")(self._show)
        self._fund.on(Disconnected)(self._show_disconnect)
        self._fund.on(GapDetected)(self._show_gap)
        self._fund._roster.taps.append(self._show_session_messages)

    async def play(self) -> None:
        async with self._broker, self._fund:
            server = self._broker.sessions["fund"]
            self._step(f"1. FUND logs on to BROKER: one FIXT.1.1 session on {server.address}")
            client = await self._fund.add_session(
                "broker", {"sender_comp_id": "FUND", "target_comp_id": "BROKER", "connect": server.address}
            )
            await client.wait_logged_on()

            self._step("2. Five requests. Each answer has its own FIX version, and FUND's handler prints it")
            for request, match, answer in self._exchanges:
                await client.request(request, reply=answer.msg_type, match=match, timeout=_TIMEOUT)
                await self._handled.get()

            updates = demo_messages.updates()
            self._step(f"3. BROKER sends {len(updates)} updates, and the line is cut before they arrive")
            for update in updates:
                self._line("BROKER -x FUND", await server.send(update), update.name or "", "lost", _YELLOW)
            if (line := server._endpoint.running().line) is not None:
                line.connection.abort("the line was cut")
            recovered = [await self._handled.get() for _ in updates]

            self._step("5. FUND logs out")
            await client.logout()
        if not all(message.poss_dup for message in recovered):
            raise FixError("the demo's updates did not come by resend")
        count = len(self._exchanges) + len(recovered)
        self._step(
            f"Done: {count} messages reached FUND's handler in order, {len(recovered)} of them by resend."
        )

    async def _answer(self, _: Session, request: Message) -> Message:
        self._line("FUND -> BROKER", request.seq_num, f"{request.name} ({request.msg_type})", request.version)
        return next(each.answer for each in self._exchanges if each.request.msg_type == request.msg_type)

    async def _show(self, _: Session, message: Message) -> None:
        note = f"{message.version}{', resent with PossDupFlag' * message.poss_dup}"
        self._line("BROKER -> FUND", message.seq_num, f"{message.name} ({message.msg_type})", note, _GREEN)
        self._print(*_describe(message, bundled(message.version or ""), _INDENT), "")
        self._handled.put_nowait(message)

    async def _show_disconnect(self, _: Session, event: Disconnected) -> None:
        if event.logout is None:
            self._step("4. FUND reconnects, finds the gap, and BROKER replays from its store")

    async def _show_gap(self, _: Session, gap: GapDetected) -> None:
        self._print(_paint(f"   FUND expected #{gap.expected} and got #{gap.received}", _YELLOW))

    def _show_session_messages(
        self, _session: Session, direction: str, frames: Sequence[bytes | Garbled], _decoder: object
    ) -> None:
        """These never reach a handler, so they are taken from the wire."""
        for frame in frames:
            if isinstance(frame, bytes):
                msg_type, seq_num, begin = peek(frame, 35, 34, 7)
                if name := _SESSION_MESSAGES.get(msg_type or ""):
                    way = "FUND -> BROKER" if direction == "out" else "BROKER -> FUND"
                    self._line(way, int(seq_num or 0), name, begin and f"from #{begin}")

    def _line(self, way: str, seq_num: int, name: str, note: str | None, style: str = "") -> None:
        self._print(f"   {way}  #{seq_num:<2} {_paint(name, style)}  {_paint(note or '', _DIM)}".rstrip())

    def _step(self, title: str) -> None:
        self._print(*([] if self._after_blank else [""]), _paint(title, _BOLD), "")

    def _print(self, *lines: str) -> None:
        # Most of this runs inside the engine, which would take a closed pipe for a failure of its own.
        with suppress(BrokenPipeError):
            print("\n".join(lines))
        self._after_blank = not lines[-1]


def _describe(fields: FieldMap, dictionary: Dictionary, indent: str, bullet: str = "") -> Iterator[str]:
    """The fields by name, filling each line. Every entry of a group has a line of its own."""
    line, used = indent + bullet, len(indent + bullet)
    for tag in fields:
        field = dictionary.fields[tag]
        if fields.group(tag):
            continue
        value = field.values.get(fields[tag], fields[tag])
        size = len(f"{field.name} {value}   ")
        if used + size > _WIDTH:
            yield line.rstrip()
            used = len(indent + bullet)
            line = " " * used
        line += f"{_paint(field.name, _DIM)} {value}   "
        used += size
    yield line.rstrip()
    for tag in fields:
        for entry in fields.group(tag):
            yield from _describe(entry, dictionary, indent, " " * len(bullet) + "- ")


def _paint(text: str, style: str) -> str:
    plain = not (text and style and sys.stdout.isatty()) or os.environ.get("NO_COLOR")
    return text if plain else f"\x1b[{style}m{text}\x1b[0m"

"""What comes back to `fixengine send`: which of it is printed, and when the last of it came."""

import asyncio
from collections.abc import Sequence
from time import monotonic

from fixengine.cli.traffic.printer import Printer
from fixengine.codec import Decoder, Garbled, Message, peek
from fixengine.codec.formats import parse_number
from fixengine.codec.frames import type_of
from fixengine.engine.engine import Engine
from fixengine.events import RejectReceived
from fixengine.protocol.fields import whole_number
from fixengine.protocol.writer import ENGINE_ONLY
from fixengine.session.session import Session

POLL_SECONDS = 0.02
_KEEPING_ALIVE = ("0", "1")


class Answers:
    """Printing is done from the tap, which sees even what is invalid or comes with the Logout."""

    def __init__(self, engine: Engine, printer: Printer, *, show_all: bool) -> None:
        self.latest = 0.0
        """When the peer last sent more than a sign of life."""
        self.rejects = 0
        self.left_over = 0
        """How many messages an earlier run had stored and not handled."""
        self.first_seq_num: int | None = None
        """That of the first message of this run."""
        self.awaits_heartbeat = False
        self.hurried = False
        """Set when the Logout must not wait for a slow reader of our output."""
        self._printer, self._show_all = printer, show_all
        self._replayed: set[int] = set()
        """The numbers of the possible duplicates that have passed the tap and not yet the handler."""
        engine._roster.taps.append(self._tap)
        engine.on("*")(self._accept)
        engine.on(RejectReceived)(self._count_reject)

    async def wait_for_room(self) -> None:
        while self._printer.full and not self.hurried:
            await asyncio.sleep(POLL_SECONDS)

    def _tap(
        self, session: Session, direction: str, frames: Sequence[bytes | Garbled], decoder: Decoder
    ) -> None:
        messages = [frame for frame in frames if isinstance(frame, bytes)]
        for frame in messages if direction == "in" else ():
            self._note(frame)
        if not self._show_all:
            messages = [frame for frame in messages if direction == "in" and self._is_answer(frame)]
        self._printer.add(session, direction, messages, decoder)

    def _note(self, frame: bytes) -> None:
        if (msg_type := type_of(frame)) not in _KEEPING_ALIVE:
            self.latest = monotonic()
        if msg_type not in ENGINE_ONLY and b"\x0143=Y\x01" in frame:
            self._replayed.add(parse_number((peek(frame, 34)[0] or "").encode()) or 0)

    def _is_answer(self, frame: bytes) -> bool:
        if (msg_type := type_of(frame)) == "0":
            return self.awaits_heartbeat and b"\x01112=" in frame
        return msg_type not in ENGINE_ONLY

    async def _accept(self, session: Session, message: Message) -> None:
        """With no handler a message would be rejected. Waiting here slows the peer to our reader's pace."""
        if message.poss_dup and message.seq_num not in self._replayed:
            # It comes from the journal, and so has not been printed.
            self.left_over += 1
            self._printer.add(session, "in", [bytes(message)], None)
        self._replayed.discard(message.seq_num)
        await self.wait_for_room()

    async def _count_reject(self, _session: Session, event: RejectReceived) -> None:
        """A replay may bring the reject of an earlier run's message, which says nothing about this run."""
        refused, first = whole_number(event.reject, 45), self.first_seq_num
        if first is not None and (refused >= first if refused else not event.reject.poss_dup):
            self.rejects += 1
        await self.wait_for_room()

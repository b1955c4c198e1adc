"""One end of a simulated session: the real protocol and codec, with a driver that moves only when told.

It does what fixengine.runtime does, but each step that the event loop would schedule is a method, so that
a seed decides their order.
"""

from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import cache

from fixengine.codec import Framer, Message, Received
from fixengine.events import NumbersReset
from fixengine.protocol import Barrier, Ledger, Link, Phase, Refusal
from fixengine.protocol.handshake import screen
from fixengine.protocol.writer import replayable
from fixengine.protocol.dialect import Dialect
from fixengine.settings import SessionSettings
from fixengine.store import SessionRecord


@cache
def configured(**keys):
    settings = SessionSettings(**keys)
    return settings, Dialect(settings)


def field_of(frame, tag):
    """Enough for the frames of a simulation, which hold no data fields."""
    return frame.partition(b"\x01%d=" % tag)[2].partition(b"\x01")[0].decode()


@dataclass
class Socket:
    """One end of a connection."""

    incoming: list = field(default_factory=list)
    framer: Framer = field(default_factory=lambda: Framer(4096))
    peer: "Socket | None" = None
    hung_up: bool = False
    """Nothing will follow what is in `incoming`."""


class Node:
    def __init__(self, clock, audit, keys):
        self.clock, self.audit = clock, audit
        self.settings, self.dialect = configured(**keys)
        self.name = self.settings.sender_comp_id
        self.record = SessionRecord(1, 1, datetime(2027, 1, 4, tzinfo=UTC), range(0))
        self.stored = {}
        self.link = self.socket = None
        self._orders = 0
        self.restart()

    def restart(self):
        """Lose everything but the store."""
        self._hang_up()
        self.ledger = Ledger(self.settings, self.dialect.encoder, self.record)
        self._committing = self._reset_barrier = None
        self._written = 0
        self.audit.restarted(self.name)

    def attach(self, socket):
        self.socket = socket
        if self.settings.connect:
            self._open_link(self.dialect.decoder()).handshake.initiate(self.clock.now)

    def detach(self):
        link = self.link
        if link is not None:
            link.disconnected("the line dropped", self.clock.now)
            self.audit.closed(self.name, link.reason)
            if link.established:
                self.ledger.strand(self._written)
        self._hang_up()
        self._reset_barrier = None

    def read(self, count):
        socket = self.socket
        if socket is None or not (socket.incoming or socket.hung_up):
            return False
        if not socket.incoming:
            self.detach()
            return True
        frames = socket.framer.feed(b"".join(socket.incoming[:count]))
        del socket.incoming[:count]
        if self.link is None and frames:
            self._admit(frames.pop(0))
        if self.link is not None:
            self.link.receive(frames, self.clock.now)
            self.link.advance(self.clock.now)
        return True

    def advance(self):
        return self.link is not None and self.link.advance(self.clock.now)

    def send(self):
        if self._has_room():
            self._orders += 1
            self._put(f"{self.name}{self._orders}")

    def handle(self, *, at_once=False):
        """End the handler of the inbox's head. One that has sent something replies `at_once`."""
        items = self.ledger.inbox.items
        if not items:
            return False
        item = items[0]
        if isinstance(item, Received):
            assert not item.admin, f"{self.name} was sent a Reject: {item.message}"
            name = item.message[11]
            if not name.startswith("re:"):
                if not (self._has_room() or (at_once and self.link.phase is not Phase.LOGON_DUE)):
                    return False
                self._put(f"re:{name}")
            self.audit.delivered(self.name, name, item.poss_dup)
        elif isinstance(item, Barrier):
            item.passed = True
        elif isinstance(item, NumbersReset):
            self.audit.reported_unsent(message[11] for message in item.unsent)
        else:
            assert not isinstance(item, Refusal), f"{self.name} refused a message: {item.fault}"
        items.popleft()
        return True

    def commit(self):
        """Begin a commit, or end the one that is under way."""
        if self._committing is None:
            link = self.link
            batches, frames = self.ledger.take(), link.take(self.clock.now.monotonic) if link else []
            if batches or frames or (link and link.phase is Phase.CLOSED):
                self._committing = batches, link, frames, self.ledger.next_out
            return self._committing is not None
        self.store()
        (_, link, frames, next_out), self._committing = self._committing, None
        if link is not None and link is self.link:
            for frame in frames:
                self.audit.written(self.name, frame)
            if frames:
                self._written = min(next_out, self.ledger.next_out)
            if not self.socket.peer.hung_up:
                self.socket.peer.incoming += frames
            if link.phase is Phase.CLOSED and not link.writer.frames:
                self.detach()
        return True

    def store(self):
        """The commit under way reaches the disk, though its frames may never leave."""
        batches = self._committing[0] if self._committing else []
        for batch in batches:
            if batch.starts_period:
                self.stored = {}
                self.audit.period_began(self.name)
            for seq_num, frame in enumerate(batch.messages, batch.next_out - len(batch.messages)):
                self.audit.stored(self.name, seq_num, frame)
                self.stored[seq_num] = frame
            self.record = SessionRecord(batch.next_in, batch.next_out, self.record.started, batch.unsent)
        batches.clear()

    def chore(self, count):
        link, now = self.link, self.clock.now
        if link is None:
            return False
        if link.phase is Phase.RESET_DUE:
            self._reset_barrier = self._reset_barrier or self.ledger.inbox.barrier()
            if not self._reset_barrier.passed:
                return False
            self._reset(link)
        elif link.phase is Phase.LOGON_DUE:
            link.handshake.send(link.handshake.compose(now), now)
        elif link.writer.replays:
            self._replay(link.writer, count)
        else:
            return False
        link.advance(now)
        return True

    def flush(self):
        if self._committing is not None:
            self.commit()
        if self.commit():
            self.commit()

    def _reset(self, link):
        self.flush()
        frames = [self.stored[n] for n in self.ledger.unsent if replayable(self.stored[n])]
        unsent = tuple(self.dialect.stored_decoder.decode(frame).message for frame in frames)
        self.ledger.reset(self.clock.now.utc, unsent)
        self._reset_barrier, self._written = None, 1
        link.handshake.reset_done(self.clock.now)

    def _replay(self, writer, count):
        replay = writer.replays[0]
        if replay.end >= self.record.next_out or self._committing:
            self.flush()
        for seq_num in range(replay.unread, replay.end + 1)[:count]:
            if replayable(self.stored[seq_num]):
                writer.resend(seq_num, self.stored[seq_num], self.clock.now)
            else:
                writer.pass_over(seq_num)
        if replay.unread > replay.end:
            writer.end_replay(self.clock.now)

    def _admit(self, frame):
        decoder = self.dialect.decoder()
        logon = decoder.decode(frame) if isinstance(frame, bytes) else None
        if isinstance(logon, Received) and not screen(self.settings, logon, self.clock.now):
            self._open_link(decoder).handshake.answer(logon, self.clock.now)
        else:
            self._hang_up()

    def _open_link(self, decoder):
        self.link, self._written = Link(self.ledger, decoder, self.clock.now), self.ledger.next_out
        return self.link

    def _hang_up(self):
        if self.socket is not None:
            self.socket.peer.hung_up = self.socket.hung_up = True
        self.link = self.socket = None

    def _has_room(self):
        link = self.link
        return link is None or not (link.phase in (Phase.LOGON_DUE, Phase.LOGON_SENT) or link.writer.replays)

    def _put(self, name):
        draft = self.dialect.encoder.draft(Message("H", {11: name, 55: "ZED", 54: "1"}))
        if self.link is not None and self.link.carries_messages:
            self.link.writer.send(draft, self.clock.now.wall_ns)
        else:
            self.ledger.number_offline(draft, self.clock.now.wall_ns)

"""Where every application message gets its number: sent, posted, replied, rejected or forwarded.

It says whether there is room. Waiting always comes before numbering, and numbering never suspends. So a
cancelled `send` leaves no hole, and a message is stamped when it is about to leave.
"""

from collections.abc import Iterator
from contextlib import contextmanager

from fixengine.codec import Draft
from fixengine.dictionary.versions import FIXT
from fixengine.protocol import Ledger, Phase
from fixengine.session.line import Line
from fixengine.store import Note
from fixengine.system.clock import Clock
from fixengine.system.waiting import Signal

_MAX_BATCH_SIZE = 256 * 1024
_POSTING = (Phase.ACTIVE, Phase.RESET_CHECK, Phase.LEAVING)
"""A peer that has logged out or reset may ignore what follows, and a post can wait for the next logon."""
_POSS_DUP_SIZE = len("43=Y|122=20270104-14:30:05.123456789|")
_LAST_PROCESSED_SIZE = len("369=9223372036854775807|")
_VERSION_SIZE = len("1128=10|")


class Outlet:
    __slots__ = ("_clock", "_header_gain", "_holds", "_ledger", "line", "max_size", "peer_max_size", "room")

    def __init__(self, ledger: Ledger, clock: Clock) -> None:
        self.line: Line | None = None
        self.room = Signal()
        """Notified when any answer of this class may have changed."""
        self._ledger = ledger
        self._clock = clock
        self._holds = 0
        settings = ledger.settings
        self.peer_max_size: int | None = None
        """The MaxMessageSize of the peer's latest Logon."""
        self.max_size = settings.max_message_size
        """A peer that states no limit is taken to have ours."""
        self._header_gain = _POSS_DUP_SIZE + _VERSION_SIZE * (settings.begin_string == FIXT)
        self._header_gain += _LAST_PROCESSED_SIZE * settings.last_msg_seq_num_processed

    def use(self, line: Line | None) -> None:
        self.note_limit()
        self.line = line
        self.room.notify()

    def note_limit(self) -> None:
        """Take over the peer's MaxMessageSize, if Logons have been exchanged."""
        if self.line is not None and self.line.state.established:
            self.peer_max_size = self.line.link.handshake.peer_max_size
            self.max_size = self.peer_max_size or self._ledger.settings.max_message_size

    @contextmanager
    def held(self) -> Iterator[None]:
        """The line has no room while the block lasts."""
        self._holds += 1
        try:
            yield
        finally:
            self._holds -= 1
            self.room.notify()

    @property
    def online(self) -> bool:
        """Whether a message would be written, now or when Logons have been exchanged."""
        line = self.line
        return line is not None and (line.state.carries_messages or line.state.exchanging_logons)

    @property
    def ending(self) -> bool:
        """Our Logout will be the last word on this connection."""
        return self.line is not None and self.line.state.phase is Phase.ENDING

    def fits(self, draft: Draft) -> bool:
        """With all that the header may gain. A message that a peer cannot read blocks all those after it."""
        return draft.size + self._header_gain <= self.max_size

    def fits_replayed(self, size: int) -> bool:
        return size + _POSS_DUP_SIZE <= self.max_size

    def is_open(self, posted: bool) -> bool:
        """Whether a message needs nothing but room to leave."""
        if self.line is None:
            return False
        state = self.line.state
        return state.phase in _POSTING if posted else state.carries_messages and not state.exchanging_logons

    def has_room(self, replaying: bool = False) -> bool:
        line = self.line
        if self._ledger.uncommitted_size >= _MAX_BATCH_SIZE:
            return False
        if line is None:
            return True
        connection, writer = line.connection, line.writer
        if connection.congested or (writer.replays and not replaying):
            return False
        if not line.state.active and (self._holds or line.state.exchanging_logons):
            return False
        return connection.pacer is None or connection.pacer.room > len(writer.frames) + len(line.committing)

    def takes(self, note: Note) -> bool:
        """Whether the line is open to such a message, and has room for it."""
        line = self.line
        if line is None or not (line.state.active or self.is_open(note.posted)):
            return False
        # A routed message never waits in the write buffer: after a crash it would count as written.
        return (note.origin is None or not line.connection.backed_up) and self.has_room()

    def number(self, draft: Draft, note: Note | None = None, now_ns: int = 0) -> None:
        """Off line the message is stored, for the peer to ask for. The caller asks for a commit."""
        line = self.line
        if line is not None and line.state.carries_messages:
            line.writer.send(draft, now_ns or self._clock.wall_ns(), note)
        else:
            self._ledger.number_offline(draft, now_ns or self._clock.wall_ns(), note)

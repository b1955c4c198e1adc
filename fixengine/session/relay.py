"""What a handler needs of two sessions to pass a message from one to the other, and lose nothing.

A forwarded message is a post with an origin, which is text of the caller's. If the post expires it is given
back with that text, and the application hears nothing.
"""

from collections.abc import Callable
from datetime import datetime

from fixengine.codec import Draft, Message, Received, parse_timestamp
from fixengine.dispatch.attempt import REDELIVERED
from fixengine.errors import NotLoggedOn
from fixengine.protocol import Ledger
from fixengine.protocol.rejects import REJECT_TYPES, shortened
from fixengine.protocol.reports import is_perishable
from fixengine.session.environment import Environment
from fixengine.session.outlet import Outlet
from fixengine.session.sender import Sender
from fixengine.store import Note

_CLOCK_ERROR = 120.0
"""Allowed for in a peer's times, if its session has no `max_latency`."""


class TooLarge(Exception):
    def __init__(self, limit: int, *, announced: bool) -> None:
        self.limit, self.announced = limit, announced


class Relay:
    __slots__ = (
        "_env", "_holds_perishables", "_ledger", "_numbering", "_outlet", "_restored_from", "_return_routed",
        "_run", "_sender", "_sheet",
    )  # fmt: skip

    def __init__(
        self,
        env: Environment,
        ledger: Ledger,
        outlet: Outlet,
        sender: Sender,
        restored_from: int,
        return_routed: Callable[[], None],
    ) -> None:
        self._env, self._ledger, self._outlet, self._sender = env, ledger, outlet, sender
        self._return_routed = return_routed
        self._holds_perishables = env.settings.queue_offline and not env.settings.reset_on_logon
        self._sheet, self._restored_from = ledger.sheet, restored_from
        self._run: tuple[datetime, int] | None = None
        self._numbering = ""
        if ledger.outbox.routed:
            env.slices.hurry()

    @property
    def numbering(self) -> str:
        """Names the peer's present run of MsgSeqNums. It has no spaces, and outlasts a restart."""
        if (run := (self._ledger.started, self._sheet.marks.numbered_from)) != self._run:
            started, since = f"{run[0].timestamp():.6f}", max(run[1], self._restored_from)
            self._run, self._numbering = run, f"{started}/{since}" if since else started
        return self._numbering

    def number_of(self, received: Received) -> int:
        """For the message in its handler: its MsgSeqNum in that run, or 0 if it is of an earlier one."""
        position, numbered_from = received.position, self._sheet.marks.numbered_from
        outdated = position > 0 and (position < numbered_from or position < self._restored_from)
        return 0 if outdated or self._ledger.inbox.outdated else received.seq_num or 0

    def may_be_repeat(self, received: Received) -> bool:
        """Whether it may have been handled before, although the journal does not say so."""
        if received.marks & REDELIVERED:
            return True
        if not (
            received.poss_dup and (forgotten := max(self._restored_from / 1e6, self._ledger.rewound / 1e9))
        ):
            return False
        first_sent = parse_timestamp(received.message.header.get(122))
        return first_sent is None or first_sent <= forgotten + (
            self._env.settings.max_latency or _CLOCK_ERROR
        )

    def forward(self, message: Message, origin: str, now_ns: int, sender: str) -> None:
        """Never waits. Each `sender` has its own turns.

        Raises InvalidMessage, TooLarge, NotLoggedOn or OutboxFull.
        """
        draft = self._sender.draft(message)
        outlet, perishable = self._outlet, is_perishable(draft.msg_type)
        if not outlet.fits(draft):
            raise TooLarge(outlet.max_size, announced=outlet.peer_max_size is not None)
        if outlet.line is None or not outlet.line.state.carries_messages:
            self.require_open(draft.msg_type)
        routed = self._sheet.marks.routed
        self._sender.accept(draft, Note(True, None, origin), now_ns, sender, perishable or routed)
        if perishable and not routed:
            self._ledger.outbox.set_routed(True)
            self._env.slices.hurry()

    def require_open(self, msg_type: str) -> None:
        """Raises NotLoggedOn if the session is off line, and such a message cannot wait for it."""
        if (line := self._outlet.line) is not None and line.state.carries_messages:
            return
        # A reject cannot be refused, since it is never answered.
        waits = self._env.settings.queue_offline or msg_type in REJECT_TYPES
        if not (self._holds_perishables if is_perishable(msg_type) else waits):
            raise NotLoggedOn(f"session {self._env.name!r} is not logged on")

    def post_reject(self, reject: Message, sender: str, *, of_expired: bool) -> None:
        """From another session, also while this one is off line. Raises OutboxFull, unless `of_expired`."""
        draft = self.draft_reject(self._env.before_send.apply_to_own(reject))
        if of_expired:
            self._sender.post_beyond_limit(draft, sender)
        else:
            self._sender.accept(draft, Note(posted=True), 0, sender, shared=self._ledger.outbox.routed)

    def draft_reject(self, reject: Message) -> Draft:
        encoder = self._env.dialect.encoder
        draft = encoder.draft(reject, trusted=True)
        return draft if self._outlet.fits(draft) else encoder.draft(shortened(reject), trusted=True)

    def line_down(self) -> None:
        """The session is off line: it has dropped, or only just been opened."""
        if not self._holds_perishables:
            self._return_routed()

    def close(self) -> None:
        """The session is being removed, perhaps for good."""
        self._holds_perishables = False
        if self._outlet.line is None:
            self._return_routed()

"""The three ways out for an application message. They differ only in what happens when it cannot leave now.

| | No room | Off line |
| `send` | the caller waits | raises; with `queue_offline`, numbered for the peer to ask for |
| `post` | into the outbox | into the outbox |
| `reply` | into the outbox | numbered for the peer to ask for |

The other methods are posts for a relay. A failing store does not turn them away, as it does not a reply.
"""

import asyncio

from fixengine.codec import Draft, Message
from fixengine.dispatch.attempt import ACTED, UNREPEATABLE, mark, require_not_superseded
from fixengine.dispatch.sendable import Sendable, as_message
from fixengine.errors import NotLoggedOn, OutboxFull
from fixengine.protocol import Ledger
from fixengine.protocol.writer import ENGINE_ONLY
from fixengine.session.backlog import Backlog
from fixengine.session.drafts import check_draft
from fixengine.session.environment import Environment
from fixengine.session.outlet import Outlet
from fixengine.session.storage import Storage
from fixengine.store import Note, StoreError

MAX_KEY_LENGTH = 256
_POSTED = Note(posted=True)
_FINAL = ACTED | UNREPEATABLE


class Sender:
    __slots__ = (
        "_backlog", "_check_rules", "_closed", "_encoder", "_env", "_hooks", "_keys_turn", "_ledger",
        "_outlet", "_storage",
    )  # fmt: skip

    def __init__(
        self, env: Environment, ledger: Ledger, outlet: Outlet, backlog: Backlog, storage: Storage
    ) -> None:
        self._env, self._ledger, self._outlet = env, ledger, outlet
        self._backlog, self._storage = backlog, storage
        self._encoder, self._check_rules = env.dialect.encoder, env.settings.check_rules
        self._hooks = env.before_send.hooks
        self._keys_turn = asyncio.Lock()
        self._closed = False

    def close(self) -> None:
        self._closed = True
        self._outlet.room.notify()

    @property
    def logged_on(self) -> bool:
        return self._outlet.line is not None and self._outlet.line.state.logged_on

    @property
    def writable(self) -> bool:
        """Whether `send` would neither wait nor refuse."""
        return not self._is_down() and self._takes_messages() and not self._must_wait()

    def draft(self, message: Message | Sendable) -> Draft:
        """Raises InvalidMessage, or whatever a `before_send` hook does."""
        if self._hooks or type(message) is not Message:
            message = self._env.before_send.apply(as_message(message))
        draft = self._encoder.draft(message)
        if draft.msg_type in ENGINE_ONLY or self._outlet.peer_max_size or self._check_rules:
            line = self._outlet.line
            max_size = None if line is None else line.link.handshake.peer_max_size
            check_draft(draft, self._env.dialect, max_size, self._check_rules)
        return draft

    async def send(self, draft: Draft) -> int:
        self._require_open()
        if self._must_wait():
            await self._backlog.wait_turn(lambda: self._is_down() or not self._takes_messages())
            self._require_open()
        return self.send_now(draft)

    def send_now(self, draft: Draft) -> int:
        seq_num = self._ledger.next_out
        self._outlet.number(draft)
        self._accepted(_FINAL)
        return seq_num

    async def post(self, draft: Draft, key: str | None) -> bool:
        if key is None:
            require_not_superseded()
            self._require_store()
            self.accept(draft, _POSTED)
            return True
        if not isinstance(key, str):
            raise TypeError(f"a key is a str, not {type(key).__name__}")
        if not 0 < len(key) <= MAX_KEY_LENGTH:
            raise ValueError(f"a key has 1 to {MAX_KEY_LENGTH} characters, not {len(key)}")
        # One at a time, so that keyed posts keep their order and two with one key cannot both get in.
        async with self._keys_turn:
            self._require_store()
            if (taken := self._ledger.has_key(key)) is None:
                taken = await self._storage.has_key(key)
            if taken:
                mark(ACTED)
            else:
                self._require_store()
                self.accept(draft, Note(posted=True, key=key))
            return not taken

    def reply(self, draft: Draft) -> bool:
        """Never waits and never fails, so that it shares a commit with its cause.

        False if the next message must wait until it has left. The caller asks for a commit.
        """
        outlet, backlog = self._outlet, self._backlog
        line = outlet.line
        if (line is not None and line.state.active) or outlet.online:
            leaves = not (backlog.callers or backlog.queue.length) and outlet.has_room()
        else:
            leaves = not backlog.has_replies
        if leaves:
            outlet.number(draft)
            return True
        backlog.add_answer(draft, Note())
        return not backlog.holds_up_handlers

    def accept(
        self, draft: Draft, note: Note, now_ns: int = 0, sender: str | None = None, shared: bool = False
    ) -> None:
        """Raises OutboxFull. `sender` is whose turn it takes, and whose part if the outbox is `shared`."""
        if self._can_leave(note):
            self._outlet.number(draft, note, now_ns)
        elif self._backlog.has_space(draft.size, sender if shared else None):
            self._backlog.add(draft, note, now_ns, sender)
        else:
            limit = self._env.settings.max_outbox_size
            raise OutboxFull(f"the outbox of session {self._env.name!r} is at its limit of {limit} bytes")
        self._accepted(ACTED if note.key else _FINAL)

    def post_beyond_limit(self, draft: Draft, sender: str) -> None:
        """For what takes the place of a message that has left another outbox."""
        if self._can_leave(_POSTED):
            self._outlet.number(draft, _POSTED)
        else:
            self._backlog.add(draft, _POSTED, sender=sender)
        self._accepted(_FINAL)

    def refuse(self, draft: Draft) -> bool:
        """As `reply`, for a reject that waits as a post if it cannot leave."""
        if leaves := self._can_leave(_POSTED) or (self._outlet.ending and not self._must_wait()):
            self._outlet.number(draft, _POSTED)
        else:
            self._backlog.add_answer(draft, _POSTED)
        return leaves or not self._backlog.holds_up_handlers

    def _can_leave(self, note: Note) -> bool:
        backlog = self._backlog
        return not (backlog.callers or backlog.queue.length) and self._outlet.takes(note)

    def _accepted(self, marks: int) -> None:
        self._storage.mark_for_commit()
        mark(marks)

    def _must_wait(self) -> bool:
        backlog, outlet = self._backlog, self._outlet
        return bool(backlog.callers or (backlog.queue.length and outlet.online)) or not outlet.has_room()

    def _is_down(self) -> bool:
        return self._closed or self._storage.failure is not None

    def _require_store(self) -> None:
        if self._closed:
            raise NotLoggedOn(f"session {self._env.name!r} is not running")
        if (failure := self._storage.failure) is not None:
            raise StoreError(f"nothing can be sent while the store is failing: {failure}")

    def _require_open(self) -> None:
        require_not_superseded()
        self._require_store()
        if not self._takes_messages():
            raise NotLoggedOn(f"session {self._env.name!r} is not logged on")

    def _takes_messages(self) -> bool:
        line, settings = self._outlet.line, self._env.settings
        if line is not None and line.state.carries_messages:
            return True
        return settings.queue_offline and settings.store_messages and not settings.reset_on_logon

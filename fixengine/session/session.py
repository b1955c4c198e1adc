"""The application's handle on one FIX session."""

import asyncio
from collections.abc import Sequence
from typing import Any, TypeVar, overload

from fixengine.codec import Message
from fixengine.dispatch.handlers import msg_type_of
from fixengine.errors import NotLoggedOn
from fixengine.session.drafts import Sendable, as_sent
from fixengine.session.endpoint import Endpoint
from fixengine.settings import Address, SessionSettings
from fixengine.store.errors import NotRunning

_Model = TypeVar("_Model", bound=Sendable)


class Session:
    """One session of an engine, from `engine.sessions` or a handler's first argument.

    It outlives connections. Like the rest of asyncio, it belongs to the loop's thread.
    """

    def __init__(self, endpoint: Endpoint) -> None:
        self._endpoint = endpoint

    def __repr__(self) -> str:
        state = "logged on" if self.logged_on else "off line"
        return f"<Session {self.name!r} {state}, next_in={self.next_in} next_out={self.next_out}>"

    @property
    def name(self) -> str:
        """Its name in the settings."""
        return self._endpoint.name

    @property
    def settings(self) -> SessionSettings:
        """Its settings, with the defaults applied."""
        return self._endpoint.settings

    @property
    def address(self) -> Address | None:
        """Where an acceptor is listening, with the port that the system chose if the settings say 0."""
        return self._endpoint.address

    @property
    def logged_on(self) -> bool:
        """Whether Logons have been exchanged and no Logout has begun."""
        return self._endpoint.logged_on

    @property
    def next_in(self) -> int:
        """The MsgSeqNum expected next from the peer."""
        return 1 if (run := self._endpoint.latest) is None else run.ledger.next_in

    @property
    def next_out(self) -> int:
        """The MsgSeqNum that our next message will take."""
        return 1 if (run := self._endpoint.latest) is None else run.ledger.next_out

    async def send(self, message: Message | Sendable) -> int:
        """Validate, number and queue a message or model, and return its MsgSeqNum.

        It suspends only before numbering. If it raises (InvalidMessage, NotLoggedOn, StoreError) or is
        cancelled, nothing was sent and no number taken.
        """
        sender = self._endpoint.running().sender
        return await sender.send(sender.draft(message))

    async def post(self, message: Message | Sendable, *, key: str | None = None) -> bool:
        """Validate a message or model, and leave it in the outbox. It never waits for the peer.

        The message is numbered when it can leave, or else raised as the event `Expired`. Returns False, and
        sends nothing, if this session has had `key`. Without a key it never suspends. If it raises
        (InvalidMessage, OutboxFull, StoreError, NotLoggedOn while the engine is not serving) or is
        cancelled, nothing was posted.
        """
        sender = self._endpoint.running().sender
        return await sender.post(sender.draft(message), key)

    async def flush(self) -> None:
        """Return when all that was sent or posted so far is in the store.

        StoreError means "not stored yet", never "send it again".
        """
        if (pipeline := self._endpoint.pipeline) is None:
            raise NotRunning(f"session {self.name!r} is not running")
        await pipeline.storage.flush()

    @overload
    async def request(
        self, message: Message | Sendable, *, reply: type[_Model], match: int | str, timeout: float
    ) -> _Model: ...

    @overload
    async def request(
        self, message: Message | Sendable, *, reply: str | Sequence[str], match: int | str, timeout: float
    ) -> Message: ...

    @overload
    async def request(
        self,
        message: Message | Sendable,
        *,
        reply: Sequence[str | type[Sendable]],
        match: int | str,
        timeout: float,
    ) -> Any: ...

    async def request(
        self, message: Message | Sendable, *, reply: Any, match: int | str, timeout: float
    ) -> Any:
        """Send a message, and return the first one of a type in `reply` whose field `match` equals ours.

        `reply` is a MsgType, a message name, a model class or several of them; a class gives a model back.
        Raises RequestRejected, TimeoutError, or NotLoggedOn if the line drops first. The answer also reaches
        its handler, if it has one.
        """
        pipeline, dialect = self._endpoint.running(), self._endpoint.dialect
        own = dialect.catalog.own.values()
        keys: Sequence[Any] = [reply] if isinstance(reply, str | type) else reply
        wanted = {msg_type_of(key, own) if isinstance(key, str) else key.__msg_type__: key for key in keys}
        draft = pipeline.sender.draft(message)
        # Read as it will be sent, so that a venue's own field names work too.
        value = as_sent(draft, dialect)[match]
        async with asyncio.timeout(timeout):
            if not self.logged_on:
                raise NotLoggedOn(f"session {self.name!r} is not logged on")
            seq_num = await pipeline.sender.send(draft)
            with pipeline.requests.expecting(seq_num, frozenset(wanted), match, value) as future:
                answer = await future
        key = wanted[answer.msg_type]
        return answer if isinstance(key, str) else key.from_message(answer)

    async def wait_logged_on(self) -> None:
        """Return once the session is logged on. Raises NotLoggedOn if it is stopped or removed first."""
        endpoint = self._endpoint
        await endpoint.changed.until(lambda: self.logged_on or endpoint.retired)
        if not self.logged_on:
            raise NotLoggedOn(f"session {self.name!r} was stopped")

    async def logout(self, text: str | None = None) -> None:
        """Log out once earlier messages are handled, and stay off line until `logon`.

        Returns when the connection has closed; in the session's own handler, at once.
        """
        self._endpoint.set_enabled(False)
        if (pipeline := self._endpoint.pipeline) is not None:
            await pipeline.log_out(text)

    async def logon(self) -> None:
        """Undo `logout`: an initiator connects again, and an acceptor takes Logons again."""
        self._endpoint.set_enabled(True)

    async def set_sequence(self, next_in: int | None = None, next_out: int | None = None) -> None:
        """Set either number or both, and store them.

        Lowering `next_out` begins a new period, and needs the session off line. The exception is setting
        both to 1 while logged on, which resets the peer too, by a Logon with ResetSeqNumFlag(141).
        """
        for number in (next_in, next_out):
            if number is not None and (type(number) is not int or not 0 < number < 2**63):
                raise ValueError(f"a sequence number is a whole number from 1 to 2**63 - 1, not {number!r}")
        await self._endpoint.running().periods.set_sequence(next_in, next_out)

"""The application's handle on one FIX session."""

import asyncio
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import AbstractAsyncContextManager
from typing import Any, TypeVar, overload

from fixengine.codec import Message
from fixengine.dispatch.sendable import Sendable
from fixengine.errors import NotLoggedOn
from fixengine.protocol.logout import compose_logout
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

    @property
    def writable(self) -> bool:
        """Whether `send` would take a message at once: without waiting, and not refusing it as off line."""
        return (run := self._endpoint.latest) is not None and run.sender.writable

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
        return await self._endpoint.running().streams.request(message, reply, match, timeout)

    @overload
    def stream(
        self,
        message: Message | Sendable,
        *,
        reply: type[_Model],
        match: int | str,
        timeout: float | None = None,
    ) -> AbstractAsyncContextManager[AsyncIterator[_Model]]: ...

    @overload
    def stream(
        self,
        message: Message | Sendable,
        *,
        reply: str | Sequence[str],
        match: int | str,
        timeout: float | None = None,
    ) -> AbstractAsyncContextManager[AsyncIterator[Message]]: ...

    @overload
    def stream(
        self,
        message: Message | Sendable,
        *,
        reply: Sequence[str | type[Sendable]],
        match: int | str,
        timeout: float | None = None,
    ) -> AbstractAsyncContextManager[AsyncIterator[Any]]: ...

    def stream(
        self, message: Message | Sendable, *, reply: Any, match: int | str, timeout: float | None = None
    ) -> AbstractAsyncContextManager[AsyncIterator[Any]]:
        """As `request`, but `async with` gives every answer, in order, until the block is left.

        `timeout` limits each wait. An error is raised after the answers that came before it. A reader that
        is `max_queue_size` behind holds up the session; if it then stops for 2 s, it gets a FixError.
        """
        return self._endpoint.running().streams.open(message, reply, match, timeout, once=False)

    async def ping(self, timeout: float | None = 10.0) -> float:
        """Send a TestRequest, and return the seconds until its Heartbeat.

        Raises TimeoutError, or NotLoggedOn if the session is off line or drops first.
        """
        try:
            async with asyncio.timeout(timeout):
                return await self._endpoint.running().ping()
        except TimeoutError:
            raise TimeoutError(f"session {self.name!r} had no answer to its ping in {timeout:g} s") from None

    async def wait_logged_on(self, timeout: float | None = None) -> None:
        """Return once the session is logged on. Raises NotLoggedOn if it is stopped or removed first.

        After `timeout` seconds it raises TimeoutError, with the latest reason for failing.
        """
        endpoint = self._endpoint
        await endpoint.changed.within(timeout, lambda: self.logged_on or endpoint.retired)
        if self.logged_on:
            return
        if endpoint.retired:
            raise NotLoggedOn(f"session {self.name!r} was stopped")
        raise TimeoutError(
            f"session {self.name!r} did not log on within {timeout:g} s: {endpoint.why_off_line()}"
        )

    async def logout(self, text: str | None = None, *, fields: Mapping[Any, object] | None = None) -> None:
        """Log out once earlier messages are handled, and stay off line until `logon`.

        `fields`, by tag or name, are added to this Logout. If they cannot be written it raises
        InvalidMessage, and the session stays as it was.
        Returns when the connection has closed; in the session's own handler, at once.
        """
        logout = None
        if fields is not None:
            logout = compose_logout(self.settings, text, fields)
            self._endpoint.dialect.encoder.draft(logout, trusted=True)
        self._endpoint.set_enabled(False)
        if (pipeline := self._endpoint.pipeline) is not None:
            await pipeline.log_out(text, logout)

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

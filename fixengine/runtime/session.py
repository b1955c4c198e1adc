"""The application's handle on one FIX session."""

from __future__ import annotations

import asyncio
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeVar, overload

from fixengine.codec import Message
from fixengine.errors import NotLoggedOn
from fixengine.runtime.handlers import msg_type_of
from fixengine.runtime.sender import Sendable

if TYPE_CHECKING:
    from fixengine.runtime.driver import Driver
    from fixengine.settings import Address, SessionSettings

_Model = TypeVar("_Model", bound=Sendable)


class Session:
    """One session of an engine, from `engine.sessions` or a handler's first argument.

    It outlives connections. Like the rest of asyncio, it belongs to the loop's thread.
    """

    def __init__(self, driver: Driver) -> None:
        self._driver = driver

    def __repr__(self) -> str:
        state = "logged on" if self.logged_on else "off line"
        return f"<Session {self.name!r} {state}, next_in={self.next_in} next_out={self.next_out}>"

    @property
    def name(self) -> str:
        """Its name in the settings."""
        return self._driver.name

    @property
    def settings(self) -> SessionSettings:
        """Its settings, with the defaults applied."""
        return self._driver.settings

    @property
    def address(self) -> Address | None:
        """Where an acceptor is listening, with the port that the system chose if the settings say 0."""
        return self._driver.address

    @property
    def logged_on(self) -> bool:
        """Whether Logons have been exchanged and no Logout has begun."""
        return self._driver.link is not None and self._driver.link.logged_on

    @property
    def next_in(self) -> int:
        """The MsgSeqNum expected next from the peer."""
        return self._driver.ledger.next_in

    @property
    def next_out(self) -> int:
        """The MsgSeqNum that our next message will take."""
        return self._driver.ledger.next_out

    async def send(self, message: Message | Sendable) -> int:
        """Validate, number and queue a message or model, and return its MsgSeqNum.

        It suspends only before numbering. If it raises (InvalidMessage, NotLoggedOn, StoreError) or is
        cancelled, nothing was sent and no number taken.
        """
        sender = self._driver.sender
        return await sender.send(sender.draft(message))

    async def flush(self) -> None:
        """Return when all that was sent so far is in the store.

        StoreError means "not stored yet", never "send it again".
        """
        await self._driver.flush()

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
        driver = self._driver
        own = driver.dialect.catalog.own.values()
        keys: Sequence[Any] = [reply] if isinstance(reply, str | type) else reply
        wanted = {msg_type_of(key, own) if isinstance(key, str) else key.__msg_type__: key for key in keys}
        draft = driver.sender.draft(message)
        # Read as it will be sent, so that a venue's own field names work too.
        value = driver.read_back(driver.dialect.encoder.seal(draft, 1, 0))[match]
        async with asyncio.timeout(timeout):
            if not self.logged_on:
                raise NotLoggedOn(f"session {self.name!r} is not logged on")
            seq_num = await driver.sender.send(draft)
            with driver.requests.expecting(seq_num, frozenset(wanted), match, value) as future:
                answer = await future
        key = wanted[answer.msg_type]
        return answer if isinstance(key, str) else key.from_message(answer)

    async def wait_logged_on(self) -> None:
        """Return once the session is logged on. Raises NotLoggedOn if it is stopped or removed first."""
        driver = self._driver
        await driver.changed.until(lambda: self.logged_on or driver.retired)
        if not self.logged_on:
            raise NotLoggedOn(f"session {self.name!r} was stopped")

    async def logout(self, text: str | None = None) -> None:
        """Log out once earlier messages are handled, and stay off line until `logon`.

        Returns when the connection has closed; in the session's own handler, at once.
        """
        self._driver.enabled = False
        await self._driver.log_out(text)

    async def logon(self) -> None:
        """Undo `logout`: an initiator connects again, and an acceptor takes Logons again."""
        self._driver.enabled = True

    async def set_sequence(self, next_in: int | None = None, next_out: int | None = None) -> None:
        """Set either number or both, and store them.

        Lowering `next_out` begins a new period, and needs the session off line. The exception is setting
        both to 1 while logged on, which resets the peer too, by a Logon with ResetSeqNumFlag(141).
        """
        await self._driver.periods.set_sequence(next_in, next_out)

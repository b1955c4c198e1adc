"""A session's calls, made to block."""

from collections.abc import AsyncIterator, Iterator, Sequence
from contextlib import AbstractContextManager, AsyncExitStack, contextmanager, suppress
from typing import Any, Self, TypeVar, overload

from fixengine.blocking.loop_thread import LoopThread
from fixengine.codec import Message
from fixengine.dispatch.sendable import Sendable
from fixengine.errors import NotLoggedOn
from fixengine.session.session import Session

_Model = TypeVar("_Model", bound=Sendable)


class Client:
    """What `connect` gives: calls of `Session`, with their arguments and errors. Any thread may use it."""

    def __init__(self, session: Session, thread: LoopThread) -> None:
        self._session, self._thread = session, thread

    def send(self, message: Message | Sendable) -> int:
        """Send a message or model, and return its MsgSeqNum."""
        return self._thread.call(lambda: self._session.send(message))

    def post(self, message: Message | Sendable, *, key: str | None = None) -> bool:
        """Leave a message or model in the outbox. False, and nothing sent, if this session has had `key`."""
        return self._thread.call(lambda: self._session.post(message, key=key))

    def flush(self) -> None:
        """Return when all that was sent or posted so far is in the store."""
        self._thread.call(self._session.flush)

    @overload
    def request(
        self, message: Message | Sendable, *, reply: type[_Model], match: int | str, timeout: float
    ) -> _Model: ...

    @overload
    def request(
        self, message: Message | Sendable, *, reply: str | Sequence[str], match: int | str, timeout: float
    ) -> Message: ...

    @overload
    def request(
        self,
        message: Message | Sendable,
        *,
        reply: Sequence[str | type[Sendable]],
        match: int | str,
        timeout: float,
    ) -> Any: ...

    def request(self, message: Message | Sendable, *, reply: Any, match: int | str, timeout: float) -> Any:
        """Send a message, and return the first one of a type in `reply` whose field `match` equals ours."""
        return self._thread.call(
            lambda: self._session.request(message, reply=reply, match=match, timeout=timeout)
        )

    @overload
    def stream(
        self,
        message: Message | Sendable,
        *,
        reply: type[_Model],
        match: int | str,
        timeout: float | None = None,
    ) -> AbstractContextManager[Iterator[_Model]]: ...

    @overload
    def stream(
        self,
        message: Message | Sendable,
        *,
        reply: str | Sequence[str],
        match: int | str,
        timeout: float | None = None,
    ) -> AbstractContextManager[Iterator[Message]]: ...

    @overload
    def stream(
        self,
        message: Message | Sendable,
        *,
        reply: Sequence[str | type[Sendable]],
        match: int | str,
        timeout: float | None = None,
    ) -> AbstractContextManager[Iterator[Any]]: ...

    @contextmanager
    def stream(
        self, message: Message | Sendable, *, reply: Any, match: int | str, timeout: float | None = None
    ) -> Iterator[Iterator[Any]]:
        """As `request`, but `with` gives every answer, in order. `timeout` limits each wait."""
        stream, opened = (
            self._session.stream(message, reply=reply, match=match, timeout=timeout),
            AsyncExitStack(),
        )
        try:
            yield _Stream(self._thread.call(lambda: opened.enter_async_context(stream)), self._thread)
        finally:
            # Another thread may have ended the connection, and the stream with it.
            with suppress(NotLoggedOn):
                self._thread.call(opened.aclose)


class _Stream:
    """Not a generator, which a timeout would end."""

    def __init__(self, answers: AsyncIterator[Any], thread: LoopThread) -> None:
        self._answers, self._thread = answers, thread

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Any:
        if (answer := self._thread.call(lambda: anext(self._answers, None))) is None:
            raise StopIteration
        return answer

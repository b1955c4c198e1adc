"""Sends a message and yields its answers. A request is a stream that ends with its first."""

import asyncio
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager
from typing import Any, Self

from fixengine.codec import Message
from fixengine.codec.inside import content_of
from fixengine.dispatch.answers import Answers, Question
from fixengine.dispatch.keys import msg_type_of
from fixengine.dispatch.requests import RequestRejected, Requests
from fixengine.dispatch.sendable import Sendable
from fixengine.errors import FixError, NotLoggedOn
from fixengine.protocol import Inbox
from fixengine.session.drafts import as_sent
from fixengine.session.environment import Environment
from fixengine.session.sender import Sender

_RECHECK = 0.25
"""How often a handler that waits for an answer looks whether one can still come."""


class Streams:
    __slots__ = ("_env", "_in_handler", "_inbox", "_requests", "_sender")

    def __init__(
        self,
        env: Environment,
        sender: Sender,
        requests: Requests,
        in_handler: Callable[[], bool],
        inbox: Inbox,
    ) -> None:
        self._env, self._sender, self._requests = env, sender, requests
        self._in_handler, self._inbox = in_handler, inbox

    async def request(self, message: Message | Sendable, reply: Any, match: int | str, timeout: float) -> Any:
        async with asyncio.timeout(timeout), self.open(message, reply, match, None, once=True) as answers:
            return await anext(answers)

    @asynccontextmanager
    async def open(
        self, message: Message | Sendable, reply: Any, match: int | str, timeout: float | None, *, once: bool
    ) -> AsyncIterator[AsyncIterator[Any]]:
        env, own = self._env, self._env.dialect.catalog.own.values()
        keys: Sequence[Any] = [reply] if isinstance(reply, str | type) else reply
        wanted = {msg_type_of(key, own) if isinstance(key, str) else key.__msg_type__: key for key in keys}
        draft = self._sender.draft(message)
        # Read as it will be sent, so that a venue's own field names work too.
        sent = as_sent(draft, env.dialect)
        value = sent[match]
        question = Question(frozenset(wanted), content_of(sent).tag_of(match) or 0, value)
        if not self._sender.logged_on:
            raise NotLoggedOn(f"session {env.name!r} is not logged on")
        async with asyncio.timeout(timeout):
            answers = Answers(question, await self._sender.send(draft), once=once)

        async def next_answer() -> Any:
            answer = await self._take(answers, timeout)
            key = wanted[answer.msg_type]
            return answer if isinstance(key, str) else key.from_message(answer)

        env.handlers.questions.add(question)
        try:
            with self._requests.expecting(answers):
                yield _Stream(next_answer)
        finally:
            if not once:
                # It may have been open for so long that it is forgotten.
                env.handlers.questions.add(question)
            while answers.unread:
                env.handlers.note_unread(answers.take(), question.tag)

    async def _take(self, answers: Answers, timeout: float | None) -> Message:
        def ready() -> bool:
            return bool(answers.unread) or answers.ended

        if not ready():
            async with asyncio.timeout(timeout):
                while not answers.once and self._in_handler():
                    if await answers.changed.within(_RECHECK, ready):
                        break
                    self._require_reading()
                await answers.changed.until(ready)
        if answers.unread:
            return self._requests.take(answers)
        if isinstance(answers.error, RequestRejected):
            for observer in self._env.handlers.observers:
                observer.request_rejected(answers.error.reject)
        raise answers.error or StopAsyncIteration

    def _require_reading(self) -> None:
        if self._in_handler() and self._inbox.size > self._env.settings.max_queue_size:
            raise FixError(
                f"no more can be read on session {self._env.name!r}: max_queue_size of messages wait for the "
                "handler that reads this stream; read it in a task"
            )


class _Stream:
    """Not a generator, which a timeout or a cancelled wait would end."""

    def __init__(self, next_answer: Callable[[], Any]) -> None:
        self._next_answer = next_answer

    def __aiter__(self) -> Self:
        return self

    def __anext__(self) -> Any:
        return self._next_answer()

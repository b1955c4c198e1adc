"""Requests and streams that await answers. They get them on receipt, so a handler may make one.

A stream that falls `max_queue_size` behind stops the session's reading, as a slow handler does. If its reader
then takes nothing for a while, the stream is ended, so that the session's other messages go on.
"""

import asyncio
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from fixengine.codec import Message, Received
from fixengine.dispatch.answers import Answers
from fixengine.dispatch.attempt import AWAITED
from fixengine.errors import FixError
from fixengine.protocol import EarlyReject, Item, Recovered, Refusal
from fixengine.protocol.fields import whole_number
from fixengine.protocol.inbox import REPORTED
from fixengine.protocol.rejects import REJECT_TYPES, loggable
from fixengine.protocol.reports import is_perishable
from fixengine.settings import SessionSettings

_PATIENCE = 2.0
"""How long a full stream may go unread."""


class RequestRejected(FixError):
    """The peer answered a request with `reject`, a Reject or a BusinessMessageReject."""

    def __init__(self, reject: Message, text: str | None = None) -> None:
        super().__init__(reject)
        self.reject = reject
        self._text = text

    def __str__(self) -> str:
        return f"the peer rejected the request: {self._text or self.reject.get(58) or 'no reason given'}"


class Requests:
    __slots__ = ("_by_field", "_on_room", "_period", "_settings", "full", "pending")

    def __init__(
        self, settings: SessionSettings, period: Callable[[], object], on_room: Callable[[], None]
    ) -> None:
        """`period` names the present run of our numbers. `on_room` is called when a stream leaves `full`."""
        self.pending: dict[Answers, object] = {}
        """Oldest first, each with its period. Not keyed by number, which a reset may give to two of them."""
        self.full: dict[Answers, asyncio.TimerHandle] = {}
        self._by_field: dict[int, dict[str, list[Answers]]] = {}
        self._settings, self._period, self._on_room = settings, period, on_room

    @contextmanager
    def expecting(self, answers: Answers) -> Iterator[None]:
        tag, value = answers.question.tag, answers.question.value
        by_value = self._by_field.setdefault(tag, {})
        by_value.setdefault(value, []).append(answers)
        self.pending[answers] = self._period()
        try:
            yield
        finally:
            del self.pending[answers]
            by_value[value].remove(answers)
            if not by_value[value]:
                del by_value[value]
            if not by_value:
                del self._by_field[tag]
            self._end(answers)

    def offer(self, arrivals: Iterable[Item]) -> None:
        for item in arrivals:
            if isinstance(item, EarlyReject):
                self._offer(item.reject)
            elif (received := _answer_in(item)) is not None and not received.marks & REPORTED:
                self._offer(received)

    def take(self, answers: Answers) -> Message:
        message = answers.take()
        if answers.size <= self._settings.max_queue_size:
            self._release(answers)
        return message

    def fail(self, error: Exception) -> None:
        for answers in self.pending:
            self._end(answers, error)

    def _offer(self, received: Received) -> None:
        for answers in self._answered(received.message):
            if received.msg_type not in answers.question.reply_types or received.fault is not None:
                text = loggable(self._settings, received.message)
                self._end(answers, RequestRejected(received.message, text))
                continue
            received.marks |= AWAITED
            answers.add(received)
            if answers.size > self._settings.max_queue_size and not (answers.ended or answers in self.full):
                self._watch(answers)

    def _answered(self, message: Message) -> list[Answers]:
        """Every stream that a message belongs to, and one request."""
        if message.msg_type not in REJECT_TYPES:
            found = [
                answers
                for tag, by_value in self._by_field.items()
                for answers in by_value.get(message.get(tag) or "", ())
                if message.msg_type in answers.question.reply_types and not answers.ended
            ]
            requests = [answers for answers in found if answers.once]
            return [answers for answers in found if not answers.once] + requests[:1]
        if ref_seq_num := whole_number(message, 45):
            found = [answers for answers in reversed(self.pending) if self._has_number(answers, ref_seq_num)]
        else:
            value = message.get(379) or ""
            found = [answers for by_value in self._by_field.values() for answers in by_value.get(value, ())]
        return [answers for answers in found if not answers.ended][:1]

    def _has_number(self, answers: Answers, seq_num: int) -> bool:
        """A stream may outlast a reset, after which its number is another message's."""
        return answers.seq_num == seq_num and (
            self.pending[answers] == self._period() or not (answers.taken or answers.unread)
        )

    def _watch(self, answers: Answers) -> None:
        loop = asyncio.get_running_loop()
        self.full[answers] = loop.call_later(_PATIENCE, self._check_progress, answers, answers.taken)

    def _check_progress(self, answers: Answers, taken: int) -> None:
        if answers.taken != taken:
            self._watch(answers)
            return
        limit = self._settings.max_queue_size
        text = f"the stream was not read for {_PATIENCE:g} s while it held max_queue_size, {limit} bytes"
        self._end(answers, FixError(f"{text}; later answers were not kept for it"))

    def _end(self, answers: Answers, error: Exception | None = None) -> None:
        answers.end(error)
        self._release(answers)

    def _release(self, answers: Answers) -> None:
        if (timer := self.full.pop(answers, None)) is not None:
            timer.cancel()
            self._on_room()


def _answer_in(item: Item) -> Received | None:
    """A reject that we could not accept counts too, as does a report that the peer's numbers passed by."""
    if isinstance(item, Refusal):
        return item.received if item.received.msg_type in REJECT_TYPES else None
    if isinstance(item, Recovered):
        return item.received if item.took_number and not is_perishable(item.received.msg_type) else None
    return item if isinstance(item, Received) else None

"""Requests that await their answer. They are woken on receipt, so a handler may make one."""

import asyncio
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from fixengine.codec import Message, Received
from fixengine.dispatch.attempt import AWAITED
from fixengine.errors import FixError
from fixengine.protocol import EarlyReject, Item, Recovered, Refusal
from fixengine.protocol.fields import whole_number
from fixengine.protocol.inbox import REPORTED
from fixengine.protocol.rejects import REJECT_TYPES
from fixengine.protocol.reports import is_perishable


class RequestRejected(FixError):
    """The peer answered a request with `reject`, a Reject or a BusinessMessageReject."""

    def __init__(self, reject: Message) -> None:
        super().__init__(reject)
        self.reject = reject

    def __str__(self) -> str:
        return f"the peer rejected the request: {self.reject.get(58) or 'no reason given'}"


@dataclass(slots=True, eq=False)
class _Request:
    seq_num: int
    reply_types: frozenset[str]
    answer: asyncio.Future[Message]


class Requests:
    __slots__ = ("_by_field", "pending")

    def __init__(self) -> None:
        self.pending: dict[_Request, None] = {}
        """Oldest first. Not keyed by number, which a reset may give to two of them."""
        self._by_field: dict[int | str, dict[str, list[_Request]]] = {}

    @contextmanager
    def expecting(
        self, seq_num: int, reply_types: frozenset[str], key: int | str, value: str
    ) -> Iterator[asyncio.Future[Message]]:
        request = _Request(seq_num, reply_types, asyncio.get_running_loop().create_future())
        by_value = self._by_field.setdefault(key, {})
        by_value.setdefault(value, []).append(request)
        self.pending[request] = None
        try:
            yield request.answer
        finally:
            del self.pending[request]
            by_value[value].remove(request)
            if not by_value[value]:
                del by_value[value]
            if not by_value:
                del self._by_field[key]

    def offer(self, arrivals: Iterable[Item]) -> None:
        for item in arrivals:
            if isinstance(item, EarlyReject):
                self._offer(item.reject)
            elif (received := _answer_in(item)) is not None and not received.marks & REPORTED:
                self._offer(received)

    def _offer(self, received: Received) -> None:
        for request in self._answered(received.message):
            if received.msg_type in request.reply_types and received.fault is None:
                received.marks |= AWAITED
                request.answer.set_result(received.message)
            else:
                request.answer.set_exception(RequestRejected(received.message))

    def fail(self, error: Exception) -> None:
        for request in self.pending:
            if not request.answer.done():
                request.answer.set_exception(error)

    def _answered(self, message: Message) -> list[_Request]:
        """The request that a message settles, if any."""
        if message.msg_type in REJECT_TYPES:
            if ref_seq_num := whole_number(message, 45):
                candidates = [request for request in reversed(self.pending) if request.seq_num == ref_seq_num]
            else:
                value = message.get(379) or ""
                candidates = [r for by_value in self._by_field.values() for r in by_value.get(value, ())]
        else:
            candidates = [
                request
                for key, by_value in self._by_field.items()
                for request in by_value.get(message.get(key) or "", ())
                if message.msg_type in request.reply_types
            ]
        return [request for request in candidates if not request.answer.done()][:1]


def _answer_in(item: Item) -> Received | None:
    """A reject that we could not accept counts too, as does a report that the peer's numbers passed by."""
    if isinstance(item, Refusal):
        return item.received if item.received.msg_type in REJECT_TYPES else None
    if isinstance(item, Recovered):
        return item.received if item.took_number and not is_perishable(item.received.msg_type) else None
    return item if isinstance(item, Received) else None

"""Keeps a crash in middleware from doubling what the handler inside it has sent."""

from fixengine.codec import Received
from fixengine.dispatch.attempt import REDELIVERED
from fixengine.protocol.deaths import Deaths
from fixengine.session.storage import Storage


class StoredSentMark:
    """It passes a redelivered message by: a crash does not repeat that, and the mark may be another's."""

    __slots__ = ("_deaths", "_storage")

    def __init__(self, deaths: Deaths, storage: Storage) -> None:
        self._deaths, self._storage = deaths, storage

    def note_sent(self, received: Received) -> None:
        if not received.marks & REDELIVERED:
            self._deaths.note_sent(received.seq_num or 0)
            self._storage.mark_for_commit()

    def forget_sent(self, received: Received) -> None:
        if not received.marks & REDELIVERED:
            self._deaths.forget_sent()

"""Keeps a crash in middleware from doubling what the handler inside it has sent."""

from fixengine.codec import Received
from fixengine.dispatch.attempt import REDELIVERED
from fixengine.protocol.deaths import Deaths
from fixengine.session.storage import Storage


class StoredReruns:
    __slots__ = ("_deaths", "_storage")

    def __init__(self, deaths: Deaths, storage: Storage) -> None:
        self._deaths, self._storage = deaths, storage

    def forbid(self, received: Received) -> None:
        # A crash does not repeat a redelivery.
        if not received.marks & REDELIVERED:
            self._deaths.note_sent(received.seq_num or 0)
            self._storage.mark_for_commit()

    def allow(self) -> None:
        self._deaths.forget_sent()

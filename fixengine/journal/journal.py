"""`engine.journal`."""

from collections.abc import AsyncGenerator, Awaitable, Callable, Iterable, Mapping
from datetime import datetime
from typing import Any, Literal

from fixengine.dictionary.model import ADMIN_TYPES
from fixengine.journal.cursor import Cursor
from fixengine.journal.directory import Directory
from fixengine.journal.entry import Entry
from fixengine.journal.errors import SearchError
from fixengine.journal.query import Query, conditions_of
from fixengine.journal.reading import Reading
from fixengine.journal.selection import Selection
from fixengine.settings import SessionSettings, Settings
from fixengine.store import Store
from fixengine.store.values import StoredEntry


class Journal:
    """Every message that an engine has received or sent and still keeps, in one order."""

    def __init__(
        self,
        settings: Settings,
        store: Callable[[], Store | None],
        sessions: Callable[[], Mapping[str, SessionSettings]],
        redeliver: Callable[[str, StoredEntry], Awaitable[None]],
        stops: Callable[[], int],
    ) -> None:
        """`store` gives None unless the engine owns it. `stops` counts the stops that are complete."""
        self._settings = settings.store
        self._store = store
        self._directory = Directory(settings, sessions)
        self._redeliver = redeliver
        self._stops = stops

    def read(
        self,
        *,
        session: str | None = None,
        direction: Literal["in", "out"] | None = None,
        types: str | Iterable[str] | None = None,
        since: datetime | None = None,
        until: datetime | None = None,
        where: Mapping[Any, object] | None = None,
        failed: bool = False,
        after: int | None = None,
        follow: bool = False,
        discarded: bool = False,
    ) -> AsyncGenerator[Entry]:
        """Each committed message that passes all of the filters, once, in the order of their positions.

        session: a session's name or identity, or a template's name.
        types: MsgTypes or message names.
        since, until: aware datetimes. `since` is included and `until` is not.
        where: tags or field names, and their whole values. A masked tag matches nothing.
        failed: only what is kept as failed.
        after: a position. Raises VoidPosition if retention or a restore has left a hole after it.
        follow: go on with each new commit, until the engine stops.
        discarded: also copies, and what the session layer rejected.

        Raises SearchError for an argument that cannot be used.
        """
        if after is not None and (not isinstance(after, int) or isinstance(after, bool)):
            raise SearchError(f"after is an entry's position, not a {type(after).__name__}")
        query = Query.of(
            session=session,
            direction=direction,
            types=types,
            since=since,
            until=until,
            where=conditions_of(where),
            failed=failed,
            discarded=discarded,
        )
        cursor = Cursor(Selection(query, self._directory), after, follow=follow)
        reading = Reading(cursor, self._settings, self._store)
        if not follow:
            return reading.committed()
        stops = self._stops()
        return reading.following(lambda: self._stops() != stops, failures=query.failed)

    async def redeliver(self, entry: Entry) -> None:
        """Hand a received application message to its handler again, with `poss_dup`.

        Returns when the handler has ended, or at once in a handler of the same session.
        """
        if not isinstance(entry, Entry):
            raise SearchError(f"redeliver takes an entry that `read` gave, not a {type(entry).__name__}")
        if entry.direction != "in":
            problem = "is a message of ours"
        elif entry.discarded:
            problem = "was discarded, as a copy or by the session layer"
        elif entry.message.msg_type in ADMIN_TYPES:
            problem = f"is a {entry.message.name}, which is a session message"
        else:
            return await self._redeliver(entry._session.identity, entry._stored)
        raise SearchError(
            f"entry {entry.position} {problem}; only a received application message can be redelivered"
        )

"""One term of owning the store: the sessions run, and the engine listens and connects."""

import asyncio
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from contextvars import Context

from fixengine.dispatch.handlers import Handlers
from fixengine.engine import templates
from fixengine.engine.acceptors import Acceptors
from fixengine.engine.admission import Admission
from fixengine.engine.committer import Committer
from fixengine.engine.dialer import Dialer
from fixengine.engine.loading import load_record
from fixengine.engine.mailbox import Mailbox
from fixengine.engine.roster import Roster
from fixengine.engine.timetable import Timetable
from fixengine.engine.winding_down import wind_down_all, wind_down_for_good
from fixengine.errors import FixError
from fixengine.session.endpoint import Endpoint
from fixengine.settings import Settings, SettingsError
from fixengine.settings.session import ids_of
from fixengine.store import Marks, OwnershipLost, SessionRecord, Store, StoreError
from fixengine.store.values import Queued, StoredEntry
from fixengine.system.logs import Log, Warnings
from fixengine.system.tasks import Tasks
from fixengine.transport.connection import Connection

_log = Log()
_SOCKET_LINGER = 1.0
"""How long stopping waits for sockets to take what was written to them."""


class _TemplateFull(FixError):
    pass


class Service:
    def __init__(
        self, settings: Settings, roster: Roster, handlers: Handlers, store: Store, context: Context
    ) -> None:
        """Handlers and hooks run in copies of `context`."""
        self.committer = Committer(store, roster.clock, Tasks(context), self._store_health_changed)
        self.connections: set[Connection] = set()
        self.ownership_lost = asyncio.Event()
        self._settings, self._roster, self._store, self._context = settings, roster, store, context
        warn = Warnings(_log)
        admission = Admission(settings.templates, roster, handlers, self.add, warn)
        self._acceptors = Acceptors(
            admission.admit, settings.max_pending_connections, self.connections, context, warn
        )
        self._background: dict[str, Tasks] = {}
        """Each running session's dialer and timetable."""
        self._mailboxes: dict[str, Mailbox] = {}
        self._membership = asyncio.Lock()
        self._ending = False

    async def start(self) -> None:
        """Everything that can be refused is checked before the first connection is made."""
        async with self._membership:
            endpoints = list(self._roster.endpoints.values())
            loaded = [await self._load(endpoint) for endpoint in endpoints]
            for endpoint, stored in zip(endpoints, loaded, strict=True):
                self._open(endpoint, *stored)
        # Without the lock: a reset waits for its session's notices, and `leave_notice` takes it.
        await self._wait_until_steady(endpoints)
        async with self._membership:
            endpoints = [each for each in endpoints if each.pipeline is not None and not each.retired]
            for name, template in self._settings.templates.items():
                await self._acceptors.add(name, template)
            for endpoint in endpoints:
                endpoint.listen_at(await self._acceptors.add(endpoint.name, endpoint.settings))
            for endpoint in endpoints:
                self._start_background(endpoint)
        await self._recall_unfinished()

    async def add(self, endpoint: Endpoint) -> None:
        await self._add(endpoint)
        await self._wait_until_steady([endpoint])

    async def _add(self, endpoint: Endpoint) -> None:
        async with self._membership:
            self._roster.check_new(endpoint)
            # Counted under the lock, or Logons that wait for the store together would all get in.
            siblings = self._roster.made_by[endpoint.template]
            if endpoint.template is not None and siblings >= endpoint.settings.max_sessions:
                raise _TemplateFull("the template has all the sessions that it may")
            if not self._ending:
                stored = await self._load(endpoint)
                endpoint.listen_at(await self._acceptors.add(endpoint.name, endpoint.settings))
                self._open(endpoint, *stored)
                self._start_background(endpoint)
            self._roster.add(endpoint)

    async def recall(self, names: Iterable[str], ids: Mapping[str, str]) -> None:
        """Bring back a firm's session of one of these templates.

        The store has only the sessions of firms that have logged on, so a stranger's id creates nothing.
        It does not wait for a reset that is due, since the caller is another session's handler.
        """
        for name in names:
            for made, settings in templates.leading_to(name, self._settings.templates[name], ids):
                if made not in self._roster.endpoints and self._store.has(settings.identity):
                    # The template may be full, or the firm may have logged on meanwhile.
                    with suppress(SettingsError, _TemplateFull):
                        await self._add(self._roster.make(made, settings, name))

    async def leave_notice(self, identity: str, notice: Queued, limit: float) -> bool:
        """For a stored session that is not running; False if it is. It does not suspend afterwards."""
        async with self._membership:
            endpoint = self._roster.by_identity.get(identity)
            if endpoint is not None and endpoint.pipeline is not None:
                return False
            if identity not in self._mailboxes:
                await self.committer.flush()
                self._mailboxes[identity] = Mailbox(
                    identity, await self._store.load(identity), self.committer
                )
            self._mailboxes[identity].add(notice, limit)
            return True

    async def remove(self, endpoint: Endpoint) -> None:
        await self._retire(endpoint)
        await wind_down_for_good(endpoint, self._settings.stop_timeout)
        async with self._membership:
            await endpoint.close()
            await self._store_the_rest()
            await self._acceptors.remove(endpoint.name)

    async def stop(self) -> None:
        """Log out, and store what the handlers have finished."""
        await self._stop_admitting()
        endpoints = list(self._roster.endpoints.values())
        await asyncio.gather(*map(self._retire, endpoints))
        await wind_down_all(endpoints, self._settings.stop_timeout)
        # None sooner, since a session that queues off line must take what the others still send to it.
        await asyncio.gather(*(endpoint.close() for endpoint in endpoints))
        await self._store_the_rest()
        for connection in list(self.connections):
            connection.close_now()
        await self._sockets_closed()
        await self.abandon()

    async def abandon(self) -> None:
        """Stop without another word: the numbers may be someone else's now."""
        await self.committer.close()
        self._abort_connections()
        await self._stop_admitting()
        while self._background:
            await self._background.popitem()[1].cancel()
        await asyncio.gather(*(endpoint.close() for endpoint in self._roster.endpoints.values()))
        self._abort_connections()
        await self._sockets_closed()

    async def _recall_unfinished(self) -> None:
        """Others wait to hear of what was routed to a template's firm, which may never log on again."""
        periods = self._store.as_claimed() if self._settings.templates else ()
        unfinished = {period.identity for period in periods if _is_unfinished(period.record.marks)}
        unfinished -= self._roster.by_identity.keys()
        for stored in await self._store.reader.sessions() if unfinished else ():
            if stored.identity in unfinished:
                # By its name, since the application may be about to add a session that fits a template too.
                names = [
                    name for name in self._settings.templates if stored.profile.name.startswith(f"{name}:")
                ]
                await self.recall(names, ids_of(stored.identity))

    async def _load(self, endpoint: Endpoint) -> tuple[SessionRecord, Sequence[StoredEntry]]:
        if endpoint.identity in self._mailboxes:
            await self.committer.flush()
            del self._mailboxes[endpoint.identity]
        record = await load_record(self._store, endpoint.name, endpoint.settings)
        if not record.unhandled:
            return record, ()
        return record, await self._store.read_unhandled(endpoint.identity, record.unhandled)

    def _open(self, endpoint: Endpoint, record: SessionRecord, unhandled: Sequence[StoredEntry]) -> None:
        pipeline = endpoint.open(self.committer, record, unhandled, self._context)
        Timetable(endpoint, pipeline, self._roster.clock).catch_up()

    async def _wait_until_steady(self, endpoints: Iterable[Endpoint]) -> None:
        """A reset that fell due while down must not take the application's first messages with it."""
        for endpoint in endpoints:
            if (pipeline := endpoint.pipeline) is not None:
                await endpoint.changed.until(lambda p=pipeline: p.periods.steady or self.committer.failure)  # type: ignore[misc]
        # A new session is stored by its first commit. If that fails, the failure is reported as any other.
        with suppress(StoreError):
            await self.committer.flush()

    def _start_background(self, endpoint: Endpoint) -> None:
        settings, pipeline, clock = endpoint.settings, endpoint.running(), self._roster.clock
        tasks = self._background[endpoint.name] = Tasks(self._context)
        if settings.connect:
            tasks.spawn(Dialer(endpoint, pipeline, clock, self.connections).run(), f"{endpoint.name} dialer")
        if settings.hours or settings.reset_at or settings.reset_in_session_at:
            tasks.spawn(Timetable(endpoint, pipeline, clock).keep(), f"{endpoint.name} timetable")

    async def _stop_admitting(self) -> None:
        """No more sessions and no more connections. A session that is being added gets in first."""
        self._ending = True
        async with self._membership:
            await self._acceptors.close()

    async def _store_the_rest(self) -> None:
        try:
            async with asyncio.timeout(self._settings.stop_timeout):
                await self.committer.flush()
        except (StoreError, TimeoutError) as error:
            _log.error("stopping with work that is not stored", error=str(error) or "the store hangs")

    async def _retire(self, endpoint: Endpoint) -> None:
        endpoint.set_retired(True)
        await self._background.pop(endpoint.name, Tasks()).cancel()

    def _abort_connections(self) -> None:
        for connection in list(self.connections):
            connection.abort("the engine stopped serving")

    async def _sockets_closed(self) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(_SOCKET_LINGER):
                while (connection := next(iter(self.connections), None)) is not None:
                    await connection.closed()

    def _store_health_changed(self) -> None:
        if isinstance(self.committer.failure, OwnershipLost):
            self.ownership_lost.set()
        for endpoint in self._roster.endpoints.values():
            if (pipeline := endpoint.pipeline) is not None:
                pipeline.store_health_changed()


def _is_unfinished(marks: Marks) -> bool:
    return bool(marks.notices.length or (marks.routed and (marks.outbox.length or marks.unsent)))

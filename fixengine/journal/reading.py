"""Takes a cursor through the engine's store while it owns one, and otherwise through a reader beside it."""

import asyncio
from collections.abc import AsyncGenerator, Callable
from contextlib import AsyncExitStack, aclosing
from time import monotonic

from fixengine.journal.cursor import Cursor
from fixengine.journal.entry import Entry
from fixengine.settings import StoreSettings
from fixengine.store import Damaged, Store, StoreError, VoidPosition, open_reader
from fixengine.store.reader import Reader
from fixengine.system.logs import Log
from fixengine.system.waiting import pauses

_GATHER = 0.005
"""The least time between two looks at new commits, so that a busy engine's are taken many at a time."""
_POLL = 0.1
_GLANCE = 0.005
_LONGEST_PAUSE = 1.0


class Reading:
    """One call of `Journal.read`."""

    def __init__(self, cursor: Cursor, settings: StoreSettings, store: Callable[[], Store | None]) -> None:
        self._cursor = cursor
        self._settings = settings
        self._engines_store = store
        self._memory = store() if settings.url == "memory:" else None
        self._beside: Reader | None = None
        self._resources = AsyncExitStack()
        self._seen: tuple[Store, int] | None = None
        """The number of a commit up to which the cursor has seen everything."""
        self._has_read = self._following = False

    async def committed(self) -> AsyncGenerator[Entry]:
        """What has been committed by now."""
        async with self._resources, aclosing(self._catch_up()) as entries:
            async for entry in entries:
                yield entry

    async def following(self, stopped: Callable[[], bool], *, failures: bool) -> AsyncGenerator[Entry]:
        """That, and all that is committed until the engine has stopped."""
        retries, self._following = None, True
        async with self._resources:
            while True:
                last, began = stopped(), monotonic()
                # A message may be committed before it fails, so a reader of failures waits for its handler.
                batch = self._catch_up(handled_only=not last) if failures else self._news(last=last)
                try:
                    async with aclosing(batch):
                        async for entry in batch:
                            yield entry
                except StoreError as error:
                    if last or isinstance(error, Damaged | VoidPosition):
                        raise
                    if retries is None and self._has_read:
                        Log().warning("cannot read the journal; trying again", error=str(error))
                    retries = retries or pauses(_LONGEST_PAUSE)
                    await self._close_beside()
                    await self._pause(next(retries), stopped)
                    continue
                if last:
                    return
                retries = None
                await (self._pause(_POLL, stopped) if failures else self._next_commit(began, stopped))

    async def _news(self, *, last: bool) -> AsyncGenerator[Entry]:
        """While the owner still has in memory all the commits that are new, no query is needed."""
        store, entries = self._store(), None
        if not last and store is not None and self._seen is not None and self._seen[0] is store:
            commits, seen = await store.reader.recent(), self._seen[1]
            if commits and commits[0][0] <= seen + 1:
                self._seen = store, commits[-1][0]
                entries = self._cursor.advance_over(store.reader, commits[seen + 1 - commits[0][0] :])
        async with aclosing(entries or self._catch_up()) as batch:
            async for entry in batch:
                yield entry

    async def _catch_up(self, *, handled_only: bool = False) -> AsyncGenerator[Entry]:
        """Begins again, from where the cursor is, whenever the engine gains or gives up its store."""
        self._seen = None
        while True:
            store = self._store()
            number = store.last_commit if store else 0

            def usable(store: Store | None = store) -> bool:
                return self._store() is store

            try:
                reader = await self._reader(store)
                async with aclosing(self._cursor.advance(reader, usable, handled_only=handled_only)) as batch:
                    async for entry in batch:
                        yield entry
            except StoreError:
                if usable():
                    # A file that was replaced meanwhile looks damaged.
                    self._require_live()
                    raise
            else:
                if usable():
                    self._seen = None if store is None else (store, number)
                    self._has_read = True
                    return

    async def _next_commit(self, began: float, stopped: Callable[[], bool]) -> None:
        if self._seen is None:
            return await self._pause(_POLL, stopped)
        store, seen = self._seen
        if (early := began + _GATHER - monotonic()) > 0:
            await asyncio.sleep(early)
        while self._store() is store and not stopped():
            if await store.committed.within(_POLL, lambda: store.last_commit != seen):
                return

    async def _pause(self, seconds: float, stopped: Callable[[], bool]) -> None:
        """Ends early if the engine starts or stops."""
        store, ends = self._store(), monotonic() + seconds
        while self._store() is store and not stopped() and monotonic() < ends:
            await asyncio.sleep(_GLANCE if self._settings.url == "memory:" else _POLL / 4)

    def _store(self) -> Store | None:
        if self._settings.url != "memory:":
            return self._engines_store()
        # There is no other way to such a store, so a reader holds on to it after its engine has stopped.
        self._memory = self._memory or self._engines_store()
        return self._memory

    async def _reader(self, store: Store | None) -> Reader:
        if store is not None:
            await self._close_beside()
            return store.reader
        if self._beside is None:
            opening = open_reader(self._settings.url, name=self._settings.name, primary=True)
            self._beside = await self._resources.enter_async_context(opening)
        self._require_live()
        return self._beside

    def _require_live(self) -> None:
        if self._following and self._beside is not None:
            self._beside.source.require_live()

    async def _close_beside(self) -> None:
        self._beside = None
        await self._resources.aclose()

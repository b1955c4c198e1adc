"""A journal that a test writes commit by commit, without an engine."""

import asyncio
from collections import Counter
from datetime import UTC, datetime

import pytest

from fixengine.codec.wire import enframe
from fixengine.journal import Journal
from fixengine.settings import Settings
from fixengine.store import Batch, Profile, create_store
from fixengine.store.values import Changes, Kind

NOON = datetime(2026, 3, 2, 12, tzinfo=UTC)
SECOND = 10**9


def settings_for(url, **more):
    defaults = {"sender_comp_id": "US", "version": "FIX.4.4", "listen": "127.0.0.1:0"}
    sessions = {"fund": {"target_comp_id": "FUND"}, "venue": {"target_comp_id": "VENUE"}}
    return Settings(store=url, defaults=defaults, sessions=sessions | more.pop("sessions", {}), **more)


class Desk:
    """Plays the engine's part towards a Journal. Each commit is one second later than the last."""

    def __init__(self, url):
        self.url = url
        self.store = None
        self.stops = 0
        self.time = int(NOON.timestamp()) * SECOND
        self.redelivered = []
        self.unhandled = 0
        self._next_in, self._next_out = Counter(), Counter()
        self._loaded = set()
        self.configure()

    def configure(self, **more):
        self.settings = settings_for(self.url, **more)
        self.sessions = dict(self.settings.sessions)
        self.journal = Journal(
            self.settings, lambda: self.store, lambda: self.sessions, self._redeliver, lambda: self.stops
        )

    async def start(self, **limits):
        store = create_store(self.settings.store.url, name=self.settings.store.name, **limits)
        await store.open()
        assert await store.claim()
        self.store, self._loaded = store, set()

    async def lose_store(self):
        store, self.store = self.store, None
        if store:
            await store.close()

    async def stop(self):
        await self.lose_store()
        self.stops += 1

    async def index(self):
        await self.store._indexer.catch_up()

    async def trim(self):
        await self.index()
        await self.store._retention.enforce_size()

    async def receive(self, name, *texts, kind=Kind.RECEIVED, version=None, failure=None):
        """Returns the first one's position."""
        frames = [self._frame(name, text, self._next_in) for text in texts]
        position = self.store.positions.take(len(frames))
        changes = Changes({position: failure}) if failure else None
        await self._commit(name, arrivals=[(position, self.time, kind, version, frames)], changes=changes)
        return position

    async def send(self, name, *texts):
        frames = [self._frame(name, text, self._next_out) for text in texts]
        position = self.store.positions.take(len(frames))
        await self._commit(name, messages=frames, position=position)
        return position

    async def mark(self, name, position, failure):
        await self._commit(name, changes=Changes({position: failure}))

    async def reset(self, name):
        self._next_in[name] = self._next_out[name] = 0
        await self._commit(name, starts_period=datetime.now(UTC))

    async def entries(self, **filters):
        return [entry async for entry in self.journal.read(**filters)]

    async def ids(self, **filters):
        return [entry.message.get(11) for entry in await self.entries(**filters)]

    def _frame(self, name, text, numbers):
        session = self.sessions[name]
        msg_type, _, rest = text.partition("|")
        if "|34=" not in text:
            numbers[name] += 1
            rest = f"34={numbers[name]}|{rest}"
        content = f"{msg_type}|49=A|56=B|52=20260302-12:00:00|{rest}".rstrip("|") + "|"
        return enframe(session.begin_string.encode(), content.replace("|", "\x01").encode(session.encoding))

    async def _commit(self, name, **parts):
        session = self.sessions[name]
        if name not in self._loaded:
            self._loaded.add(name)
            profile = Profile(name, session.version, session.encoding, session.mask_tags)
            await self.store.load(session.identity, profile)
        numbers = self._next_in[name] + 1, self._next_out[name] + 1
        batch = Batch(session.identity, *numbers, unhandled=self.unhandled, time=self.time, **parts)
        self.time += SECOND
        if pending := self.store.commit([batch]):
            await pending

    async def _redeliver(self, identity, stored):
        self.redelivered.append((identity, stored.position))


class Follower:
    """Gathers the ClOrdIDs that a read yields, in a task."""

    def __init__(self, entries):
        self.ids = []
        self.task = asyncio.create_task(self._gather(entries))

    async def has(self, ids):
        async with asyncio.timeout(20):
            while len(self.ids) < len(ids) and not self.task.done():
                await asyncio.sleep(0.005)
        if self.task.done():
            self.task.result()
        assert self.ids == ids

    async def ended(self):
        await asyncio.wait_for(self.task, 20)
        return self.ids

    async def _gather(self, entries):
        async for entry in entries:
            self.ids.append(entry.message.get(11))


def url_of(kind, request, tmp_path):
    if kind == "postgres":
        return request.getfixturevalue("postgres").url
    return "memory:" if kind == "memory" else f"sqlite:{tmp_path / 'journal.db'}"


@pytest.fixture(params=["memory", "sqlite", "postgres"])
def url(request, tmp_path):
    return url_of(request.param, request, tmp_path)


@pytest.fixture
async def desk(url):
    desk = Desk(url)
    await desk.start()
    yield desk

    await desk.stop()


def on(*kinds):
    """Narrows a test to some stores."""
    return pytest.mark.parametrize("url", kinds, indirect=True)

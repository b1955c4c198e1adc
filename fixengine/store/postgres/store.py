"""The owner's side of a PostgreSQL store.

- A commit is one statement, and writes nothing unless our token is the store's owner.
- It can be repeated, or arrive late over a connection that we gave up, and change nothing: its rows' keys
  come from what we knew before it, and a period's state only moves to a higher count of commits.
- What is remembered of each session changes only after a commit is known to have succeeded.
"""

from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from typing import NamedTuple

from fixengine.store import record, retention
from fixengine.store.base import Batch, OwnershipLost, SessionRecord, Store, StoredMessage
from fixengine.store.postgres import schema
from fixengine.store.postgres.lease import Lease
from fixengine.store.postgres.link import TIMEOUT, Link

_COMMIT = """
WITH fence AS (
    SELECT FROM fixengine.stores WHERE name = $1 AND owner = $2 FOR KEY SHARE
), periods AS (
    INSERT INTO fixengine.periods AS old
    SELECT session, number, started, CASE WHEN ended THEN now() END, commits, state
    FROM fence, unnest($3::bigint[], $4::bigint[], $5::timestamptz[], $6::bigint[], $7::bytea[], $8::bool[])
        AS new (session, number, started, commits, state, ended)
    ON CONFLICT (session, number) DO UPDATE
    SET ended = excluded.ended, commits = excluded.commits, state = excluded.state
    WHERE old.commits < excluded.commits
), batches AS (
    INSERT INTO fixengine.batches
    SELECT new.* FROM fence, unnest($9::bigint[], $10::bigint[], $11::bigint[], $12::bytea[]) AS new
    ON CONFLICT DO NOTHING
)
SELECT true FROM fence
"""
_ADD_SESSION = """
INSERT INTO fixengine.sessions (store, identity) VALUES ($1, $2) ON CONFLICT DO NOTHING RETURNING id
"""
_EXPIRE = """
UPDATE fixengine.periods SET state = NULL WHERE (session, number) = (
    SELECT session, number FROM fixengine.periods JOIN fixengine.sessions ON session = id
    WHERE store = $1 AND (state IS NULL OR ended <= now() - make_interval(secs => least($2::float8, 1e10)))
    LIMIT 1
) RETURNING session, number
"""
_PURGE = """
DELETE FROM fixengine.batches WHERE session = $1 AND period = $2 AND last_out <= (
    SELECT max(last_out) FROM (
        SELECT last_out, sum(octet_length(record)) OVER (ORDER BY last_out) - octet_length(record) AS before
        FROM fixengine.batches WHERE session = $1 AND period = $2 ORDER BY last_out LIMIT 2000
    ) AS oldest WHERE before < 2000000
) RETURNING true
"""
_SLOWEST_BYTES_A_SECOND = 4_000_000


class _Head(NamedTuple):
    """A row of `periods`, in the order of the commit's arrays."""

    session: int
    number: int
    started: datetime
    commits: int
    state: bytes
    ended: bool = False

    def record(self) -> SessionRecord:
        return record.session_record(schema.unseal(self.state), self.started)


class PostgresStore(Store):
    def __init__(self, url: str, *, name: str, retention_days: float | None) -> None:
        self._name = name
        self._retention_days = retention_days
        self._lease = Lease(url, name)
        self._link = Link(url, name, "commits")
        self._heads: dict[str, _Head] = {}

    async def open(self) -> None:
        await schema.check(self._link, create=True)
        await self._lease.register()

    async def claim(self) -> bool:
        self._heads = {}
        return await self._lease.claim()

    async def watch(self) -> None:
        async with retention.enforced(self._retention_days, self._purge):
            await self._lease.keep()

    async def load(self, identity: str) -> SessionRecord:
        if not await self._find(identity):
            await self.create(identity, [record.first_batch(identity, datetime.now(UTC))])
            if not await self._find(identity):
                raise schema.damaged(f"{identity} has no current period")
        return self._heads[identity].record()

    async def has(self, identity: str) -> bool:
        return await self._find(identity) is not None

    async def create(self, identity: str, batches: Iterable[Batch]) -> bool:
        self._check_owner()
        token = self._lease.token
        async with self._link.turn():
            await self._link.run("BEGIN")
            added = await self._link.run(_ADD_SESSION, self._name, identity)
            if added:
                heads = {identity: _Head(added[0][0], 0, datetime.now(UTC), 0, b"")}
                for batch in batches:
                    await self._write([batch], heads, token)
            await self._link.run("COMMIT")
        return bool(added)

    async def commit(self, batches: Sequence[Batch]) -> None:
        self._check_owner()
        heads, token = self._heads, self._lease.token
        async with self._link.turn():
            await self._write(batches, heads, token)

    async def read(self, identity: str, begin: int, end: int) -> list[StoredMessage]:
        head = await self._find(identity)
        return await schema.read(self._link, head.session, head.number, begin, end) if head else []

    async def close(self) -> None:
        try:
            await self._link.close()
        finally:
            await self._lease.close()

    async def _find(self, identity: str) -> _Head | None:
        self._check_owner()
        heads = self._heads
        if identity not in heads:
            query = schema.PERIODS + "AND identity = $2 AND ended IS NULL ORDER BY number DESC LIMIT 1"
            for row in await self._link.fetch(query, self._name, identity):
                head = _Head(row["session"], row["number"], row["started"], row["commits"], row["state"])
                heads.setdefault(identity, head)
        if heads is not self._heads:
            raise self._lost()
        return heads.get(identity)

    async def _write(self, batches: Sequence[Batch], heads: dict[str, _Head], token: str) -> None:
        moved: dict[str, _Head] = {}
        ended: list[_Head] = []
        rows: list[tuple[int, int, int, bytes]] = []
        for batch in batches:
            head = moved.get(batch.identity) or heads.get(batch.identity)
            if head is None:
                raise record.not_loaded(batch.identity)
            packed = record.pack(batch, 1 if batch.starts_period else head.record().next_out)
            if batch.starts_period:
                if head.number:
                    ended.append(head._replace(commits=head.commits + 1, ended=True))
                head = _Head(head.session, head.number + 1, batch.starts_period, 0, b"")
            state = schema.seal(record.without_messages(packed))
            moved[batch.identity] = _Head(head.session, head.number, head.started, head.commits + 1, state)
            if batch.messages:
                rows.append((head.session, head.number, batch.next_out - 1, schema.seal(packed)))
        periods = list(zip(*ended, *moved.values(), strict=True)) or [()] * 6
        columns = list(zip(*rows, strict=True)) or [()] * 4
        timeout = TIMEOUT + sum(len(row[3]) for row in rows) / _SLOWEST_BYTES_A_SECOND
        if not await self._link.run(_COMMIT, self._name, token, *periods, *columns, timeout=timeout):
            if token == self._lease.token:
                self._lease.lose()
            raise self._lost()
        heads.update(moved)

    async def _purge(self, seconds: float) -> bool:
        for period in await self._link.fetch(_EXPIRE, self._name, seconds):
            if not await self._link.fetch(_PURGE, *period):
                await self._link.fetch(
                    "DELETE FROM fixengine.periods WHERE session = $1 AND number = $2", *period
                )
            return True
        return False

    def _check_owner(self) -> None:
        if not self._lease.held:
            raise self._lost()

    def _lost(self) -> OwnershipLost:
        return OwnershipLost(f"this engine does not own the PostgreSQL store {self._name!r}")

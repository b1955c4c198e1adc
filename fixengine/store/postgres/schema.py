"""The tables of format 1, and how they are read."""

from typing import Any
from zlib import crc32

from fixengine.store import record
from fixengine.store.base import StoredMessage, StoreError
from fixengine.store.postgres.link import Link

FORMAT = 1

# One statement, so that a client that freezes cannot keep the lock.
_CREATE = f"""
DO $$ BEGIN
PERFORM pg_advisory_xact_lock({int.from_bytes(b"FIXengin")});
IF EXISTS (SELECT FROM pg_tables WHERE schemaname = 'fixengine') THEN RETURN; END IF;
IF NOT EXISTS (SELECT FROM pg_namespace WHERE nspname = 'fixengine') THEN CREATE SCHEMA fixengine; END IF;
CREATE TABLE fixengine.format AS SELECT {FORMAT} AS version;
ALTER TABLE fixengine.format ADD PRIMARY KEY (version);
CREATE TABLE fixengine.stores (
    name text PRIMARY KEY,
    owner text UNIQUE,  -- unique, so that changing it waits for the FOR KEY SHARE lock of every commit
    renewed timestamptz
);
CREATE TABLE fixengine.sessions (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    store text NOT NULL,
    identity text NOT NULL,
    UNIQUE (store, identity)
);
CREATE TABLE fixengine.periods (
    session bigint REFERENCES fixengine.sessions,
    number bigint,
    started timestamptz NOT NULL,
    ended timestamptz,
    commits bigint NOT NULL,
    state bytea,  -- a record without messages; NULL while an expired period is being deleted
    PRIMARY KEY (session, number)
) WITH (fillfactor = 50);
CREATE TABLE fixengine.batches (
    session bigint,
    period bigint,
    last_out bigint,
    record bytea NOT NULL,
    PRIMARY KEY (session, period, last_out)
);
-- Compressing a batch would take longer than writing it.
ALTER TABLE fixengine.batches ALTER record SET STORAGE EXTERNAL;
END $$
"""
_READ = """
SELECT record FROM (
    SELECT record, last_out,
        sum(octet_length(record)) OVER (ORDER BY last_out ROWS UNBOUNDED PRECEDING) AS size
    FROM fixengine.batches WHERE session = $1 AND period = $2 AND last_out >= $3 ORDER BY last_out LIMIT $4
) AS next WHERE size - octet_length(record) < $5 ORDER BY last_out
"""
_READ_ROWS = 1000

PERIODS = """
SELECT session, identity, number, started, ended, commits, state
FROM fixengine.sessions JOIN fixengine.periods ON session = id WHERE store = $1 AND state IS NOT NULL
"""


async def check(link: Link, *, create: bool) -> None:
    query = "SELECT tablename FROM pg_tables WHERE schemaname = $1"
    tables = await link.fetch(query, "fixengine")
    if not tables:
        if not create:
            raise StoreError("this PostgreSQL database holds no fixengine store")
        await link.fetch(_CREATE)
        tables = await link.fetch(query, "fixengine")
    names = {name for (name,) in tables}
    if "format" not in names:
        raise StoreError("the PostgreSQL schema fixengine is not a fixengine store: it has no format table")
    [(version,)] = await link.fetch("SELECT coalesce(max(version), $1) FROM fixengine.format", 0)
    if version > FORMAT:
        raise StoreError(
            f"the PostgreSQL store has format {version}, from a newer fixengine; this one reads {FORMAT}"
        )
    if version != FORMAT or not names >= {"stores", "sessions", "periods", "batches"}:
        raise damaged("a table or its format number is missing")


async def read(link: Link, session: int, period: int, begin: int, end: int) -> list[StoredMessage]:
    if begin > min(end, record.MAX_SEQ_NUM):
        return []
    limit = min(end - begin + 1, _READ_ROWS)
    rows = await link.fetch(_READ, session, period, begin, limit, record.READ_SIZE)
    return record.select((unseal(sealed) for (sealed,) in rows), begin, end)


def seal(packed: bytes) -> bytes:
    """A record behind its CRC-32: PostgreSQL's own checksums are optional."""
    return crc32(packed).to_bytes(4, "little") + packed


def unseal(sealed: Any) -> bytes:
    packed: bytes = sealed[4:]
    if not packed or crc32(packed).to_bytes(4, "little") != sealed[:4]:
        raise damaged("a row fails its checksum")
    return packed


def damaged(why: str) -> StoreError:
    return StoreError(f"the PostgreSQL store is damaged: {why}; restore it from a backup")

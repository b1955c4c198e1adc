"""Creates and checks the tables, beside those of format 1 if the database has them.

- A store's name is in format 2 once it has a row in `journals`. Other names may still be in format 1.
- The table `format` says what a database was created as, and so keeps engines of format 1 out of a new one.
- In an older database it stays at 1 for their sake, and a trigger keeps them from the names in format 2.
"""

import asyncio
import re
from functools import lru_cache
from itertools import count

from fixengine.store.errors import StoreError
from fixengine.store.medium import JOINED_RECORDS
from fixengine.store.postgres.connection import Connection
from fixengine.store.schema import FORMAT, POSTGRES_TABLES, TABLE_NAMES

TOKEN_PREFIX = f"{FORMAT}-"
"""Begins an owner's token. Those of format 1 are all hexadecimal digits."""

_FORMAT_1_TABLES = {"sessions", "periods", "batches"}
_JOURNAL_TABLES = {"journal_tail", *TABLE_NAMES}
_ATTEMPTS = 20
_PAUSE = 0.25

_SHARED = f"""
IF NOT EXISTS (SELECT FROM pg_namespace WHERE nspname = 'fixengine') THEN CREATE SCHEMA fixengine; END IF;
CREATE TABLE fixengine.format AS SELECT {FORMAT} AS version;
ALTER TABLE fixengine.format ADD PRIMARY KEY (version);
CREATE TABLE fixengine.stores (
    name text PRIMARY KEY,
    owner text UNIQUE,  -- unique, so that changing it waits for the FOR KEY SHARE lock of every commit
    renewed timestamptz
);
"""
_JOURNAL = f"""
{POSTGRES_TABLES}
-- A name that lost its row in journals would start again at 1.
ALTER TABLE journal_sessions ADD FOREIGN KEY (journal) REFERENCES journals;
-- Partial, so that a plan made while the table was empty cannot take it to look up a key.
DROP INDEX journal_keys_by_age;
CREATE INDEX journal_keys_by_age ON journal_keys (journal, time) WHERE time > 0;
CREATE TABLE journal_tail (
    journal INTEGER,
    number BIGINT,
    checksum BIGINT NOT NULL,
    record BYTEA NOT NULL,
    PRIMARY KEY (journal, number)
) WITH (
    -- Rows live for under a second, so vacuum at every chance and at full speed. Giving the emptied pages
    -- back would lock commits out.
    autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_cost_delay = 0, vacuum_truncate = false,
    toast.autovacuum_vacuum_scale_factor = 0, toast.autovacuum_vacuum_cost_delay = 0,
    toast.vacuum_truncate = false, toast_tuple_target = 8160
);
-- Compressing a record would take longer than writing it.
ALTER TABLE journal_tail ALTER record SET STORAGE EXTERNAL;
ALTER TABLE journal_runs ALTER record SET STORAGE EXTERNAL;
"""
# It fires after the update, which has waited for any migration, and so sees that migration's row. Creating
# it holds up the renewals of running engines, though not their commits, so it comes last and waits briefly.
_GUARD = f"""
CREATE FUNCTION fixengine.refuse_format_1() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $guard$ BEGIN
    IF EXISTS (SELECT FROM fixengine.journals WHERE name = NEW.name) THEN
        RAISE 'it has format {FORMAT}, from a newer fixengine; upgrade this engine';
    END IF;
    RETURN NULL;
END $guard$;
SET LOCAL lock_timeout = '100ms';
CREATE TRIGGER refuse_format_1 AFTER UPDATE OF owner ON fixengine.stores FOR EACH ROW
WHEN (NEW.owner NOT LIKE '%-%') EXECUTE FUNCTION fixengine.refuse_format_1();
"""
# One statement, so that a client that freezes cannot keep a lock. Format 1 takes the same advisory lock.
_CREATE = f"""
DO $$ BEGIN
PERFORM pg_advisory_xact_lock({int.from_bytes(b"FIXengin")});
IF NOT EXISTS (SELECT FROM pg_tables WHERE schemaname = 'fixengine') THEN
    {_SHARED} {_JOURNAL}
ELSIF NOT EXISTS (SELECT FROM pg_tables WHERE schemaname = 'fixengine' AND tablename = 'journals') THEN
    {_JOURNAL} {_GUARD}
END IF;
EXCEPTION
    WHEN lock_not_available THEN RETURN;
    WHEN insufficient_privilege THEN
        RAISE 'the role % may not create the tables of format {FORMAT} (%); start one engine with a role '
            'that owns the schema fixengine and its tables, or in a new database has CREATE on it',
            current_user, SQLERRM;
END $$
"""


async def create(connection: Connection) -> set[str]:
    """Add the tables that a new or older database lacks. Returns the names of all."""
    for attempt in range(_ATTEMPTS):
        if "journals" in (tables := await check(connection)):
            return tables
        await asyncio.sleep(_PAUSE if attempt else 0)
        async with connection.turn():
            await connection.script(_CREATE)
    raise StoreError(
        f"cannot add the tables of format {FORMAT} to the PostgreSQL database: "
        "another connection keeps a lock on fixengine.stores, or is creating them"
    )


async def check(connection: Connection) -> set[str]:
    """The names of the tables, if they make up a store that we can read or there are none."""
    rows = await connection.fetch("SELECT tablename FROM pg_tables WHERE schemaname = 'fixengine'")
    tables = {name for (name,) in rows}
    if not tables:
        return tables
    if "format" not in tables:
        raise StoreError("the PostgreSQL schema fixengine is not a fixengine store: it has no format table")
    [(version,)] = await connection.fetch("SELECT coalesce(max(version), 0) FROM fixengine.format")
    if version > FORMAT:
        raise StoreError(
            f"the PostgreSQL store has format {version}, from a newer fixengine; this one reads {FORMAT}"
        )
    needed = {"stores"} | (_FORMAT_1_TABLES if version == 1 else _JOURNAL_TABLES)
    if tables & _JOURNAL_TABLES:
        needed |= _JOURNAL_TABLES
    if version < 1 or not tables >= needed:
        raise connection.database.damaged("a table or its format number is missing")
    return tables


async def find_journal(connection: Connection) -> int | None:
    """The store's row in `journals`, unless it is new or in format 1."""
    rows = await connection.fetch("SELECT id FROM journals WHERE name = $1", connection.database.name)
    return rows[0][0] if rows else None


@lru_cache(maxsize=512)
def translate(sql: str, journal: int) -> str:
    """From the SQL that all media share."""
    # As a subquery the id is hidden from the planner. It would expect no rows for one that is newer than its
    # statistics, and then take any index that begins with `journal` for as good as another.
    sql = sql.replace("$journal", f"(SELECT {journal})")
    sql = re.sub(r"instr\(([\w.]+), \?\)", r"position(? IN \1)", sql)
    if JOINED_RECORDS in sql:
        # In pieces, or the server spends most of its time mapping memory for one large value.
        sql = sql.replace(JOINED_RECORDS, "string_agg(record, ''::bytea)") + " GROUP BY position / 128"
    numbers = count(1)
    return re.sub(r"\?", lambda _: f"${next(numbers)}", sql)

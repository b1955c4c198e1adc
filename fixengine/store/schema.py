"""The tables of format 2. Times are in ns since 1970. `journal` is a row of `journals`."""

FORMAT = 2

_TABLES = """
CREATE TABLE journals (
    id {serial},
    name TEXT NOT NULL UNIQUE,
    indexed BIGINT NOT NULL DEFAULT 0,        -- the last commit that these tables hold
    next_position BIGINT NOT NULL DEFAULT 1,
    received_size BIGINT NOT NULL DEFAULT 0   -- of the rows that max_journal_size counts
);
CREATE TABLE journal_sessions (
    journal INTEGER NOT NULL,
    id INTEGER NOT NULL,
    identity TEXT NOT NULL,
    profile {bytes} NOT NULL,
    checksum BIGINT NOT NULL,
    trimmed_in BIGINT NOT NULL,               -- the highest positions that retention has deleted
    trimmed_out BIGINT NOT NULL,
    PRIMARY KEY (journal, id),
    UNIQUE (journal, identity)
);
CREATE TABLE journal_periods (
    journal INTEGER NOT NULL,
    session INTEGER NOT NULL,
    number INTEGER NOT NULL,                  -- counts the session's periods from 1
    started TEXT NOT NULL,                    -- ISO 8601
    ended BIGINT,                             -- NULL for the current period
    unhandled BIGINT NOT NULL,                -- as in the state, for retention
    checksum BIGINT NOT NULL,
    state {bytes},                            -- NULL while an expired period is being deleted
    PRIMARY KEY (journal, session, number)
);
CREATE INDEX journal_periods_by_end ON journal_periods (journal, ended);
CREATE TABLE journal_segments (
    journal INTEGER NOT NULL,
    last {position} NOT NULL,
    first BIGINT NOT NULL,
    earliest BIGINT NOT NULL,
    latest BIGINT NOT NULL,
    size BIGINT NOT NULL,
    PRIMARY KEY ({journal}last)
);
CREATE TABLE journal_runs (
    journal INTEGER NOT NULL,
    position {position} NOT NULL,             -- of its first entry
    last BIGINT NOT NULL,
    session INTEGER NOT NULL,
    period INTEGER NOT NULL,                  -- 0 if received; -1 if trimmed down to its failed entries
    reach BIGINT NOT NULL,                    -- the last MsgSeqNum if sent, or else the last position
    segment BIGINT NOT NULL,
    time BIGINT NOT NULL,                     -- of its latest entry
    size INTEGER NOT NULL,
    checksum BIGINT NOT NULL,
    record {bytes} NOT NULL,
    PRIMARY KEY ({journal}position)
);
CREATE INDEX journal_runs_by_session ON journal_runs ({journal}session, period, reach);
CREATE INDEX journal_runs_by_age ON journal_runs ({journal}period, position);
CREATE TABLE journal_failed (
    journal INTEGER NOT NULL,
    position BIGINT NOT NULL,
    session INTEGER NOT NULL,
    reason {bytes} NOT NULL,
    PRIMARY KEY (journal, position)
);
CREATE TABLE journal_queues (
    journal INTEGER NOT NULL,
    session INTEGER NOT NULL,
    queue INTEGER NOT NULL,                   -- 0 the outbox, 1 the notices
    place BIGINT NOT NULL,
    checksum BIGINT NOT NULL,
    item {bytes} NOT NULL,
    PRIMARY KEY (journal, session, queue, place)
);
CREATE TABLE journal_keys (
    journal INTEGER NOT NULL,
    session INTEGER NOT NULL,
    key {bytes} NOT NULL,
    time BIGINT NOT NULL,                     -- when its message left the outbox; 0 until then
    PRIMARY KEY (journal, session, key)
);
CREATE INDEX journal_keys_by_age ON journal_keys (journal, time);
CREATE TABLE journal_voids (                  -- positions that a restore took back
    journal INTEGER NOT NULL,
    first BIGINT NOT NULL,
    last BIGINT NOT NULL,
    PRIMARY KEY (journal, first)
);
"""

TABLE_NAMES = [line.split()[2] for line in _TABLES.splitlines() if line.startswith("CREATE TABLE")]

# A SQLite file holds one journal, so there a position alone is the key, and rows lie in its order. An index
# of runs that began with `journal` would look selective to its planner, and be read whole for each range.
SQLITE_TABLES = _TABLES.format(serial="INTEGER PRIMARY KEY", bytes="BLOB", position="INTEGER", journal="")
POSTGRES_TABLES = _TABLES.format(
    serial="INTEGER GENERATED ALWAYS AS IDENTITY PRIMARY KEY",
    bytes="BYTEA",
    position="BIGINT",
    journal="journal, ",
)

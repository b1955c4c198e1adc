"""Who owns a store's name.

- The owner is whoever's token is in the store's row. A token serves one tenure and is never used again.
- Safety needs no clock: every write locks that row and checks the token, so it is either complete before a
  takeover or refused after it.
- The database's clock only decides when a rival may take over. Nothing expires by itself, so an owner
  without a rival outlasts any outage.
"""

import asyncio
import secrets
import time
from contextlib import suppress

from fixengine.store.errors import StoreError
from fixengine.store.postgres.connection import DURABLE, Connection, Database, label
from fixengine.store.postgres.schema import TOKEN_PREFIX

RENEW_EVERY = 0.5
GONE_AFTER = 1.5
"""Seconds without a renewal before a takeover, if the owner has no connection left: it was killed."""
SILENT_AFTER = 6.0
"""The same if it seems to be connected still: it is frozen or cut off."""
HEAD_START = 2.0
"""After an outage, how long a standby leaves the owner to come back first."""

_CLAIM = f"""
UPDATE fixengine.stores SET owner = $2, renewed = clock_timestamp()
WHERE name = $1 AND (owner IS NULL OR owner IN ($2, $7) OR $3 AND (
    renewed < clock_timestamp() - make_interval(secs => $4)
    OR renewed < clock_timestamp() - make_interval(secs => $5)
        AND NOT EXISTS (SELECT FROM pg_stat_activity WHERE application_name = $6 || owner)
)) RETURNING {DURABLE}
"""
FENCE = f"SELECT {DURABLE} FROM fixengine.stores WHERE name = $1 AND owner = $2 FOR KEY SHARE"
"""Begins every write. It gives a row only to the owner, and holds off a takeover until the write ends."""
_REGISTER = """
INSERT INTO fixengine.stores (name) SELECT $1 WHERE NOT EXISTS (SELECT FROM fixengine.stores WHERE name = $1)
ON CONFLICT DO NOTHING
"""
_RENEW = (
    "UPDATE fixengine.stores SET renewed = clock_timestamp() WHERE name = $1 AND owner = $2 RETURNING name"
)
_RELEASE = "UPDATE fixengine.stores SET owner = NULL WHERE name = $1 AND owner = $2"


class Lease:
    """Has a connection to itself, so that a long import or replay does not delay a renewal."""

    def __init__(self, database: Database) -> None:
        self.token = _new_token()
        self.held = False
        self._name = database.name
        self._connection = Connection(database, self.token)
        self._spent = False
        self._previous: str | None = None
        self._wait_until = 0.0

    async def register(self) -> None:
        await self._connection.fetch(_REGISTER, self._name)

    async def claim(self) -> bool:
        """Begins a new tenure even if we hold the name, so that no commit given up earlier can still land."""
        if self.held:
            self.lose()
        if self._spent:
            # A claim whose outcome is unknown keeps its token; only a tenure that has ended spends it.
            self._previous = self.token
            self.token = self._connection.tag = _new_token()
            self._spent = False
            self._connection.drop()
        returning = not self._connection.connected
        async with self._connection.turn():
            if returning:
                self._wait_until = time.monotonic() + HEAD_START
            may_take = time.monotonic() >= self._wait_until
            rule = may_take, SILENT_AFTER, GONE_AFTER, label(self._name)
            self.held = bool(
                await self._connection.run(_CLAIM, self._name, self.token, *rule, self._previous)
            )
        return self.held

    async def keep(self) -> None:
        """Renew until the name is found to be another's."""
        token = self.token
        while self.held and self.token == token:
            with suppress(StoreError):  # Commits report an outage; it costs us nothing here.
                if not await self._connection.fetch(_RENEW, self._name, token) and self.token == token:
                    self.lose()
                    return
            await asyncio.sleep(RENEW_EVERY)

    def lose(self) -> None:
        self.held = False
        self._spent = True

    async def release(self) -> None:
        """Let a standby take over at once, or if the database does not answer, as after a kill."""
        if self.held:
            self.lose()
            with suppress(StoreError, TimeoutError):
                async with asyncio.timeout(2):
                    await self._connection.fetch(_RELEASE, self._name, self.token)

    async def close(self) -> None:
        try:
            await self.release()
        finally:
            await self._connection.close()


def _new_token() -> str:
    return TOKEN_PREFIX + secrets.token_hex(12)

"""What a store is kept on: a tail that commits are appended to, and the SQL tables that index them.

The SQL is written once, for SQLite and PostgreSQL alike. In it `?` is an argument, `$journal` is this store's
row in `journals`, and `instr(record, ?)` is where some bytes first occur in a record, or 0.

Every method raises StoreError, and nothing else, when the medium fails.
"""

from abc import ABC, abstractmethod
from collections.abc import Awaitable, Iterable, Sequence
from typing import Any, TypeAlias

from fixengine.store.errors import Damaged

JOINED_RECORDS = "CAST(group_concat(record, '') AS BLOB)"
"""The aggregate that joins runs' records. Each medium knows this spelling, and may answer in several rows."""

Statement: TypeAlias = tuple[str, Sequence[Sequence[Any]]]
"""SQL, and the arguments for each time that it is to run."""


class Source(ABC):
    """The side that only reads. It needs no ownership, and so works while an engine runs."""

    may_lag = False
    """It is a replica, which may lack the latest commits."""

    @abstractmethod
    async def open(self) -> None: ...

    def require_live(self) -> None:
        """Raise StoreError if later commits will not show here, so that a follower must open it again."""
        return

    @abstractmethod
    async def tail(self) -> list[bytes]:
        """The commits in the tail, oldest first and checked. Some may be in the tables already."""

    @abstractmethod
    async def query(self, sql: str, *arguments: object) -> Sequence[Sequence[Any]]:
        """What the tables hold. It does not block the loop."""

    @abstractmethod
    async def search(self, sql: str, *arguments: object) -> Sequence[Sequence[Any]]:
        """As `query`, for a reader of the journal: however long it takes, it delays no session."""

    @abstractmethod
    def damaged(self, why: str) -> Damaged:
        """The error for content that is wrong, which names the store."""

    @abstractmethod
    async def close(self) -> None:
        """Release everything, ownership too. Safe to call twice, or after a failed open."""


class Medium(Source):
    """The owner's side. `open` creates the store if need be, and refuses an embedded one that is in use."""

    tail_full = False
    """The tail cannot be emptied while commits keep coming, and has grown enough for them to wait."""

    async def claim(self) -> bool:
        """Try once to become the owner, who alone may go on. By then the store is in the present format."""
        return True

    @abstractmethod
    async def watch(self) -> None:
        """Return when ownership is lost."""

    async def check_new(self, identity: str) -> None:
        """Raise if a session that the store lacks must not start at 1."""
        return

    @abstractmethod
    def append(self, number: int, commit: bytes) -> Awaitable[None] | None:
        """Add a commit to the tail. Returns None if that is done already, which spares a turn of the loop.

        One append runs at a time. After a failure the next has the same commit, which must be stored once.
        """

    @abstractmethod
    async def index(self, statements: Sequence[Statement], through: int) -> None:
        """In one transaction, run these and set `journals.indexed`; then drop the tail up to that commit.

        Appends go on meanwhile. After a failure the next call is the same, and must take effect once.
        """

    @abstractmethod
    async def write(self, statements: Iterable[Statement]) -> None:
        """Run these in one transaction. They may be many, so they are taken one at a time."""

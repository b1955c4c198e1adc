"""The arguments of a read, checked for their form. Names are looked up later, since that needs the store."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from enum import Enum
from typing import Any, Self

from fixengine.codec.content import key_from
from fixengine.codec.values import format_number
from fixengine.journal.errors import SearchError
from fixengine.store.scan import NEVER, START, Sieve
from fixengine.store.values import Kind

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MAX_NEEDLES = 4


@dataclass(frozen=True, slots=True)
class Query:
    """Every filter must hold."""

    session: str | None = None
    direction: str | None = None
    types: tuple[str, ...] | None = None
    since: int = START
    until: int = NEVER
    where: tuple[tuple[int | str, str | bytes], ...] = ()
    failed: bool = False
    discarded: bool = False

    @classmethod
    def of(
        cls,
        *,
        session: str | None = None,
        direction: str | None = None,
        types: str | Iterable[str] | None = None,
        since: datetime | None = None,
        until: datetime | None = None,
        where: Iterable[tuple[Any, object]] = (),
        failed: bool = False,
        discarded: bool = False,
    ) -> Self:
        """Raises SearchError for an argument of the wrong form."""
        if not isinstance(session, str | None):
            raise SearchError(f"session is a name or an identity, not a {type(session).__name__}")
        if direction not in (None, "in", "out"):
            raise SearchError(f'direction is "in" or "out", not {direction!r}')
        return cls(
            session,
            direction,
            None if types is None else _types(types),
            START if since is None else _nanoseconds("since", since),
            NEVER if until is None else _nanoseconds("until", until),
            tuple((_field(key), _value(key, value)) for key, value in where),
            bool(failed),
            bool(discarded),
        )

    def sieve(self) -> Sieve:
        """What of it holds for any session, whatever its dictionaries and encoding."""
        inward = {Kind.RECEIVED, Kind.DISCARDED} if self.discarded else {Kind.RECEIVED}
        outward = {Kind.SENT, Kind.UNSENT} if self.discarded or self.failed else {Kind.SENT}
        kinds = {"in": inward, "out": outward, None: inward | outward}[self.direction]
        needles = sorted(filter(None, (_needle(value) for _, value in self.where)), key=len, reverse=True)
        return Sieve(frozenset(kinds), None, self.since, self.until, self.failed, needles[:_MAX_NEEDLES])


def conditions_of(where: object) -> Iterable[tuple[Any, object]]:
    """The pairs in a `where` argument."""
    if where is None:
        return ()
    if not isinstance(where, Mapping):
        raise SearchError(f"where maps tags or field names to values; it is not a {type(where).__name__}")
    return where.items()


def _types(types: object) -> tuple[str, ...]:
    given = tuple(types) if isinstance(types, Iterable) and not isinstance(types, str) else (types,)
    keys = tuple(key.value if isinstance(key, Enum) else key for key in given)
    if not all(isinstance(key, str) and key for key in keys):
        raise SearchError('types are MsgTypes or message names, such as "8" or "ExecutionReport"')
    return keys


def _nanoseconds(name: str, moment: object) -> int:
    if not isinstance(moment, datetime):
        raise SearchError(f"{name} is a datetime, not a {type(moment).__name__}")
    if moment.utcoffset() is None:
        raise SearchError(f"{name} is a naive datetime; give it a time zone, such as tzinfo=UTC")
    return (moment - EPOCH) // timedelta(microseconds=1) * 1000


def _field(key: object) -> int | str:
    field = key_from(key) if isinstance(key, str) else key
    if isinstance(field, str) and field:
        return field
    if isinstance(field, int) and not isinstance(field, bool) and field > 0:
        return int(field)
    raise SearchError(f"where: {key!r} is neither a tag nor a field name")


def _value(key: object, value: object) -> str | bytes:
    # The value is never quoted, as it may be a secret.
    value = value.value if isinstance(value, Enum) else value
    if isinstance(value, str):
        return value
    if isinstance(value, bytes):
        return value.decode() if value.isascii() else value
    if not isinstance(value, int | float | Decimal):
        raise SearchError(f"where: give {key} as text, bytes or a number, not as a {type(value).__name__}")
    try:
        return format_number(value)
    except ValueError as error:
        raise SearchError(f"where: the value of {key} {error}") from None


def _needle(value: str | bytes) -> bytes:
    """Bytes that a field with this value has in any encoding, since all keep ASCII as it is."""
    if isinstance(value, bytes):
        return b"=%b\x01" % value
    return max(re.findall(r"[\x00-\x7f]+", f"={value}\x01"), key=len).encode()  # type: ignore[no-any-return]

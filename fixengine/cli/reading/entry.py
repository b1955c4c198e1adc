"""A message made ready for people: named, nested and with its secrets masked."""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

from fixengine._outline import Row
from fixengine.cli.reading.fields import Pair
from fixengine.codec import mask
from fixengine.codec.wire import SECRET_TAGS

MASK = b"***"
_SHORTEST_PASSWORD = 6
"""A shorter one would be found by chance in ordinary values."""


class Fault(NamedTuple):
    kind: str
    """What a session does about it: "garbled" is ignored, "reject" and "rule" are answered."""
    tag: int | None
    reason: int | None
    """SessionRejectReason(373) for a reject, BusinessRejectReason(380) for a rule."""
    text: str


@dataclass
class Entry:
    """All that filters and views get to see. It holds no secret."""

    line: int
    time: str | None
    direction: str | None
    name: str | None
    version: str
    assumed: bool
    """Whether nothing in the log gave the version."""
    rows: list[Row]
    pairs: list[Pair]
    faults: list[Fault] = field(default_factory=list)
    session: str | None = None
    """For a message that was seen on a running session, and so has no line."""

    def first(self, tag: int) -> str | None:
        return next((row.text for row in self.rows if row.tag == tag), None)


class Secrets:
    def __init__(self, extra_tags: list[int], password: bytes = b"") -> None:
        """`password` is hidden in every field, since a peer may quote it with no tag."""
        self._password = password if len(password) >= _SHORTEST_PASSWORD else b""
        self.tags = SECRET_TAGS.union(extra_tags)
        # What the codec's mask misses: a tag broken over two lines, or after an escaped SOH's last digit.
        tags = "|".join("".join(rf"{digit}(?: *[\r\n]\s*)?" for digit in str(tag)) for tag in self.tags)
        self._quoted = re.compile(rf"(?:(?<=01)|(?<!\d))({tags})=[^\x01]+".encode())

    def masked(self, pairs: list[Pair]) -> list[Pair]:
        return [(tag, MASK if tag in self.tags else self._within(value)) for tag, value in pairs]

    def _within(self, value: bytes) -> bytes:
        """A value may quote a Logon."""
        if self._password:
            value = value.replace(self._password, MASK)
        return self._quoted.sub(rb"\1=" + MASK, mask(value, self.tags)) if b"=" in value else value

"""Finds routing loops that hops cannot show.

A session before FIX 4.3 carries no hops, so a message could circle such hubs for ever. The first hub of a
loop sees it twice within moments: once from outside, and then from another hub. Only a message of such a
version that is bound for a further hub is remembered, so other traffic pays nothing.
"""

from collections import OrderedDict
from time import monotonic

from fixengine.codec import Message

_SECONDS, _MESSAGES = 60.0, 50_000


class Loops:
    def __init__(self) -> None:
        self._recent: OrderedDict[int, tuple[str, float]] = OrderedDict()
        """A message's fingerprint, the session that it came from, and when."""

    def came_back(self, source: str, message: Message) -> bool:
        if (message.version or "") >= "FIX.4.3":
            return False
        header, now = message.header, monotonic()
        recent = self._recent
        while recent and (len(recent) >= _MESSAGES or next(iter(recent.values()))[1] < now - _SECONDS):
            recent.popitem(last=False)
        fingerprint = hash(
            (header.get(115) or header.get(49), header[128], message.msg_type, *message.items())
        )
        first_from, _ = recent.get(fingerprint, (source, now))
        if first_from != source and header.get(115):
            return True
        recent[fingerprint] = source, now
        recent.move_to_end(fingerprint)
        return False

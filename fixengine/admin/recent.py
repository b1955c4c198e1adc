"""Each session's latest frames.

`tap` runs on the message path, so it works by the batch and keeps references only. What it keeps is
unmasked: `decoding.describe` is the only way out. The directions are kept apart, so that a flood of market
data cannot push out the orders that went the other way.
"""

from collections import deque
from collections.abc import Iterable, Sequence
from time import time
from typing import NamedTuple, TypeAlias

from fixengine.codec import Decoder, Garbled
from fixengine.session.session import Session

MAX_MESSAGES = 50
MAX_BYTES = 64 * 1024
"""Both are for one direction of one session."""
MAX_FRAME = 32 * 1024
"""Of a longer frame only the start is kept."""

_Batch: TypeAlias = tuple[int, float, Sequence[bytes | Garbled], int, Decoder]
"""The last frame's id, the time, the frames, their size, and the decoder of their connection."""


class Seen(NamedTuple):
    id: int
    time: float
    direction: str
    frame: bytes | Garbled
    decoder: Decoder
    """It knows the versions that the peer's Logon chose."""


class _Ring:
    __slots__ = ("batches", "count", "size")

    def __init__(self) -> None:
        self.batches: deque[_Batch] = deque()
        self.count = self.size = 0


class Recent:
    def __init__(self) -> None:
        self._rings: dict[str, dict[Session, _Ring]] = {"in": {}, "out": {}}
        self._last_id = 0

    def tap(
        self, session: Session, direction: str, frames: Sequence[bytes | Garbled], decoder: Decoder
    ) -> None:
        ring = self._rings[direction].get(session)
        if ring is None:
            ring = self._rings[direction][session] = _Ring()
        kept = frames[-MAX_MESSAGES:]
        try:
            size = sum(map(len, kept))  # type: ignore[arg-type]
        except TypeError:  # Garbled input is too rare to test each frame for.
            size = MAX_BYTES
        if size > MAX_FRAME:
            offered = len(kept)
            kept, size = _fit(kept)
            if len(kept) < offered:  # Older frames would stand before a hole.
                ring = self._rings[direction][session] = _Ring()
        elif not kept:
            return
        batches = ring.batches
        self._last_id = last_id = self._last_id + len(kept)
        batches.append((last_id, time(), kept, size, decoder))
        count, size = ring.count + len(kept), ring.size + size
        while size > MAX_BYTES or count - len(batches[0][2]) >= MAX_MESSAGES:
            oldest = batches.popleft()
            count -= len(oldest[2])
            size -= oldest[3]
        ring.count, ring.size = count, size

    def of(self, session: Session) -> list[Seen]:
        """Newest first."""
        seen: list[Seen] = []
        for direction, rings in self._rings.items():
            seen += [
                Seen(last_id - back, when, direction, frame, decoder)
                for last_id, when, frames, _, decoder in reversed(rings.get(session, _Ring()).batches)
                for back, frame in enumerate(reversed(frames))
            ][:MAX_MESSAGES]
        return sorted(seen, key=lambda message: -message.id)

    def keep_only(self, sessions: Iterable[Session]) -> None:
        """Forget sessions that were removed."""
        present = set(sessions)
        for rings in self._rings.values():
            for session in rings.keys() - present:
                del rings[session]


def _fit(frames: Sequence[bytes | Garbled]) -> tuple[list[bytes | Garbled], int]:
    """The latest frames that fit MAX_BYTES, each cut to MAX_FRAME, and their size."""
    kept: list[bytes | Garbled] = []
    size = 0
    for frame in reversed(frames):
        if isinstance(frame, bytes):
            frame = frame[:MAX_FRAME]
            if size + len(frame) > MAX_BYTES:
                break
            size += len(frame)
        kept.append(frame)
    return kept[::-1], size

"""Remembers which spans of the journal may hold which ids, so that following a chain reads it only once."""

import asyncio
from array import array
from collections import deque
from collections.abc import Collection, Iterator
from enum import IntEnum
from typing import IO
from zlib import crc32

from fixengine.codec import hash_values
from fixengine.store.scan import Snapshot, Span

_READ_AHEAD = 3
_FEW = 16


class IdKind(IntEnum):
    """Keeps equal values of different meaning apart."""

    CL_ORD_ID = 1
    ORDER_ID = 2
    REF_SEQ_NUM = 3


TAGS = {IdKind.CL_ORD_ID: (11, 41, 379), IdKind.ORDER_ID: (37,), IdKind.REF_SEQ_NUM: (45,)}
_SEEDS = {tag: kind.value for kind, tags in TAGS.items() for tag in tags}


class IdIndex:
    """A hash of each id, span by span. Using it keeps the loop busy, so it is not for an engine's loop."""

    def __init__(self, file: IO[bytes]) -> None:
        """The hashes go to `file`, since they grow with the journal."""
        self.spans: list[Span] = []
        self._file = file
        self._sizes: list[int] = []

    async def build(self, snapshot: Snapshot) -> None:
        """Read all that the snapshot has. The medium fetches ahead while we pick out the ids."""
        self.spans = [span async for span in snapshot.spans()]
        ahead: deque[asyncio.Task[bytes]] = deque()
        try:
            for span in self.spans:
                ahead.append(asyncio.create_task(snapshot.content(span)))
                if len(ahead) > _READ_AHEAD:
                    self._add(await ahead.popleft())
            while ahead:
                self._add(await ahead.popleft())
        finally:
            await asyncio.gather(*ahead, return_exceptions=True)

    def find(self, kind: IdKind, ids: Collection[bytes]) -> Iterator[tuple[int, list[bytes]]]:
        """The index of each span that may hold any of these, and which."""
        hashes = {each: crc32(each, kind) for each in ids}
        packed = {each: array("I", [key]).tobytes() for each, key in hashes.items()}
        keys = set(hashes.values())
        self._file.seek(0)
        for index, size in enumerate(self._sizes):
            block = self._file.read(size)
            if len(ids) <= _FEW:
                held = [each for each, key in packed.items() if key in block]
            else:
                present = keys.intersection(array("I", block))
                held = [each for each, key in hashes.items() if key in present]
            if held:
                yield index, held

    def _add(self, content: bytes) -> None:
        self._sizes.append(self._file.write(hash_values(content, _SEEDS)))

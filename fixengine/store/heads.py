"""Turns batches into the parts of a commit, knowing where each session's last one left off."""

import struct
from collections.abc import Iterable
from dataclasses import replace
from datetime import datetime

from fixengine.store import record
from fixengine.store.errors import StoreError
from fixengine.store.packing import pack_part, pack_parts
from fixengine.store.parts import Head, Moved
from fixengine.store.record import Extras, Part
from fixengine.store.scramble import Scrambler
from fixengine.store.values import MAX_SEQ_NUM, Batch, Profile


class Heads:
    def __init__(self) -> None:
        self._heads: dict[str, Head] = {}
        self._introductions: dict[str, tuple[Profile, datetime | None]] = {}
        self._scramblers: dict[str, Scrambler] = {}

    def place(self, identity: str) -> tuple[int, int, int] | None:
        """A loaded session's id, its period's number, and the highest stored MsgSeqNum."""
        head = self._heads.get(identity)
        return head and (head[0], head[1], head[3])

    def resume(
        self, identity: str, profile: Profile, session: int, period: int, next_out: int, last_stored: int
    ) -> None:
        self._heads[identity] = session, period, next_out, last_stored, None, b"", not profile.mask_tags
        self._introduce(identity, profile, None)

    def begin(
        self, identity: str, profile: Profile, session: int, started: datetime, period: int = 1
    ) -> None:
        """A new session, which is stored by its first commit."""
        self._heads[identity] = session, period - 1, 1, 0, None, b"", not profile.mask_tags
        self._introduce(identity, profile, started)

    def pack(self, batches: Iterable[Batch]) -> tuple[list[Part], Moved]:
        """Nothing changes until `confirm` is given the second result, so a failed commit can be repeated."""
        return pack_parts(batches, self._heads, self._pack)

    def confirm(self, moved: Moved) -> None:
        self._heads.update(moved)

    def _pack(self, batch: Batch, head: Head | None) -> tuple[Part, Head]:
        identity, next_out = batch.identity, batch.next_out
        if head is None:
            raise StoreError(f"{identity} was not loaded from the store before its first commit")
        session, period, unused, last_stored, marks, packed_marks, unscrambled = head
        if not unscrambled:
            batch = _scrambled(batch, self._scramblers[identity])
        extras, starts = self._extras(batch, first=marks is None)
        if starts:
            period, unused, last_stored = period + 1, 1, 0
        if batch.marks is not marks:
            marks, packed_marks = batch.marks, record.pack_marks(batch.marks)
        if (first := next_out - len(batch.messages)) < unused:
            raise StoreError(f"{identity}: MsgSeqNum {first} is below the next unused one, {unused}")
        try:
            part = pack_part(session, period, last_stored, packed_marks, batch, extras)
        except struct.error:
            raise StoreError(f"{identity}: a sequence number is outside 1 to {MAX_SEQ_NUM}") from None
        if first < next_out:
            last_stored = next_out - 1
        return part, (session, period, next_out, last_stored, marks, packed_marks, unscrambled)

    def _introduce(self, identity: str, profile: Profile, started: datetime | None) -> None:
        self._introductions[identity] = profile, started
        if profile.mask_tags:
            self._scramblers[identity] = Scrambler(profile.mask_tags)

    def _extras(self, batch: Batch, *, first: bool) -> tuple[bytes, bool]:
        """Also says whether a period starts."""
        introduction, started = None, batch.starts_period
        if first:
            profile, created = self._introductions[batch.identity]
            introduction, started = (batch.identity, profile), started or created
        if not (introduction or started or batch.changes):
            return b"", False
        period = (started, batch.time) if started else None
        return record.pack_extras(Extras(introduction, period, batch.changes)), period is not None


def _scrambled(batch: Batch, scramble: Scrambler) -> Batch:
    arrivals = [(*arrival[:4], list(map(scramble, arrival[4]))) for arrival in batch.arrivals]
    if (changes := batch.changes) is not None:
        set_aside = {place: item for place, item in changes.queued.items() if item and item.reason}
        scrambled = {place: item._replace(frame=scramble(item.frame)) for place, item in set_aside.items()}
        changes = replace(changes, queued=changes.queued | scrambled)
    return replace(batch, arrivals=arrivals, changes=changes)

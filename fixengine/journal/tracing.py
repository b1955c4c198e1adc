"""Fetches the messages that the trail of an order asks for, until it asks for no more."""

from bisect import bisect_left
from collections.abc import Collection, Mapping, Sequence
from tempfile import SpooledTemporaryFile

from fixengine.codec.wire import walk
from fixengine.journal.directory import Described
from fixengine.journal.id_index import TAGS, IdIndex, IdKind
from fixengine.journal.orders import Sighting, Trail, trail_of
from fixengine.store.scan import Found, Sieve, Snapshot
from fixengine.store.values import Kind

_INDEX_IN_MEMORY = 16 * 1024 * 1024
_DAY = 86400 * 10**9
_MAX_NEEDLES = 24


async def trace(
    order: str, snapshot: Snapshot, sessions: Mapping[int, Described]
) -> tuple[list[Found], bool]:
    """An order's entries in order. Also says whether the id is an OrderID that unrelated orders have."""
    with SpooledTemporaryFile(_INDEX_IN_MEMORY) as file:
        index = IdIndex(file)
        await index.build(snapshot)
        search = _Search(snapshot, index, sessions)
        encodings = {session.vocabulary.encoding for session in sessions.values()}
        spellings = {order.encode(encoding, "backslashreplace") for encoding in encodings}
        trails = [await search.follow(spelling) for spelling in spellings]
    positions = {position for trail in trails for position in trail.positions}
    return [search.found[position] for position in sorted(positions)], any(trail.shared for trail in trails)


class _Search:
    def __init__(self, snapshot: Snapshot, index: IdIndex, sessions: Mapping[int, Described]) -> None:
        self.found: dict[int, Found] = {}
        self._snapshot = snapshot
        self._index = index
        self._sessions = sessions
        self._sightings: list[Sighting] = []
        self._cl_ord_ids: set[bytes] = set()
        """Those that have been fetched."""
        self._order_ids: dict[bytes, list[int]] = {}
        """For each, the spans that are still to be fetched."""
        self._spans_at_once = 1

    async def follow(self, sought: bytes) -> Trail:
        trail = trail_of(sought, self._sightings)
        while await self._fetch_cl_ord_ids(trail) or await self._fetch_order_ids(trail):
            trail = trail_of(sought, self._sightings)
        await self._fetch_all(IdKind.REF_SEQ_NUM, trail.seq_nums)
        for rejected, reject in trail_of(sought, self._sightings).rejects:
            await self._fetch_between(rejected, reject)
        return trail_of(sought, self._sightings)

    async def _fetch_cl_ord_ids(self, trail: Trail) -> bool:
        if new := set(trail.cl_ord_ids) - self._cl_ord_ids:
            self._cl_ord_ids |= new
            await self._fetch_all(IdKind.CL_ORD_ID, new)
        return bool(new)

    async def _fetch_order_ids(self, trail: Trail) -> bool:
        """A few spans at a time: an OrderID that all reports have is found out before it fills memory."""
        if new := set(trail.order_ids) - self._order_ids.keys():
            self._order_ids |= {each: [] for each in new}
            self._spans_at_once = 1
            for span, ids in self._index.find(IdKind.ORDER_ID, new):
                for each in ids:
                    self._order_ids[each].append(span)
        wanted: dict[int, list[bytes]] = {}
        for each in trail.order_ids:
            for span in self._order_ids[each][: self._spans_at_once]:
                wanted.setdefault(span, []).append(each)
            del self._order_ids[each][: self._spans_at_once]
        self._spans_at_once *= 2
        for span, ids in wanted.items():
            await self._fetch(span, TAGS[IdKind.ORDER_ID], ids)
        return bool(wanted)

    async def _fetch_between(self, rejected: Sighting, reject: Sighting) -> None:
        """Look back from a reject for what would show that it is about a message of a later period."""
        spans, seq_num = self._index.spans, reject.first[45]
        first, last = (bisect_left(spans, s.position, key=lambda span: span.last) for s in (rejected, reject))
        for span in range(last, first - 1, -1):
            known = len(self._sightings)
            await self._fetch(span, [34], [seq_num])
            await self._fetch(span, [35], [b"A"])
            if any(
                (s.session, s.inward, s.first.get(34)) == (rejected.session, rejected.inward, seq_num)
                for s in self._sightings[known:]
                if rejected.position < s.position < reject.position
            ):
                return

    async def _fetch_all(self, kind: IdKind, ids: Collection[bytes]) -> None:
        for span, held in self._index.find(kind, ids):
            await self._fetch(span, TAGS[kind], held)

    async def _fetch(self, span: int, tags: Sequence[int], values: Collection[bytes]) -> None:
        """Take in a span's messages that may have one of these values under one of these tags."""
        fields = {b"%d=%b" % (tag, value) for tag in tags for value in values}
        # Each needle costs a pass over the bytes, so one serves for several tags.
        prefix = b"%d" % tags[0] if len(tags) == 1 else b""
        needles = [b"%b=%b\x01" % (prefix, value) for value in values] if len(values) <= _MAX_NEEDLES else []
        sieve = Sieve(sessions=frozenset(self._sessions), any_of=needles)
        for found in await self._snapshot.entries(self._index.spans[span], sieve):
            entry = found.entry
            if entry.position in self.found or fields.isdisjoint(entry.frame.split(b"\x01")):
                continue
            session, frame = self._sessions[entry.session], entry.frame
            shown = (
                (tag, frame[value:end])
                for tag, _, value, end in walk(frame, session.vocabulary.length_tags)
                if tag is not None and tag not in session.mask_tags
            )
            inward = entry.kind in (Kind.RECEIVED, Kind.DISCARDED)
            self.found[entry.position] = found
            self._sightings.append(
                Sighting.of(entry.position, entry.session, inward, entry.time // _DAY, shown)
            )

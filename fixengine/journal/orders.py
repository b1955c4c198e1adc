"""Decides which messages belong to one order. It has no I/O: it sees messages, and says what to look for.

An id means something only on its own session, and only until a later day uses it again. So ids are joined
into an order by evidence:
- A message with a ClOrdID and an OrigClOrdID joins the two.
- An OrderID joins the messages that carry it, unless it is also on the reports of an unrelated order.
- Two sessions are joined by a message that came in on one and went out on the other, or by reports that
  have both ClOrdID and OrderID in common.
- A reject belongs to the latest message with its RefSeqNum that went the other way on its session.
"""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import NamedTuple

_ID_TAGS = (11, 41, 37, 379)
"""ClOrdID, OrigClOrdID, OrderID and BusinessRejectRefID."""
_TAGS = frozenset({*_ID_TAGS, 17, 34, 35, 38, 39, 43, 45, 54, 55, 150, 372})
_REQUESTS = frozenset({b"D", b"F", b"G", b"AB", b"AC"})
_ABOUT_ONE_ORDER = _REQUESTS | {b"8", b"9", b"H", b"Q"}
_MASS_REQUESTS = frozenset({b"q", b"CA"})
_REJECTS = frozenset({b"3", b"j"})
_AMENDMENTS = frozenset({b"4", b"5", b"6", b"C", b"D", b"E"})
"""ExecTypes that continue an order whatever their ClOrdID: cancelled, replaced, expired and the like."""
_PLACEHOLDERS = frozenset(
    {b"", b"0", b"-", b"?", b"-1", b"NA", b"N/A", b"[N/A]", b"NONE", b"NULL", b"UNKNOWN"}
)


class Sighting(NamedTuple):
    """What matters of one message."""

    position: int
    session: Hashable
    inward: bool
    day: int
    first: Mapping[int, bytes]
    """The first value of each tag."""
    ids: tuple[tuple[int, bytes], ...]
    """Every id with its tag, of which a list or an allocation has many."""

    @classmethod
    def of(
        cls, position: int, session: Hashable, inward: bool, day: int, fields: Iterable[tuple[int, bytes]]
    ) -> "Sighting":
        """`fields` must leave out what is masked."""
        kept = [field for field in fields if field[0] in _TAGS]
        ids = tuple(field for field in kept if field[0] in _ID_TAGS)
        first = dict(reversed(kept))
        # Some engines pad their numbers with zeros.
        first.update((tag, first[tag].lstrip(b"0")) for tag in (34, 45) if tag in first)
        return cls(position, session, inward, day, first, ids)


class Trail(NamedTuple):
    """An order, as far as the messages seen so far show it."""

    positions: frozenset[int]
    """Of its messages."""
    cl_ord_ids: list[bytes]
    order_ids: list[bytes]
    """Messages with these may belong too. Look for the ClOrdIDs first, since OrderIDs are judged by them."""
    seq_nums: frozenset[bytes]
    """So may rejects with these as their RefSeqNum."""
    rejects: list[tuple[Sighting, Sighting]]
    """Each message and its reject. They are a pair unless a Logon or the same MsgSeqNum lies between them."""
    shared: bool
    """The id that was asked for is an OrderID that unrelated orders have."""


class _Id(NamedTuple):
    is_order_id: bool
    session: Hashable
    value: bytes
    use: int
    """Counts the days on which it was given to a new order."""


class _Groups:
    """Disjoint sets."""

    def __init__(self) -> None:
        self._parents: dict[Hashable, Hashable] = {}

    def root(self, item: Hashable) -> Hashable:
        parents = self._parents
        while (parent := parents.get(item, item)) != item:
            parents[item] = item = parents.get(parent, parent)
        return item

    def join(self, *items: Hashable) -> None:
        for item in items[1:]:
            self._parents[self.root(item)] = self.root(items[0])


def trail_of(sought: bytes, sightings: Iterable[Sighting]) -> Trail:
    """The order, or on several sessions or days the orders, with this ClOrdID or OrderID."""
    seen = sorted(sightings, key=lambda sighting: sighting.position)
    groups = _Groups()
    ids = _cl_ord_ids(sought, seen)
    _join(groups, seen, ids)
    shared = _add_order_ids(groups, seen, ids)
    _join(groups, seen, ids)
    for sighting, other in _crossings(seen, ids):
        groups.join(ids[sighting.position][0], ids[other.position][0])

    named = [s for s in seen if any(tag != 37 and value == sought for tag, value in s.ids if tag != 379)]
    roots = {groups.root(each) for found in ids.values() for each in found if each.value == sought}
    roots.update(groups.root(each) for s in named if _is_about_one(s) for each in ids[s.position])
    positions = {s.position for s in named}
    positions.update(at for at, found in ids.items() if any(groups.root(each) in roots for each in found))
    rejects = list(_rejects(seen, positions))
    positions.update(reject.position for _, reject in rejects)

    own = [each for found in ids.values() for each in found if groups.root(each) in roots]
    # An OrderID only seems shared until the replaces that tie its ClOrdIDs have been seen.
    doubted = {s.session: s for s in reversed(seen) if s.first.get(37) == sought and ids[s.position]}
    tried = {groups.root(ids[s.position][0]) for s in doubted.values()}
    own += [each for found in ids.values() for each in found if groups.root(each) in tried]
    is_shared = _is_placeholder(sought) or any(value == sought for _, value in shared)
    return Trail(
        frozenset(positions),
        list(dict.fromkeys([sought, *(each.value for each in own if not each.is_order_id)])),
        list(dict.fromkeys([sought] * (not is_shared) + [each.value for each in own if each.is_order_id])),
        frozenset(s.first[34] for s in seen if s.position in positions and 34 in s.first),
        rejects,
        is_shared,
    )


def _cl_ord_ids(sought: bytes, seen: list[Sighting]) -> dict[int, list[_Id]]:
    """By position."""
    of_many = {(s.session, s.first.get(11)) for s in seen if s.first.get(35) in _MASS_REQUESTS}
    uses: dict[tuple[Hashable, bytes], tuple[int, int]] = {}
    ids: dict[int, list[_Id]] = {}
    for sighting in seen:
        session, first = sighting.session, sighting.first
        if first.get(35) in _REQUESTS and 11 in first:
            use, day = uses.get((session, first[11]), (0, None))
            uses[session, first[11]] = use + (day != sighting.day), sighting.day
        refers_to_order = first.get(35) == b"j" and first.get(372, b"D") in _ABOUT_ONE_ORDER - {b"8"}
        ids[sighting.position] = [
            _Id(False, session, value, uses.get((session, value), (0,))[0])
            for tag, value in sighting.ids
            if tag in (11, 41) or (tag == 379 and refers_to_order)
            if (session, value) not in of_many and (value == sought or not _is_placeholder(value))
        ]
    return ids


def _add_order_ids(
    groups: _Groups, seen: list[Sighting], ids: dict[int, list[_Id]]
) -> set[tuple[Hashable, bytes]]:
    """Adds those that name one order. Returns the others, with their sessions."""
    owners: dict[tuple[Hashable, bytes], tuple[int, int, set[Hashable]]] = {}
    """Its use, the day on which it was last seen, and the chains of ClOrdIDs that may have it."""
    shared = set()
    found = []
    for sighting in seen:
        for value in (value for tag, value in sighting.ids if tag == 37 and not _is_placeholder(value)):
            key = sighting.session, value
            use, day, chains = owners.get(key) or (0, sighting.day, set())
            own = ids[sighting.position] if _is_about_one(sighting) else []
            if own and (chain := groups.root(own[0])) not in chains:
                if chains and _stands_alone(sighting):
                    if day == sighting.day:
                        shared.add(key)
                    use, chains = use + 1, set()
                chains.add(chain)
            owners[key] = use, sighting.day, chains
            found.append((sighting.position, _Id(True, *key, use)))
    for position, order_id in found:
        if (order_id.session, order_id.value) not in shared:
            ids[position].append(order_id)
    return shared


def _join(groups: _Groups, seen: list[Sighting], ids: dict[int, list[_Id]]) -> None:
    for sighting in filter(_is_about_one, seen):
        groups.join(*ids[sighting.position])


def _crossings(seen: list[Sighting], ids: dict[int, list[_Id]]) -> Iterator[tuple[Sighting, Sighting]]:
    """Pairs of messages on different sessions that are about the same order."""
    earlier: dict[Hashable, Sighting] = {}
    for sighting in seen:
        first, own = sighting.first, ids[sighting.position]
        if not (own and _is_about_one(sighting)):
            continue
        # A hub that gives orders ClOrdIDs of its own still passes on the venue's OrderID and ExecID.
        is_report = first[35] == b"8" and own[-1].is_order_id
        tags = (35, 37, 17) if is_report and 17 in first else (35, 11, 41, 55, 54, 38)
        passed_on = sighting.day, *map(first.get, tags)
        keys: list[tuple[Hashable, bool, bool]] = [(passed_on, not sighting.inward, sighting.inward)]
        if is_report and 11 in first:
            keys.append(((sighting.day, first[11], first[37]), True, True))
        for key, looks, is_kept in keys:
            if looks and (other := earlier.get(key)) and other.session != sighting.session:
                yield sighting, other
            if is_kept:
                earlier[key] = sighting


def _rejects(seen: list[Sighting], positions: set[int]) -> Iterator[tuple[Sighting, Sighting]]:
    numbered: dict[tuple[Hashable, bool], dict[bytes, Sighting]] = {}
    for sighting in seen:
        first = sighting.first
        if first.get(35) in _REJECTS:
            rejected = numbered.get((sighting.session, not sighting.inward), {}).get(first.get(45, b""))
            if (
                rejected
                and rejected.position in positions
                and first.get(372) in (None, rejected.first.get(35))
            ):
                yield rejected, sighting
        if not (seq_num := first.get(34)):
            continue
        latest = numbered.setdefault((sighting.session, sighting.inward), {})
        if first.get(35) == b"A":
            # A Logon with a number that has been used shows a reset.
            for used in [used for used in latest if (len(used), used) >= (len(seq_num), seq_num)]:
                del latest[used]
        if first.get(43) != b"Y" or first.get(35) != b"4":
            latest[seq_num] = sighting


def _is_about_one(sighting: Sighting) -> bool:
    return sighting.first.get(35) in _ABOUT_ONE_ORDER


def _stands_alone(sighting: Sighting) -> bool:
    """Whether its ClOrdID, if nothing else ties that to an order, is an order of its own."""
    first = sighting.first
    if not _is_placeholder(first.get(41, b"")):
        return True
    return first[35] == b"8" and first.get(150, first.get(39)) not in _AMENDMENTS


def _is_placeholder(value: bytes) -> bool:
    return value.upper() in _PLACEHOLDERS

"""Format 2 as bytes. docs/store-format.md has the same layout for people; it cannot change once released.

A commit holds parts, one for each batch. A part holds a session's state and its runs. A run is entries of
one kind with consecutive positions. Runs are copied into the tables as they are, never parsed and rewritten.
"""

import json
import struct
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from itertools import accumulate, pairwise
from typing import Any, NamedTuple, TypeAlias
from zlib import crc32

from fixengine.dictionary.versions import APPL_VER_IDS, version_of
from fixengine.store.scramble import unscrambled
from fixengine.store.values import (
    MAX_SEQ_NUM,
    Arrival,
    Batch,
    Cause,
    Changes,
    Extent,
    Kind,
    Marks,
    Note,
    Profile,
    Queued,
    SessionRecord,
    StoredEntry,
    StoredMessage,
)

_COMMIT = struct.Struct("<Qq")
_PART = struct.Struct("<IIIIII")
_STATE = struct.Struct("<QQQq")
_RUN = struct.Struct("<qqQQIIBB")
_NOTE = struct.Struct("<BH")
_HAS_NOTES = 0x80
_SENT = Kind.SENT.value
VERSION_CODES: dict[str | None, int] = {version: int(code) for version, code in APPL_VER_IDS.items()}
_SEED_MODULUS = 2**32 - 5

Part: TypeAlias = tuple[int, int, bytes, bytes, bytes, bytes]
"""Session id, period number, state, received runs, sent run, extras."""
Commit: TypeAlias = tuple[int, int, Sequence[Part]]
"""Its number, the first position that it leaves unused, and its parts."""


UNPARSABLE = (struct.error, ValueError, TypeError, KeyError)
"""What the functions here raise for bytes that are not what they expect."""


class BadRecord(Exception):
    """Bytes that fail their checksum."""


class Run(NamedTuple):
    position: int
    time: int
    seq_num: int
    """Of the first message, if the run was sent."""
    previous: int
    """The period's highest stored MsgSeqNum before this run, by which a missing one shows."""
    length: int
    kind: int
    version: str | None
    has_notes: bool
    body: bytes

    def strings(self) -> list[bytes]:
        """The frames, and then any notes."""
        count = self.length * (1 + self.has_notes)
        ends = accumulate(struct.unpack_from(f"<{count}I", self.body), initial=4 * count)
        return [self.body[start:stop] for start, stop in pairwise(ends)]

    def entries(self, session: int) -> Iterator[StoredEntry]:
        for position, frame in enumerate(self.strings()[: self.length], self.position):
            yield StoredEntry(position, self.time, session, self.kind, self.version, unscrambled(frame))

    def messages(self) -> Iterator[StoredMessage]:
        strings, length = self.strings(), self.length
        for index in range(length):
            note = _unpack_note(strings[length + index]) if self.has_notes else None
            yield StoredMessage(self.seq_num + index, strings[index], note)


class Extras(NamedTuple):
    """What a part says beyond its state and its runs."""

    introduction: tuple[str, Profile] | None = None
    """The session's identity and profile, in its first part after it was loaded."""
    period: tuple[datetime, int] | None = None
    """For a period that begins with this part: its start, and the time in ns at which the last one ended."""
    changes: Changes | None = None


class Unpacked(NamedTuple):
    """Extras as the indexer needs them: a queued item stays in the bytes that its row will have."""

    introduction: tuple[str, Profile] | None
    period: tuple[datetime, int] | None
    failed: Sequence[tuple[int, str | None]]
    queued: Sequence[tuple[int, int, bytes | None]]
    keys: Mapping[str, int | None]


def pack_part(session: int, period: int, previous: int, marks: bytes, batch: Batch, extras: bytes) -> Part:
    """`previous` is the highest stored MsgSeqNum so far. Raises struct.error for a number out of range."""
    if batch.next_out > MAX_SEQ_NUM + 1:
        raise struct.error("next_out is too large")
    sent, last_stored = (
        (_pack_sent(batch, previous), batch.next_out - 1) if batch.messages else (b"", previous)
    )
    state = pack_numbers(batch.next_in, batch.next_out, last_stored, batch.unhandled) + marks
    return session, period, state, pack_arrivals(batch.arrivals), sent, extras


def pack_commit(number: int, next_position: int, parts: Sequence[Part]) -> bytes:
    pieces = [_COMMIT.pack(number, next_position)]
    for session, period, state, received, sent, extras in parts:
        head = _PART.pack(session, period, len(state), len(received), len(sent), len(extras))
        pieces += head, state, received, sent, extras
    return b"".join(pieces)


def number_of(commit: bytes) -> int:
    return int.from_bytes(commit[:8], "little")


def unpack_commit(data: bytes) -> Commit:
    """The medium has checked `data` against its checksum."""
    parts: list[Part] = []
    at = _COMMIT.size
    while at < len(data):
        session, period, *sizes = _PART.unpack_from(data, at)
        ends = list(accumulate(sizes, initial=at + _PART.size))
        state, received, sent, extras = (data[start:stop] for start, stop in pairwise(ends))
        parts.append((session, period, state, received, sent, extras))
        at = ends[-1]
    number, next_position = _COMMIT.unpack_from(data)
    return number, next_position, parts


pack_numbers = _STATE.pack
"""next_in, next_out, the highest stored MsgSeqNum and `unhandled`. The marks follow, to make a state."""


def pack_marks(marks: Marks) -> bytes:
    given = {key: value for key, value in marks._asdict().items() if value != Marks._field_defaults[key]}
    for key in given.keys() & {"unsent", "withdrawn"}:
        given[key] = [(numbers.start, numbers.stop) for numbers in given[key]]
    return _dump(given)


def unpack_state(state: bytes, started: datetime) -> tuple[SessionRecord, int]:
    """Also returns the highest stored MsgSeqNum."""
    next_in, next_out, last_stored, unhandled = _STATE.unpack_from(state)
    given = json.loads(state[_STATE.size :])
    marks = Marks(
        tuple(range(*ends) for ends in given.get("unsent", ())),
        given.get("numbered_from", 0),
        given.get("running", False),
        tuple(given["attempt"]) if "attempt" in given else None,
        Extent(*given.get("outbox", ())),
        Extent(*given.get("notices", ())),
        tuple(range(*ends) for ends in given.get("withdrawn", ())),
        given.get("notice_attempts", 0),
        given.get("outdated_below"),
        given.get("routed", False),
        given.get("rewound", 0),
        given.get("sent_for", 0),
    )
    return SessionRecord(next_in, next_out, started, marks, unhandled), last_stored


def unhandled_of(state: bytes) -> int:
    return int(_STATE.unpack_from(state)[3])


def pack_arrivals(arrivals: Sequence[Arrival]) -> bytes:
    packed = []
    for position, time, kind, version, frames in arrivals:
        packed.append(
            _pack_run(position, time, 0, 0, len(frames), kind, VERSION_CODES.get(version, 0), frames)
        )
    return b"".join(packed)


def _pack_sent(batch: Batch, previous: int) -> bytes:
    strings, kind = batch.messages, _SENT
    count = len(strings)
    first = batch.next_out - count
    if notes := batch.notes:
        strings = [*strings, *[pack_note(notes.get(seq_num)) for seq_num in range(first, batch.next_out)]]
        kind |= _HAS_NOTES
    return _pack_run(batch.position, batch.time, first, previous, count, kind, 0, strings)


def _pack_run(
    position: int,
    time: int,
    seq_num: int,
    previous: int,
    count: int,
    kind: int,
    version: int,
    strings: Sequence[bytes],
) -> bytes:
    body = b"".join([struct.pack(f"<{len(strings)}I", *map(len, strings)), *strings])
    return _RUN.pack(position, time, seq_num, previous, count, len(body), kind, version) + body


def runs(data: bytes) -> Iterator[Run]:
    at = 0
    while at < len(data):
        position, time, seq_num, previous, count, size, kind, code = _RUN.unpack_from(data, at)
        at += _RUN.size + size
        version = version_of(str(code)) if code else None
        has_notes, body = kind >= _HAS_NOTES, data[at - size : at]
        yield Run(position, time, seq_num, previous, count, kind & ~_HAS_NOTES, version, has_notes, body)


def bounds_of(data: bytes) -> tuple[int, int, int, int, int]:
    """Of these runs: the first and last position, the last MsgSeqNum, and the earliest and latest time."""
    at, times = 0, []
    while at < len(data):
        position, time, seq_num, _, count, size, _, _ = _RUN.unpack_from(data, at)
        at += _RUN.size + size
        # They are in no order: a message keeps its time while it waits behind a gap, and clocks step.
        times.append(time)
    return _RUN.unpack_from(data)[0], position + count - 1, seq_num + count - 1, min(times), max(times)


def pack_extras(extras: Extras) -> bytes:
    given: dict[str, object] = {}
    if extras.introduction:
        given["identity"], given["profile"] = extras.introduction[0], extras.introduction[1]._asdict()
    if extras.period:
        given["started"], given["ended"] = extras.period[0].isoformat(), extras.period[1]
    if changes := extras.changes:
        given["failed"] = list(changes.failed.items())
        given["keys"] = changes.keys
        given["queued"] = [
            (*place, item and pack_queued(item).decode("latin-1")) for place, item in changes.queued.items()
        ]
    return _dump(given)


def unpack_extras(data: bytes) -> Unpacked:
    given = json.loads(data)
    introduction = period = None
    if "identity" in given:
        introduction = given["identity"], _profile(given["profile"])
    if "started" in given:
        period = datetime.fromisoformat(given["started"]), given["ended"]
    queued = [
        (queue, place, item and item.encode("latin-1")) for queue, place, item in given.get("queued", ())
    ]
    return Unpacked(introduction, period, given.get("failed", ()), queued, given.get("keys", {}))


def pack_profile(profile: Profile) -> bytes:
    return _dump(profile._asdict())


def unpack_profile(data: bytes) -> Profile:
    return _profile(json.loads(data))


def _profile(given: Mapping[str, Any]) -> Profile:
    basics = given["name"], given["version"], given["encoding"], tuple(given["mask_tags"])
    return Profile(*basics, given.get("extension_packs", False))


def pack_queued(item: Queued) -> bytes:
    strings = [item.frame, pack_note(item.note), pack_text(item.reason)]
    version = VERSION_CODES.get(item.version, 0)
    return _pack_run(0, 0, item.cause, 0, len(strings), Kind.UNSENT, version, strings)


def unpack_queued(data: bytes) -> Queued:
    run = next(runs(data))
    frame, note, reason = run.strings()
    return Queued(frame, _unpack_note(note) or Note(), unpack_text(reason), run.version, Cause(run.seq_num))


def pack_note(note: Note | None) -> bytes:
    if note is None:
        return b""
    key = pack_text(note.key or "")
    flags = note.posted | (note.key is not None) << 1 | (note.origin is not None) << 2
    return _NOTE.pack(flags, len(key)) + key + pack_text(note.origin or "")


def _unpack_note(data: bytes) -> Note | None:
    if not data:
        return None
    flags, size = _NOTE.unpack_from(data)
    key, origin = unpack_text(data[_NOTE.size : _NOTE.size + size]), unpack_text(data[_NOTE.size + size :])
    return Note(bool(flags & 1), key if flags & 2 else None, origin if flags & 4 else None)


def pack_text(text: str) -> bytes:
    """Users' text is stored as bytes, since a database's own text may refuse a NUL or a lone surrogate."""
    return text.encode("utf-8", "surrogatepass")


def unpack_text(data: bytes) -> str:
    return data.decode("utf-8", "surrogatepass")


def checksum(data: bytes, key: int) -> int:
    """A CRC-32 that also covers the key of the row that holds `data`."""
    return crc32(data, key % _SEED_MODULUS)


def verified(data: object, key: int, expected: object) -> bytes:
    if not isinstance(data, bytes) or checksum(data, key) != expected:
        raise BadRecord(f"row {key} fails its checksum")
    return data


def _dump(value: object) -> bytes:
    return json.dumps(value, separators=(",", ":")).encode()

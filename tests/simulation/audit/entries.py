"""The journal as a reader finds it, against what was committed."""

from fixengine.store.values import Kind
from tests.simulation.audit.frames import field_of, name_of


class Entries:
    def __init__(self, require):
        self._require = require
        self._entries = {}
        self._last = 0

    def committed(self, batches):
        new = []
        for batch in batches:
            for first, _, kind, _, frames in batch.arrivals:
                new += [(at, "in", kind != Kind.RECEIVED, frame) for at, frame in enumerate(frames, first)]
            new += [(at, "out", False, frame) for at, frame in enumerate(batch.messages, batch.position)]
        for position, *entry in sorted(new):
            self._require(position > self._last, f"gave out position {position} after {self._last}")
            self._entries[position], self._last = entry, position

    def expected(self, failed):
        return [
            (
                position,
                direction,
                discarded,
                field_of(frame, 35),
                int(field_of(frame, 34)),
                direction == "in" and not discarded and name_of(frame) in failed,
            )
            for position, (direction, discarded, frame) in self._entries.items()
        ]

    def compare(self, expected, entries):
        found = [
            (e.position, e.direction, e.discarded, e.message.msg_type, e.message.seq_num, bool(e.failure))
            for e in entries
        ]
        difference = sorted(set(found) ^ set(expected))
        self._require(found == expected, f"reads back another journal than it committed: {difference[:4]}")

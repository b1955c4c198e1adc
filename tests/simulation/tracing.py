"""Prints a run as it happens, to find out why a seed fails."""

import re

from fixengine.store import Batch
from tests.simulation.audit.frames import field_of, name_of

_ROUTINE = re.compile(rb"(?:^|\x01)(?:8|9|10|37|39|41|49|52|54|55|56|98|108|122|369|434|1137)=[^\x01]*")


def describe(value):
    if isinstance(value, bytes | bytearray):
        return _ROUTINE.sub(b"", value).replace(b"\x01", b" ").decode().strip()
    return describe_batch(value, _label) if isinstance(value, Batch) else str(value)


def describe_batch(batch, label):
    changes, marks = batch.changes, batch.marks
    parts = {
        "new period": batch.starts_period is not None,
        "next": (batch.next_in, batch.next_out),
        "unhandled": batch.unhandled,
        "in": [(run[0], "copy" * run[2], *map(label, run[4])) for run in batch.arrivals],
        "out": [label(frame) for frame in batch.messages],
        "unsent": marks.unsent,
        "withdrawn": marks.withdrawn,
        "attempt": marks.attempt,
        "queued": changes and {at: item and label(item.frame) for at, item in changes.queued.items()},
        "failed": changes and changes.failed,
    }
    return " ".join(f"{name}={part}" for name, part in parts.items() if part)


def _label(frame):
    return f"{field_of(frame, 34)}:{name_of(frame) or field_of(frame, 35)}"

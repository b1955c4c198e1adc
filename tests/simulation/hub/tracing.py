"""Prints a run as it happens, to find out why a seed fails."""

import re

from fixengine.store import Batch
from tests.simulation.hub.audit.books import name_of
from tests.simulation.hub.trader import Sent
from tests.simulation.hub.wire import Frame

_ROUTINE = re.compile(r"6|8|9|10|14|17|20|21|3[789]|40|52|54|60|98|108|122|15[01]|62[789]|630|1137")


def describe(value):
    if isinstance(value, bytes):
        return _fields(Frame(value))
    if isinstance(value, Sent):
        return f"35={value.type} 34={value.place[1]} {_fields(value.fields)}"
    if not isinstance(value, Batch):
        return str(value)
    changes, marks = value.changes, value.marks
    parts = {
        "new period": value.starts_period is not None,
        "next": (value.next_in, value.next_out),
        "unhandled": value.unhandled,
        "in": [(run[0], "copy" * run[2], *map(_label, run[4])) for run in value.arrivals],
        "out": [_label(data) for data in value.messages],
        "unsent": marks.unsent,
        "withdrawn": marks.withdrawn,
        "queued": changes and {at: item and _label(item.frame) for at, item in changes.queued.items()},
        "failed": changes and changes.failed,
    }
    return " ".join(f"{name}={part}" for name, part in parts.items() if part)


def _fields(fields):
    telling = {tag: value for tag, value in fields.items() if value and not _ROUTINE.fullmatch(tag)}
    return " ".join(f"{tag}={value!s:.70}" for tag, value in telling.items())


def _label(data):
    frame = Frame(data)
    return f"{frame.seq_num}:{name_of(frame) or frame.type}"

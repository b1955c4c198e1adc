"""Prints a run as it happens, to find out why a seed fails."""

import re

from fixengine.store import Batch
from tests.simulation.hub.audit.books import name_of
from tests.simulation.hub.trader import Sent
from tests.simulation.hub.wire import Frame
from tests.simulation.tracing import describe_batch

_ROUTINE = re.compile(r"6|8|9|10|14|17|20|21|3[789]|40|52|54|60|98|108|122|15[01]|62[789]|630|1137")


def describe(value):
    if isinstance(value, bytes):
        return _fields(Frame(value))
    if isinstance(value, Sent):
        return f"35={value.type} 34={value.place[1]} {_fields(value.fields)}"
    return describe_batch(value, _label) if isinstance(value, Batch) else str(value)


def _fields(fields):
    telling = {tag: value for tag, value in fields.items() if value and not _ROUTINE.fullmatch(tag)}
    return " ".join(f"{tag}={value!s:.70}" for tag, value in telling.items())


def _label(data):
    frame = Frame(data)
    return f"{frame.seq_num}:{name_of(frame) or frame.type}"

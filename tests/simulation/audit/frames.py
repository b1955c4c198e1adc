"""Reading frames without the engine's codec. Those of a simulation hold no data fields."""

import re

ORDER, REPORT = "H", "9"
_MAY_CHANGE = re.compile(rb"\x01(?:9|10|43|52|122)=[^\x01]*")


def field_of(frame, tag):
    return frame.partition(b"\x01%d=" % tag)[2].partition(b"\x01")[0].decode()


def name_of(frame):
    """Empty for a session message."""
    return f"no:{field_of(frame, 379)}" if field_of(frame, 35) == "j" else field_of(frame, 11)


def essence(frame):
    """Without what a new stamp or a replay changes."""
    return _MAY_CHANGE.sub(b"", frame)

"""The application under test, on the public interface: python broker.py SETTINGS."""

import sys
from itertools import count

from fixengine import Engine, Message, Session

engine = Engine.from_file(sys.argv[1])
ids = count(1)
snapshots = count(1)
turnover = 0.0


def report(cl_ord_id: str, symbol: str, side: str, quantity: str) -> Message:
    number = next(ids)
    return Message(
        "8",
        {
            37: f"O{number}",
            11: cl_ord_id,
            17: f"E{number}",
            150: "0",
            39: "0",
            55: symbol,
            54: side,
            38: quantity,
            151: quantity,
            14: "0",
        },
    )


@engine.on("D")
async def order(session: Session, message: Message) -> Message:
    return report(message[11], message[55], message[54], message[38])


@engine.on("W")
async def snapshot(session: Session, message: Message) -> Message | None:
    global turnover
    turnover += sum([float(entry[270]) * float(entry[271]) for entry in message.group(268)])
    return None if next(snapshots) % 100 else report("SYNC", message[55], "1", "0")


engine.run()

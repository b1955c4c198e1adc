"""Runs examples/market_data/publisher.py on ticks that a test orders.

Each line that arrives on the port in its argument is a number of ticks. It answers once they are published,
with the count of ticks so far, that of subscribers, and the next MsgSeqNum of a stalled one or else 0.
"""

import asyncio
import sys
from itertools import count

from fixengine import Message

DEPTH = 100
"""Books of about 3 KB, so that few are needed to fill loopback's buffers."""


async def ticks(publisher, port):
    """The symbols take turns, and a book's prices are the number of its tick."""
    reader, writer = await asyncio.open_connection("127.0.0.1", port)
    numbers, number = count(1), 0
    while line := await reader.readline():
        for _ in range(int(line)):
            number = next(numbers)
            entries = [{269: str(level % 2), 270: number, 271: 1000000} for level in range(DEPTH)]
            yield Message("W", {55: publisher.SYMBOLS[number % 3], 268: entries})
            await asyncio.sleep(0)
        stalled = next((each.next_out for each in publisher.subscribers if not each.writable), 0)
        writer.write(f"{number} {len(publisher.subscribers)} {stalled}\n".encode())
    await asyncio.Event().wait()


if __name__ == "__main__":
    sys.path.insert(0, ".")
    import publisher

    asyncio.run(publisher.publish(ticks(publisher, int(sys.argv[1]))))

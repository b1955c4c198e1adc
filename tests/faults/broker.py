"""The process that fault tests kill: python broker.py SETTINGS. It answers each order with one report."""

import asyncio
import itertools
import sys
import uuid
from contextlib import suppress

from fixengine import Engine, FixError, Message
from fixengine.events import SetAside

engine = Engine.from_file(sys.argv[1])
life = uuid.uuid4().hex[:8]
executions = itertools.count()


@engine.on("NewOrderSingle")
async def order(session, message):
    count = next(executions)
    if count % 97 == 0:
        # Lets commits fall in the middle of a batch, and of a handler.
        await asyncio.sleep(0)
    # The ExecID is never the same twice, so an order that is answered twice cannot pass for a replay.
    fields = {37: "O1", 11: message[11], 17: f"{life}-{count}", 150: "0", 39: "0", 55: "ZED", 54: "1"}
    report = Message("8", fields | {151: 100, 14: 0, 6: 0})
    if count % 2:
        # Off line `send` raises, whereas a returned reply is always stored.
        with suppress(FixError):
            await session.send(report)
            return None
    return report


@engine.on(SetAside)
async def set_aside(session, event):
    """Kills may find one order in its handler three times. The log shows it, and `crash` judges that."""
    return await order(session, event.message)


engine.run()

"""A process to kill: python poster.py SETTINGS LIFE. It posts, from handlers that fail and from tasks.

Orders get one report each. Rows are keyed, and all are posted again in each life. Notes have no key, and
the file `flushed` says how many of them the engine has promised to deliver.
"""

import asyncio
import itertools
import random
import sys
from pathlib import Path

import uvloop

from fixengine import BusinessReject, Engine, Message
from fixengine.events import SetAside

settings, life = Path(sys.argv[1]), int(sys.argv[2])
engine = Engine.from_file(settings)
made = itertools.count(1)
seen = set()


class PlannedFailure(Exception):
    pass


def report(cl_ord_id, key=None):
    # The ExecID is never the same twice, and tells the order in which reports were handed over.
    exec_id = f"{life}-{next(made)}-{'keyed' if key else 'plain'}"
    fields = {37: "O1", 11: cl_ord_id, 17: exec_id, 150: "0", 39: "0", 55: "ZED", 54: "1"}
    return Message("8", fields | {151: 100, 14: 0, 6: 0})


async def post(session, cl_ord_id, key=None):
    return await session.post(report(cl_ord_id, key), key=key)


async def stumble():
    luck = random.random()
    if luck < 0.1:
        await asyncio.sleep(0.001 if luck < 0.01 else 0)
    if random.random() < 0.001:
        raise PlannedFailure


@engine.on("NewOrderSingle", retry=True)
async def order(session, message):
    cl_ord_id = message[11]
    if cl_ord_id in seen and not message.poss_dup:
        raise BusinessReject(0, "run again without poss_dup")
    seen.add(cl_ord_id)
    await stumble()
    way = int(cl_ord_id) % 16
    if way < 4:
        await post(session, cl_ord_id, key=f"order-{cl_ord_id}")
        # Only the key keeps a kill or a failure from doubling the report now.
        await stumble()
    elif way < 15 or life % 2:
        await post(session, cl_ord_id)
    else:
        # Not in every life: the next order waits until a reply has left, which keeps the outbox short.
        return report(cl_ord_id)


@engine.on(SetAside, retry=True)
async def set_aside(session, event):
    """Kills may find one order in its handler three times. The log shows it, and `crash` judges that."""
    return await order(session, event.message)


async def post_notes(session):
    # At first off line, and in some lives more than the engine holds of an outbox in memory.
    count = 2000 if life % 8 == 1 else 20
    for number in range(1, count + 1):
        await post(session, f"note-{number}")
        if number % 500 == 0 or number == count:
            await session.flush()
            with settings.with_name("flushed").open("a") as flushed:
                flushed.write(f"{life} {number}\n")


async def post_rows(session):
    for number in itertools.count(1):
        if await post(session, f"row-{number}", key=f"row-{number}"):
            await asyncio.sleep(0.03)
        elif number % 100 == 0:
            await asyncio.sleep(0)


async def main():
    async with engine:
        session = engine.sessions["peer"]
        await asyncio.gather(post_notes(session), post_rows(session))


uvloop.run(main())

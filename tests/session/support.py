"""What the tests of recovery, retries and the outbox share."""

import asyncio

from tests.support import make_engine

QUICK_STOP = {"stop_timeout": 0.02}


def fill_text(exec_id, header=""):
    return f"35=8|{header}|37=O1|11={exec_id}|17={exec_id}|150=F|39=2|55=ZED|54=1|151=0|14=100|6=1"


def durable(tmp_path, **session):
    return make_engine(f"sqlite:{tmp_path}/a.db", QUICK_STOP, logout_timeout=0.02, **session)


def hang(engine, key="*"):
    """A handler that never ends. Returns the list of the messages that reached it."""
    begun = []

    @engine.on(key)
    async def handler(session, message):
        begun.append(message)
        await asyncio.Event().wait()

    return begun


async def entries(engine, **filters):
    return [entry async for entry in engine.journal.read(**filters)]


async def cl_ord_ids(engine, **filters):
    return [entry.message[11] for entry in await entries(engine, types=["D", "8"], **filters)]

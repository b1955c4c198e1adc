"""The application that QuickFIX's acceptance scripts expect: python echo_app.py SETTINGS."""

import sys
from collections import defaultdict

from fixengine import Engine
from fixengine.events import LoggedOn

engine = Engine.from_file(sys.argv[1])
seen = defaultdict(set)


@engine.on(LoggedOn)
async def forget(session, event):
    seen[session.name].clear()


@engine.on("NewOrderSingle")
async def order(session, message):
    repeated = message.header.get("PossResend") == "Y" and message["ClOrdID"] in seen[session.name]
    seen[session.name].add(message["ClOrdID"])
    return None if repeated else message


@engine.on("SecurityDefinition")
@engine.on("Email")
async def echo(session, message):
    return message


engine.run()

"""What runs on the hub: hooks that dawdle, veto and withhold, and an ear for its events."""

import asyncio
from collections import defaultdict
from contextlib import suppress

from fixengine.errors import NotLoggedOn
from fixengine.events import SetAside
from fixengine.store import StoreError
from tests.simulation.hub.plan import name_of_ids
from tests.simulation.hub.trader import VETOED
from tests.simulation.hub.wire import ORDER, REPORT, Frame
from tests.simulation.loop import Gate


class Application:
    def __init__(self, process):
        engine, self._machine = process.engine, process.node
        self.gates = defaultdict(lambda: Gate(process.loop))
        """By firm: where the hooks of its session wait."""
        self.resetting = set()
        self._process, self._random = process, process.random
        self._plan, self._audit = self._machine.plan, self._machine.audit
        engine.on(SetAside)(self._set_aside)
        engine.authenticate(self._authenticate)
        engine.prepare_logon(self._prepare_logon)
        if self._plan.dawdling is not None:
            engine.before_route(self._before_route)
        if self._plan.has_middleware:
            engine.middleware(self._middleware)
            engine.before_send(lambda session, message: None)
        if self._plan.withholding is not None:
            engine.before_resend(self._before_resend)

    def abandon(self):
        """Nothing to do: each hook asks whether its process is alive."""

    async def reset(self, firm):
        for session in list(self._process.engine.sessions.values()):
            if _firm_of(session) == firm and session.logged_on and firm not in self.resetting:
                self.resetting.add(firm)
                with suppress(NotLoggedOn, StoreError):
                    await session.set_sequence(1, 1)
                self.resetting.remove(firm)

    async def _authenticate(self, session, logon):
        return True

    async def _prepare_logon(self, session, logon):
        if session.settings.connect and not session.logged_on and self._machine.venue_needs_reset:
            logon[141] = "Y"

    async def _before_route(self, session, message):
        await self._dawdle(session, self._plan.dawdling)
        return message.get(55) != VETOED

    async def _middleware(self, session, message, call_next):
        replies = await call_next(session, message)
        await self._dawdle(session, self._plan.dawdling)
        return replies

    async def _before_resend(self, session, message):
        await self._dawdle(session, 0.3)
        withheld = message.msg_type in (ORDER, REPORT) and self._random.random() < self._plan.withholding
        if withheld and self._process.alive:
            self._audit.withheld(message[11])
        return not withheld

    async def _set_aside(self, session, event):
        if self._process.alive:
            self._audit.set_aside(_firm_of(session), Frame(bytes(event.message)), event.reason)

    async def _dawdle(self, session, chance):
        if self._random.random() < chance:
            await (self.gates[_firm_of(session)].wait() if self._random.random() < 0.8 else asyncio.sleep(0))


def _firm_of(session):
    settings = session.settings
    return name_of_ids((settings.target_comp_id, settings.target_sub_id, settings.target_location_id))
